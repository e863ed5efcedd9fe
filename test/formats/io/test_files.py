"""Opening files: compression, encodings, line ends and limits."""

import bz2
import gzip
import io
import lzma
import os
import threading
import zipfile

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.tables import damaged

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io import files, limits
from tcnav_ros.formats.io.read_log import ReadLog

TEXT = "".join(f"line {number}: Grüße\n" for number in range(200))


def zipped(content, *names):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names or ("log.txt", "__MACOSX/._log.txt"):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


PACKERS = {
    "gzip": lambda content: gzip.compress(content, mtime=0),
    "two gzip members": lambda content: b"".join(
        gzip.compress(p, mtime=0) for p in (content[:99], content[99:])
    ),
    "gzip twice": lambda content: gzip.compress(gzip.compress(content, mtime=0), mtime=0),
    ".Z": lambda content: pytest.importorskip("ncompress").compress(content),
    "bzip2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zip": zipped,
}


@pytest.fixture
def read(tmp_path):
    def read(content, log=None):
        (tmp_path / "log").write_bytes(content)
        with files.open_text(tmp_path / "log", log) as file:
            return file.read()

    return read


@pytest.mark.parametrize("packer", PACKERS)
def test_compression_is_told_by_content(read, packer):
    assert read(PACKERS[packer](TEXT.encode("utf-16"))) == TEXT


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_characters_and_line_ends_may_straddle_chunks(read, monkeypatch, encoding, end):
    monkeypatch.setattr(files, "CHUNK_BYTES", 37)
    assert read(TEXT.replace("\n", end).encode(encoding)) == TEXT


def test_what_is_no_readable_file_is_named(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "empty").touch()
    causes = {
        "absent": "no such file",
        "empty": "is empty",
        "pipe": "a pipe",
        "": "a folder",
        "a\0": "cannot be",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            files.open_binary(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b""), "empty once unpacked"),
        (gzip.compress(TEXT.encode())[:-20], "cut short"),
        (gzip.compress(TEXT.encode())[:-8] + bytes(8), "damaged gzip data"),
        (zipped(b"1", "rover.obs", "brdc.nav"), "holds 2 files"),
        (zipped(b"1", "[Content_Types].xml", "xl/workbook.xml"), "a spreadsheet"),
        (zipped(b"1")[:50], "damaged zip archive"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_faulty_archive_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=f"log: .*{cause}"):
        read(content)


def test_a_reader_with_a_log_takes_a_cut_archive_as_far_as_it_goes(read):
    log = ReadLog()
    found = read(gzip.compress(TEXT.encode("cp1252"))[:-40], log)
    assert len(found) > len(TEXT) / 2 and TEXT.startswith(found)
    assert "cut short" in log.warnings[0]


def test_a_file_beyond_the_size_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "sparse", "wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 64 GiB"):
        files.open_binary(tmp_path / "sparse")


def test_a_file_that_unpacks_out_of_all_proportion_is_refused_early(tmp_path):
    member = gzip.compress(b"\n" * (1 << 24))
    (tmp_path / "log").write_bytes(gzip.compress(member * 1024))  # 16 GiB
    given = 0
    with pytest.raises(InputError, match="limit of 200 times its size"):
        for chunk in files.binary_chunks(tmp_path / "log"):
            given += len(chunk)
    assert given <= limits.EXPANSION_GRACE_BYTES


def test_unpacked_size_and_layers_are_limited(read, monkeypatch):
    content = b"1"
    for _ in range(limits.COMPRESSION_LAYERS + 1):
        content = gzip.compress(content)
    with pytest.raises(InputError, match="compressed more than 3 times over"):
        read(content)
    monkeypatch.setattr(limits, "DECOMPRESSED_BYTES", 1024)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 KiB"):
        read(gzip.compress(TEXT.encode()))


def test_a_line_may_be_as_long_as_the_limit_and_no_longer(read):
    assert len(read(b"a\n" + b"x" * limits.LINE_BYTES + b"\nb\n")) == limits.LINE_BYTES + 5
    with pytest.raises(InputError, match="line 2: longer than the limit of 1 MiB"):
        read(b"a\n" + b"x" * (limits.LINE_BYTES + 1) + b"\nb\n")


def test_a_reader_that_stops_early_leaves_no_thread(tmp_path):
    (tmp_path / "log").write_bytes(PACKERS[".Z"](TEXT.encode() * 1000))
    before = threading.active_count()
    assert files.first_bytes(tmp_path / "log", 6) == b"line 0"
    assert threading.active_count() == before


@settings(derandomize=True, max_examples=300, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(list(PACKERS)), st.data())
def test_a_damaged_archive_gives_text_or_a_clear_error(read, tmp_path, packer, data):
    try:
        assert "\r" not in read(data.draw(damaged(PACKERS[packer](TEXT.encode()))), ReadLog())
    except InputError as error:
        assert str(error).startswith(str(tmp_path / "log"))
