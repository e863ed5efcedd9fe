import gzip
import random
import tracemalloc
import zlib
from contextlib import suppress

import pytest
from support.casters import ICY, TABLE, chunked, http

from tcnav_ros.nodes.corrections.response import BadResponse, Response
from tcnav_ros.nodes.corrections.sourcetable import SourceTable

PIECES = [random.Random(seed).randbytes(100) + b"\r\n0\r\n\r\n" for seed in range(4)]
BODY = b"".join(PIECES)
CHUNKED = "Transfer-Encoding: chunked"
ANSWERS = {
    "ntrip 1": ICY + BODY,
    "plain": http() + BODY,
    "bare line feeds": b"HTTP/1.0 200 OK\nServer: x\n\n" + BODY,
    "chunked": http(200, CHUNKED) + chunked([*PIECES, b""]) + b"after the end",
    "extensions": http(200, "transfer-encoding:CHUNKED") + b"%X;a=b\r\n%s\r\n" % (len(BODY), BODY),
    "gzip in each chunk": http(200, "Transfer-Encoding: gzip, chunked") + chunked(map(gzip.compress, PIECES)),
    "zlib": http(200, CHUNKED, "Content-Encoding: deflate") + chunked([zlib.compress(BODY)]),
    "raw deflate": http(200, "Content-Encoding: deflate") + zlib.compress(BODY)[2:-4],
}


def body_of(answer, size):
    response = Response()
    return b"".join(response.feed(answer[i : i + size]) for i in range(0, len(answer), size))


@pytest.mark.parametrize("size", [1, 7, 10_000])
@pytest.mark.parametrize("name", ANSWERS)
def test_every_coding_gives_the_body_however_it_is_cut(name, size):
    assert body_of(ANSWERS[name], size) == BODY


def test_a_real_casters_chunks_unpack_to_the_same_stream_with_and_without_gzip(shared):
    folder = shared / "formats/ntrip-bodies"
    plain = body_of(http(200, CHUNKED) + (folder / "ntrip_encode_chunked.bin").read_bytes(), 1000)
    packed = (
        http(200, CHUNKED, "Content-Encoding: gzip") + (folder / "ntrip_encode_chunkedgzip.bin").read_bytes()
    )
    assert body_of(packed, 1000) == plain
    assert len(plain) > 60_000 and plain in (folder / "ntrip_encode_none.bin").read_bytes()


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"SSH-2.0-OpenSSH\r\n", "not NTRIP"),
        (b"\xd3" * 100, "not NTRIP"),
        (b"HTTP/1.1 200 OK\r\n" + b"X: y\r\n" * 5000, "bytes of headers"),
        (b"\r\n" * 10_000, "bytes of headers"),
        (http(200, "Content-Encoding: br"), "neither gzip nor deflate"),
        (http(200, CHUNKED) + b"1" * 1000, "malformed"),
        (http(200, CHUNKED) + b"-5\r\n", "malformed"),
        (http(200, "Content-Encoding: gzip") + b"\x1f\x8b" + BODY, "damaged"),
        (http(200, "Content-Encoding: gzip") + gzip.compress(bytes(5 << 20)), "far more"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_or_endless_answer_is_refused_with_its_cause(answer, cause):
    with pytest.raises(BadResponse, match=cause):
        body_of(answer, 16_384)


def test_damaged_answers_raise_nothing_else_and_take_little_memory():
    rng, outcomes = random.Random(0), set()
    answers = [*ANSWERS.values(), b"SOURCETABLE 200 OK\r\n\r\n" + TABLE]
    tracemalloc.start()
    for _ in range(1500):
        answer = bytearray(rng.choice(answers))
        for _ in range(rng.randint(1, 6)):
            start = rng.randrange(len(answer) if rng.random() < 0.5 else 90)
            junk = rng.choice([rng.randbytes(2), b"\r\n", b"ffffffff", b";", b"", b"inf"])
            answer[start : start + rng.randint(0, 3)] = junk
        body = None
        with suppress(BadResponse):
            table = SourceTable()
            table.feed(body := body_of(bytes(answer), rng.randint(20, 300)))
            assert table.advice("X", (0.8, 0.2, 0.0)).isprintable()
        outcomes.add(body is None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert outcomes == {True, False} and peak < 4 << 20
