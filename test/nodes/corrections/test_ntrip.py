import base64
import gzip
import itertools
import math
import shutil
import ssl
import subprocess
import time
from contextlib import closing

import pytest
from support.casters import ICY, TABLE, ScriptedCaster, http

from tcnav_ros.nodes.corrections.address import parse_address
from tcnav_ros.nodes.corrections.gga import GgaSender, gga_sentence
from tcnav_ros.nodes.corrections.ntrip import Caster, Refusal, back_off
from tcnav_ros.nodes.receiver.links import explain

DATA = b"\xd3" + bytes(40)
AUGSBURG = (math.radians(48.4), math.radians(10.9), 500.0)


def client(server, path="MP", *, login="me:hunter2@", scheme="ntrip", patience=60, **more):
    address = parse_address(f"{scheme}://{login}127.0.0.1:{server.port}/{path}")
    return Caster(address, GgaSender(10.0), patience, **more)


def first_data(caster):
    with closing(caster.open()) as link:
        return next(filter(None, (link.read() for _ in range(600))))


def fault(caster):
    with pytest.raises(OSError) as raised:
        first_data(caster)
    return explain(raised.value)


def test_text_from_a_url_stays_text_in_the_request():
    with ScriptedCaster(ICY + DATA) as server:
        assert first_data(client(server, "M%0D%0AEvil: 1 é", login="a%0D%0Ab:p%0A@")) == DATA
    first, *headers = server.received[0].decode().splitlines()
    assert first == "GET /M%0D%0AEvil:%201%20%C3%A9 HTTP/1.1"
    names = [line.partition(":")[0] for line in headers]
    assert names == ["Host", "User-Agent", "Ntrip-Version", "Connection", "Authorization", ""]
    assert base64.b64decode(headers[-2].split()[-1]) == b"a\r\nb:p\n"


def test_a_caster_that_rejects_version_2_is_asked_in_version_1():
    with ScriptedCaster(http(505), ICY + DATA) as server:
        caster = client(server, login="")
        assert "505" in fault(caster)
        assert first_data(caster) == DATA
    assert b"HTTP/1.0" in server.received[1] and b"Ntrip-Version" not in server.received[1]
    assert b"Authorization" not in server.received[1]


@pytest.mark.parametrize(
    ("answer", "login", "cause"),
    [
        (http(401), "me:hunter2@", "wrong user name or password"),
        (b"ERROR - Bad Password\r\n", "me:hunter2@", "wrong user name or password"),
        (b"HTTP/1.0 401 Unauthorized\r\n", "me:hunter2@", "wrong user name or password"),  # as RTKLIB's
        (http(401), "me@", "TCNAV_NTRIP_PASSWORD or password_file"),
        (b"HTTP/1.1 403 hunter2\r\n\r\n", "me:hunter2@", "check the account"),
        (http(302, "Location: /elsewhere"), "me:hunter2@", "redirects"),
        (http() + b"<!DOCTYPE html>hunter2", "me:hunter2@", "web page"),
        (http() + b"STR;hunter2;;\nENDSOURCETABLE", "me:hunter2@", "such as ***"),
        (http(200, "Content-Encoding: gzip") + gzip.compress(bytes(500_000)), "", "unpacks to far more"),
        ([None], "", "closed the connection"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause_and_never_the_password(answer, login, cause):
    with ScriptedCaster(answer) as server:
        said = fault(client(server, login=login))
    assert cause in said and "hunter2" not in said


@pytest.mark.parametrize(
    "answers",
    [
        [b"SOURCETABLE 200 OK\r\nServer: x\r\n\r\n" + TABLE],
        [http(200, "Content-Type: gnss/sourcetable") + TABLE],
        [[http(200, "Content-Type: text/plain"), TABLE[:3], TABLE[3:]]],
        [http(404), http() + TABLE],
    ],
)
def test_a_wrong_mountpoint_lists_the_nearest_that_send_rtcm_3(answers):
    with ScriptedCaster(*answers) as server:
        caster = client(server, "berlim")
        caster.gga.geodetic = AUGSBURG
        assert fault(caster) == (
            "the caster has no such mountpoint; alike in name: BERLIN; "
            "nearest: MUNICH (62 km), BERLIN (490 km)"
        )


def test_a_listed_mountpoint_that_is_not_served_is_called_off():
    with ScriptedCaster(http() + TABLE) as server:
        assert "its base may be off; it has 3, such as MUNICH" in fault(client(server, "BERLIN"))


def drip(start, piece):
    yield start
    while True:
        time.sleep(0.02)
        yield piece


@pytest.mark.parametrize(
    ("answer", "patience", "cause"),
    [
        (b"", 0.3, "no whole answer in 0.3 s"),
        (drip(b"HTTP/1.1 200 OK\r\n", b"x"), 0.3, "no whole answer"),
        (
            itertools.chain([b"HTTP/1.1 200 OK\r\n"], itertools.repeat(b"X: y\r\n" * 99)),
            600,
            "bytes of headers",
        ),
        (itertools.chain([http(), b"STR;"], itertools.repeat(b"x" * 9999)), 600, "no such mountpoint"),
        (itertools.chain([http()], (b"STR;A%d;\n" % i for i in itertools.count())), 600, "it has 20000"),
    ],
    ids=["nothing", "slow headers", "endless headers", "endless line", "endless table"],
)
def test_an_answer_that_never_ends_is_given_up(answer, patience, cause):
    with ScriptedCaster(answer) as server:
        assert cause in fault(client(server, patience=patience))


def certified(folder, name):
    """A caster with a certificate of its own for this name, and that certificate's file."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    pem = str(folder / f"{name}.pem")
    subject = ["-subj", "/CN=test", "-addext", f"subjectAltName={name}"]
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", f"{pem}.key"]
    subprocess.run(["openssl", "req", "-x509", *key, "-out", pem, *subject], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem, f"{pem}.key")
    return ScriptedCaster(http() + DATA, tls=tls), pem


def test_tls_takes_only_a_certificate_that_is_trusted_and_names_the_host(tmp_path):
    (server, pem), (other, others_pem) = (
        certified(tmp_path, "IP:127.0.0.1"),
        certified(tmp_path, "DNS:a.test"),
    )
    with server, other:
        assert "not trusted" in fault(client(server, scheme="ntrips"))
        assert "mismatch" in fault(client(other, scheme="ntrips", ca_file=others_pem))
        assert not any(server.received + other.received)
        assert first_data(client(server, scheme="ntrips", ca_file=pem)) == DATA


def test_gga_waits_for_a_position_and_keeps_5_s_apart_across_connections():
    now = [0.0]
    sender, sent = GgaSender(10.0, lambda: now[0]), []
    assert not sender.due(is_first=True)
    sender.geodetic = AUGSBURG
    for now[0] in range(40):
        if sender.due(is_first=now[0] < 12):  # a link that is made again each second, at first
            sent.append(now[0])
    assert sent == [0, 5, 10, 20, 30]
    silent = GgaSender(0.0)
    silent.geodetic = AUGSBURG
    assert not silent.due(is_first=True)


@pytest.mark.parametrize("place", [(48.4, 10.9), (-35.999999999, -0.05), (0.5, 190.0)])
def test_gga_reads_back_in_pynmeagps(place):
    pynmeagps = pytest.importorskip("pynmeagps")
    read = pynmeagps.NMEAReader.parse(gga_sentence((*map(math.radians, place), -12.3), 3723.0))
    assert (read.lat, read.lon % 360) == pytest.approx((place[0], place[1] % 360), abs=2e-6)
    assert (read.alt, read.quality, str(read.time)) == (-12.3, 1, "01:02:03")


def test_the_wait_doubles_up_to_a_limit_and_is_longer_after_a_refusal():
    assert [back_off(count, OSError()) for count in (1, 2, 3, 10**6)] == [1, 2, 4, 10]
    assert [back_off(count, Refusal()) for count in (1, 2, 10**6)] == [5, 10, 60]
