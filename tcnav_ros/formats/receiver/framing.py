"""Finds the whole messages in a byte stream of mixed protocols and damage."""

from __future__ import annotations

import re
from binascii import crc_hqx
from collections import Counter
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Bytes
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.formats.io.crc import crc24q

# A false start holds back what follows until its stated length has come, so lengths are limited.
MAX_UBX_PAYLOAD = 8192  # bytes; RXM-RAWX with its greatest count of 255 signals has 8,176
MAX_SBF_BLOCK = 16_384  # bytes; MeasEpoch with 100 satellites of 6 signals has 8,020
LONGEST_RTCM_FRAME = 1029  # bytes

_START = re.compile(rb"\xb5(?:\x62|\Z)|\xd3(?:[\x00-\x03]|\Z)|\$")
_NMEA = re.compile(rb"\$[ -#%-~]{0,1024}(\r?\n|\r?\Z)")
_INCOMPLETE, _INVALID = 0, -1


class Protocol(Enum):
    UBX = "UBX"
    SBF = "SBF"
    RTCM = "RTCM"
    NMEA = "NMEA"


class Message(NamedTuple):
    protocol: Protocol
    number: int  # UBX's class << 8 | id, SBF's block number, or RTCM's message number
    payload: bytes  # with no header or checksum; RTCM's starts with its number


class Framer:
    """Takes bytes in pieces of any size, and holds back at most one unfinished message.

    `skip(what, count)` is told of damage.
    """

    def __init__(self, skip: Callable[[str, int], None]) -> None:
        self._skip = skip
        self._held = b""
        self.counts: Counter[Protocol] = Counter()  # of whole messages

    def feed(self, data: bytes) -> list[Message]:
        return self._scan(self._held + data, final=False)

    def finish(self) -> list[Message]:
        """End the stream. A damaged length may have been holding back whole messages."""
        return self._scan(self._held, final=True)

    def _scan(self, data: bytes, final: bool) -> list[Message]:
        messages = []
        position = recognised = 0
        while match := _START.search(data, position):
            position = match.start()
            protocol = Protocol.SBF if data.startswith(b"$@", position) else _BY_FIRST_BYTE[data[position]]
            size = _SIZES[protocol](data, position)
            if size == _INCOMPLETE and not final:
                break
            if size in (_INCOMPLETE, _INVALID):
                # Any damage holds false starts, so blame only a protocol that is in use.
                if self.counts[protocol] and protocol is not Protocol.NMEA:
                    self._skip(f"{protocol.value} frames that are damaged or cut short", 1)
                position += 1  # the length may be what is damaged, so look inside
                continue
            messages.append(_message(protocol, data[position : position + size]))
            self.counts[protocol] += 1
            position += size
            recognised += size
        else:
            position = len(data)
        self._held = data[position:]
        if position > recognised:
            native = "SBF" if self.counts[Protocol.SBF] else "UBX"
            self._skip(f"bytes outside any whole {native}, NMEA or RTCM message", position - recognised)
        return messages


def ubx_checksum(body: bytes) -> bytes:
    return bytes(_fletcher(np.frombuffer(body, np.uint8)))


@kernel
def _fletcher(body: Bytes) -> tuple[int, int]:
    """It is compiled because every false start in damaged data costs a sum over up to 8 kB."""
    first, second = 0, 0
    for index in range(len(body)):
        first += int(body[index])
        second += first
    return first % 256, second % 256


def rtcm_frame(payload: bytes) -> bytes:
    body = b"\xd3" + len(payload).to_bytes(2, "big") + payload
    return body + crc24q(body).to_bytes(3, "big")


def _message(protocol: Protocol, frame: bytes) -> Message:
    if protocol is Protocol.UBX:
        return Message(protocol, frame[2] << 8 | frame[3], frame[6:-2])
    if protocol is Protocol.SBF:
        return Message(protocol, (frame[5] & 0x1F) << 8 | frame[4], frame[8:])  # less the revision
    if protocol is Protocol.RTCM:  # an empty frame keeps a link alive
        return Message(protocol, frame[3] << 4 | frame[4] >> 4 if len(frame) > 7 else 0, frame[3:-3])
    return Message(protocol, 0, frame)


def _ubx_size(data: bytes, start: int) -> int:
    if len(data) < start + 6:
        return _INCOMPLETE
    length = data[start + 4] | data[start + 5] << 8
    if length > MAX_UBX_PAYLOAD:
        return _INVALID
    end = start + 6 + length
    if len(data) < end + 2:
        return _INCOMPLETE
    return length + 8 if ubx_checksum(data[start + 2 : end]) == data[end : end + 2] else _INVALID


def _sbf_size(data: bytes, start: int) -> int:
    if len(data) < start + 8:
        return _INCOMPLETE
    size = data[start + 6] | data[start + 7] << 8
    if size % 4 or not 8 <= size <= MAX_SBF_BLOCK:
        return _INVALID
    if len(data) < start + size:
        return _INCOMPLETE
    intact = crc_hqx(data[start + 4 : start + size], 0) == data[start + 2] | data[start + 3] << 8
    return size if intact else _INVALID


def _rtcm_size(data: bytes, start: int) -> int:
    if len(data) < start + 3:
        return _INCOMPLETE
    size = 6 + (data[start + 1] << 8 | data[start + 2])
    if len(data) < start + size:
        return _INCOMPLETE
    return _INVALID if crc24q(data[start : start + size]) else size


def _nmea_size(data: bytes, start: int) -> int:
    match = _NMEA.match(data, start)
    if match is None:
        return _INVALID
    return match.end() - start if match[1].endswith(b"\n") else _INCOMPLETE


_BY_FIRST_BYTE = {0xB5: Protocol.UBX, 0xD3: Protocol.RTCM, ord("$"): Protocol.NMEA}
_SIZES = {
    Protocol.UBX: _ubx_size,
    Protocol.SBF: _sbf_size,
    Protocol.RTCM: _rtcm_size,
    Protocol.NMEA: _nmea_size,
}
