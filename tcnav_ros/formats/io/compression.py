"""Compressed files, told by their first bytes and unpacked as they are read."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from typing import IO, Any

from tcnav_ros.formats.io.streams import CHUNK_BYTES, Chunks, as_file, pulled


class Damaged(Exception):
    """Compressed data that cannot be unpacked. Data that merely ends early raises EOFError."""


def unpacker(start: bytes) -> Callable[[Chunks], Chunks] | None:
    """What unpacks a stream that begins with these bytes, or None if it is not compressed."""
    if start.startswith(b"\x1f\x8b"):
        return _gzip
    if start.startswith(b"\x1f\x9d"):
        return _unix_compress
    if start.startswith(b"BZh") and start[4:10] == b"1AY&SY":
        return _bzip2
    if start.startswith(b"\xfd7zXZ\0"):
        return _xz
    return None


def _drain(name: str, stream: Any, errors: tuple[type[Exception], ...]) -> Chunks:
    """Full chunks from a decompressing file object, and all that it gave before a fault."""
    pending = bytearray()
    fault: Exception | None = None
    try:
        with stream:
            while piece := stream.read1(CHUNK_BYTES):
                pending += piece
                if len(pending) >= CHUNK_BYTES:
                    yield bytes(pending)
                    pending.clear()
    except EOFError as error:
        fault = error
    except errors as error:
        raise Damaged(f"damaged {name} data ({error})") from None
    yield bytes(pending)
    if fault:
        raise fault


def _gzip(chunks: Chunks) -> Chunks:
    import gzip

    return _drain("gzip", gzip.GzipFile(fileobj=as_file(chunks)), (OSError, zlib.error))


def _bzip2(chunks: Chunks) -> Chunks:
    import bz2

    return _drain("bzip2", bz2.BZ2File(as_file(chunks)), (OSError,))


def _xz(chunks: Chunks) -> Chunks:
    import lzma

    return _drain("xz", lzma.LZMAFile(as_file(chunks)), (lzma.LZMAError,))


def _unix_compress(chunks: Chunks) -> Chunks:
    try:
        import ncompress
    except ImportError:
        raise Damaged("a .Z file needs `pip install ncompress`; or unpack it with `gzip -d`") from None
    try:
        yield from pulled(lambda sink: ncompress.decompress(as_file(chunks), sink))
    except ValueError as error:
        if type(error) is not ValueError:  # an InputError from the layer below
            raise
        raise Damaged(f"damaged .Z data ({error})") from None


def is_zip(start: bytes) -> bool:
    """Whether a file that begins with these bytes is a zip archive."""
    return start.startswith(b"PK\x03\x04")


def only_zip_member(file: IO[bytes]) -> Chunks:
    """The content of a zip archive that holds one file."""
    import zipfile

    errors = (zipfile.BadZipFile, zlib.error, OSError, RuntimeError, ValueError)
    try:
        archive = zipfile.ZipFile(file)
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX/" not in name]
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise Damaged("this is a spreadsheet or an office document; save it as CSV or plain text")
        if len(names) != 1:
            raise Damaged(f"this zip archive holds {len(names)} files; unpack it and name the one to use")
        member = archive.open(names[0])
    except errors as error:
        raise Damaged(f"damaged zip archive ({error})") from None
    yield from _drain("zip", member, errors)
