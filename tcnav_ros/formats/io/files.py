"""The one place where files are opened and written.

Reading unpacks compressed files, decodes text, applies `limits`, and raises InputError for every fault.
Give a reader a `log`, and it keeps `log.fraction` up to date and takes a compressed file that was cut
short as far as it goes, with a warning.
"""

from __future__ import annotations

import codecs
import io
import os
import re
import stat
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io import compression, limits
from tcnav_ros.formats.io.atomic import atomic_directory, atomic_write
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.io.streams import CHUNK_BYTES, Chunks, as_file, prepend

__all__ = [
    "atomic_directory",
    "atomic_write",
    "binary_chunks",
    "checked_size",
    "count_lines",
    "decode",
    "first_bytes",
    "line_blocks",
    "open_binary",
    "open_text",
    "text_chunks",
    "whole_lines",
]

_LEGACY = "tcnav-windows-1252"
_CONTENT = re.compile(rb"[0-9A-Za-z]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _as_windows_1252)


def open_binary(path: str | Path, log: ReadLog | None = None) -> io.BufferedReader:
    """The file's unpacked bytes. It can `peek` and `tell`, but not `seek`."""
    checked_size(path)
    return as_file(binary_chunks(path, log))


def open_text(path: str | Path, log: ReadLog | None = None) -> io.TextIOWrapper:
    """The file's text, with no byte-order mark and "\\n" at the end of every line. It cannot `seek`."""
    checked_size(path)
    return io.TextIOWrapper(as_file(line_blocks(path, log)), "utf-8", _LEGACY, newline="\n")


def line_blocks(path: str | Path, log: ReadLog | None = None) -> Chunks:
    """The text of `open_text` as bytes, in blocks of whole lines. Only the file's last may lack its "\\n"."""
    return whole_lines(text_chunks(path, log), path)


def decode(text: bytes) -> str:
    """UTF-8 text, with any other byte taken as Windows-1252."""
    return text.decode("utf-8", _LEGACY)


def count_lines(text: bytes) -> int:
    """How many lines end in it. `bytes.count` takes four times as long."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def first_bytes(path: str | Path, count: int) -> bytes:
    """The start of `text_chunks`, to tell what kind of file this is."""
    with as_file(text_chunks(path, ReadLog())) as stream:
        return stream.read(count)


def checked_size(path: str | Path) -> int:
    """The size of an ordinary file. Raises InputError if it is missing, empty, too large or no file."""
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)})") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path}: this is a folder, and a file is needed")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: this is a pipe or a device; save it to a file first")
    if status.st_size == 0:
        raise InputError(f"{path}: the file is empty")
    if status.st_size > limits.FILE_BYTES:
        raise InputError(f"{path}: the file is larger than the limit of {limits.in_words(limits.FILE_BYTES)}")
    return status.st_size


def binary_chunks(path: str | Path, log: ReadLog | None = None) -> Chunks:
    """The bytes of `open_binary`, in chunks."""
    size = checked_size(path)
    given = 0
    try:
        with open(path, "rb") as file, closing(_unpacked(file)) as chunks:
            for chunk in chunks:
                given += len(chunk)
                _check_expansion(path, given, file.tell())
                if log is not None:
                    log.fraction = min(file.tell() / size, 1.0)
                if chunk:
                    yield chunk
    except compression.Damaged as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from None
    except EOFError:
        if log is None or not given:
            raise InputError(f"{path}: the compressed file is cut short") from None
        log.warn(f"{path}: the compressed file is cut short; it was read as far as it goes")
    if not given:
        raise InputError(f"{path}: the file is empty once unpacked")


def _unpacked(file: io.BufferedReader) -> Chunks:
    if compression.is_zip(file.peek(4)):
        chunks = compression.only_zip_member(file)
    else:
        chunks = (chunk for chunk in iter(lambda: file.read(CHUNK_BYTES), b""))
    for _ in range(limits.COMPRESSION_LAYERS + 1):
        first = next(chunks, b"")
        chunks = prepend(first, chunks)
        unpack = compression.unpacker(first)
        if unpack is None:
            yield from chunks
            return
        chunks = unpack(chunks)
    raise compression.Damaged(f"compressed more than {limits.COMPRESSION_LAYERS} times over")


def _check_expansion(path: str | Path, given: int, taken: int) -> None:
    if given > limits.DECOMPRESSED_BYTES:
        raise InputError(
            f"{path}: unpacks to more than the limit of {limits.in_words(limits.DECOMPRESSED_BYTES)}"
        )
    if given > max(limits.EXPANSION_GRACE_BYTES, taken * limits.EXPANSION_RATIO):
        raise InputError(
            f"{path}: unpacks to more than the limit of {limits.EXPANSION_RATIO} times its size; "
            "if it is a real log, unpack it first"
        )


def text_chunks(path: str | Path, log: ReadLog | None = None) -> Chunks:
    """The file's unpacked bytes, with UTF-16 and UTF-32 turned to UTF-8 and no byte-order mark."""
    with closing(binary_chunks(path, log)) as chunks:
        first = next(chunks)
        encoding = _wide_encoding(first)
        if encoding is None:
            yield from prepend(first.removeprefix(codecs.BOM_UTF8), chunks)
        else:
            for text in codecs.iterdecode(prepend(first, chunks), encoding, "replace"):
                yield text.encode()


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows as a zero in every other byte.
    even, odd = start[0:256:2], start[1:256:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if len(odd) > 1 and zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.05 * len(letters):
            return encoding
    return None


def whole_lines(chunks: Chunks, path: str | Path) -> Chunks:
    """`chunks` cut again at the ends of lines, which all become "\\n"."""
    rest, lines, blank = b"", 0, 0
    with closing(chunks):
        for chunk in _with_plain_ends(chunks):
            text = rest + chunk
            _check_line_length(text, path, lines)
            cut = text.rfind(b"\n") + 1
            rest = text[cut:]
            if cut:
                count = count_lines(text)
                blank += count if 4 * count > cut or not _CONTENT.search(text, 0, cut) else _comments(text)
                lines += count
                if blank > limits.BLANK_LINES:
                    raise InputError(
                        f"{path}: more blank lines and comments than the limit of {limits.BLANK_LINES}"
                    )
                yield text[:cut]
    # DOS tools end a file with Ctrl-Z, and a power cut leaves zeros.
    if rest := rest.rstrip(b"\x1a\0"):
        yield rest


def _comments(text: bytes) -> int:
    return sum(text.count(b"\n" + mark) for mark in (b"#", b"%") if mark in text)


def _with_plain_ends(chunks: Chunks) -> Iterator[bytes]:
    held = b""
    for chunk in chunks:
        text = held + chunk
        # The "\n" of a "\r\n" may be in the next chunk. Text mode on Windows makes "\r\r\n".
        held = text[-2:] if text.endswith(b"\r\r") else text[-1:] if text.endswith(b"\r") else b""
        text = text[: len(text) - len(held)]
        if b"\r" in text:
            text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield text
    if held:
        yield b"\n"


def _check_line_length(text: bytes, path: str | Path, lines_before: int) -> None:
    start = 0
    while len(text) - start > limits.LINE_BYTES:
        end = text.rfind(b"\n", start, start + limits.LINE_BYTES + 1)
        if end < 0:
            line = lines_before + text.count(b"\n", 0, start) + 1
            raise InputError(
                f"{path}, line {line}: longer than the limit of {limits.in_words(limits.LINE_BYTES)}; "
                "is this a text file?"
            )
        start = end + 1
