"""A caster's answer, in NTRIP 1 or 2, taken in pieces of any size and in bounded memory.

`http.client` knows neither NTRIP 1's status lines nor compression, and lets a slow answer take for ever.
"""

from __future__ import annotations

import re
import zlib

MAX_HEAD = 16_384  # bytes
MAX_PIECE = 1 << 20  # bytes that one piece may unpack to
_MAX_SIZE_LINE = 256  # bytes
_STATUS = re.compile(rb"(ICY|SOURCETABLE|HTTP/1\.[01]) +([0-9]{3})")
_HEAD_END = re.compile(rb"\r?\n\r?\n")
_CHUNK_SIZE = re.compile(rb"\s*([0-9a-fA-F]{1,16})\s*(;.*)?", re.DOTALL)
_GZIP_OR_ZLIB, _RAW_DEFLATE = 47, -15  # zlib's `wbits`


class BadResponse(OSError):
    """The other end does not speak NTRIP, or breaks it. The text never quotes what it sent."""


class Response:
    """`status` is 0 until the head has come."""

    def __init__(self) -> None:
        self.status = 0
        self.is_table = False  # by its head; NTRIP 2 casters do not always say
        self._head = b""
        self._steps: list[_Chunks | _Inflater] = []

    def feed(self, data: bytes) -> bytes:
        """What this piece adds to the body. Raises BadResponse."""
        if not self.status:
            self._head += data
            data = self._read_head()
        for step in self._steps:
            data = step.feed(data)
        return data

    def _read_head(self) -> bytes:
        line, is_whole, rest = self._head.lstrip().partition(b"\n")
        status = _STATUS.match(line)
        if line.upper().startswith(b"ERROR - BAD PASSWORD"):  # NTRIP 1
            self.status = 401
        elif not status and (is_whole or len(line) > 64):
            raise BadResponse("the answer is not NTRIP; check the port, and try ntrips:// or tcp://")
        elif status and is_whole and (not status[1].startswith(b"HTTP") or status[2] != b"200"):
            # Whether headers or an empty line follow depends on the caster. Both readers skip them, and a
            # refusal needs none: RTKLIB's caster closes the connection straight after the line of its 401.
            self.status, self.is_table = int(status[2]) or 500, status[1] == b"SOURCETABLE"
            return rest
        elif status and (end := _HEAD_END.search(self._head, len(self._head) - len(rest) - 2)):
            self._read_headers(self._head[: end.start()].decode("latin-1").lower())
            self.status = int(status[2]) or 500
            return self._head[end.end() :]
        elif len(self._head) > MAX_HEAD:
            raise BadResponse(f"the caster sent over {MAX_HEAD} bytes of headers")
        return b""

    def _read_headers(self, head: str) -> None:
        def words(name: str) -> list[str]:
            values = ",".join(re.findall(rf"^{name} *:(.*)", head, re.MULTILINE))
            return re.findall(r"[\w/-]+", values)

        self.is_table = "gnss/sourcetable" in words("content-type")
        codings = {*words("transfer-encoding"), *words("content-encoding")} - {"identity", "none"}
        if codings - {"chunked", "gzip", "x-gzip", "deflate"}:
            raise BadResponse("the caster packs its stream with neither gzip nor deflate")
        self._steps = [_Chunks()] if "chunked" in codings else []
        if codings - {"chunked"}:
            self._steps.append(_Inflater())


class _Chunks:
    """Undoes HTTP's chunked coding, without waiting for a chunk's end."""

    def __init__(self) -> None:
        self._line = b""
        self._left = 0  # bytes of this chunk
        self._has_ended = False

    def feed(self, data: bytes) -> bytes:
        data, body, position = self._line + data, [], 0
        while position < len(data) and not self._has_ended:
            if self._left:
                body.append(data[position : position + self._left])
                position += len(body[-1])
                self._left -= len(body[-1])
            elif (end := data.find(b"\n", position, position + _MAX_SIZE_LINE)) >= 0:
                self._read_size(data[position:end])
                position = end + 1
            elif len(data) - position >= _MAX_SIZE_LINE:
                raise BadResponse("the caster's chunks are malformed")
            else:
                break
        self._line = b"" if self._has_ended else data[position:]
        return b"".join(body)

    def _read_size(self, line: bytes) -> None:
        if line.strip():  # else the line ends a chunk
            size = _CHUNK_SIZE.fullmatch(line)
            if size is None:
                raise BadResponse("the caster's chunks are malformed")
            self._left = int(size[1], 16)
            self._has_ended = not self._left


class _Inflater:
    """Undoes gzip or deflate. Some casters start it afresh with each chunk."""

    def __init__(self) -> None:
        self._stream: zlib._Decompress | None = None

    def feed(self, data: bytes) -> bytes:
        body = bytearray()
        while data:
            if self._stream is None or self._stream.eof:
                has_header = data[0] == 0x1F or data[0] & 0x8F == 0x08
                self._stream = zlib.decompressobj(_GZIP_OR_ZLIB if has_header else _RAW_DEFLATE)
            try:
                body += self._stream.decompress(data, MAX_PIECE + 1 - len(body))
            except zlib.error:
                raise BadResponse("the caster's compressed stream is damaged") from None
            if len(body) > MAX_PIECE:
                raise BadResponse("the caster's compressed stream unpacks to far more than corrections do")
            data = self._stream.unused_data
        return bytes(body)
