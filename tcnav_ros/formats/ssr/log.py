"""Reads the state-space corrections of a file: an RTCM stream, or a receiver's log with HAS pages."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from tcnav_ros.corrections import SsrMessage
from tcnav_ros.formats.io.files import binary_chunks
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.receiver.framing import Message, Protocol
from tcnav_ros.formats.receiver.log import read_messages
from tcnav_ros.formats.sbf.decoder import MEAS_EPOCH
from tcnav_ros.formats.ssr.decoder import GAL_RAW_CNAV, SsrDecoder
from tcnav_ros.formats.ubx.decoder import RXM_RAWX
from tcnav_ros.frames import gpstime

# How a frame with an E6-B page starts, in SBF and in UBX.
_PAGE_STARTS = (re.compile(rb"\$@..\xb8\x0f\x54\0", re.S), re.compile(rb"\xb5b\x02\x13.\0\x02.\x08", re.S))
_LARGEST_STEP = 120.0  # s by which a stream's time may move on the word of one message


def has_pages(path: Path) -> bool:
    """Whether a receiver's log has pages of E6. This takes far less time than framing it."""
    with closing(binary_chunks(path, ReadLog())) as chunks:
        return any(start.search(chunk) for chunk in chunks for start in _PAGE_STARTS)


def read_corrections(path: Path, near: float, log: ReadLog) -> Iterator[SsrMessage]:
    """With rising times. RTCM states no week, so it is taken to begin within three days of `near`."""
    decoder = SsrDecoder(lambda what, count: log.skip(f"{path.name}: {what}", count))
    now: float | None = None  # the receiver's time, or the latest time of a correction
    doubted = near
    for message in read_messages(path):
        now = _receiver_time(message) or now
        if message.protocol is not Protocol.RTCM and now is None:
            continue
        found = decoder.decode(message, near if now is None else now)
        if found is None:
            continue
        if message.protocol is Protocol.RTCM and (found.orbits or found.clocks):
            # A message with a wild time would hold back all that follow it, so a leap needs a second one.
            if now is None or 0 < found.time - now < _LARGEST_STEP:
                now = found.time
            elif abs(found.time - now) >= _LARGEST_STEP:
                now, doubted = found.time if abs(found.time - doubted) < _LARGEST_STEP else now, found.time
        yield replace(found, time=min(near, found.time) - gpstime.WEEK / 2 if now is None else now)


def _receiver_time(message: Message) -> float | None:
    protocol, number, payload = message
    if protocol is Protocol.SBF and number in (MEAS_EPOCH, GAL_RAW_CNAV) and len(payload) >= 6:
        milliseconds, week = struct.unpack_from("<IH", payload)
        seconds = milliseconds / 1000
    elif protocol is Protocol.UBX and number == RXM_RAWX and len(payload) >= 10:
        seconds, week = struct.unpack_from("<dH", payload)
    else:
        return None
    return gpstime.from_week(week, seconds) if 0 < week < 0xFFFF and 0 <= seconds <= gpstime.WEEK else None
