"""Reads a UBX log."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from tcnav_ros.errors import InputError
from tcnav_ros.formats.events.time_marks import TIM_TM2, UbxTimeMarks
from tcnav_ros.formats.io.files import binary_chunks
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.ubx.decoder import RXM_RAWX, RXM_SFRBX, UbxDecoder
from tcnav_ros.formats.ubx.frames import Frame, FrameParser
from tcnav_ros.measurements import GnssEpoch, NavigationData

_RXM_RAW = 0x0210  # the raw output of u-blox 6 and earlier


def read_ubx(path: str | Path, log: ReadLog) -> Iterator[GnssEpoch | NavigationData]:
    """Epochs, ephemerides and ionosphere terms in the order in which the receiver gave them.

    Damage is skipped and counted in `log`. A log with no usable epoch raises InputError at its end.
    """
    return _read(path, log, epochs=True, subframes=True)


def read_ubx_epochs(path: str | Path, log: ReadLog) -> Iterator[GnssEpoch]:
    """The epochs of `read_ubx` alone, which is quicker."""
    return (item for item in _read(path, log, epochs=True, subframes=False) if isinstance(item, GnssEpoch))


def read_ubx_navigation(path: str | Path, log: ReadLog) -> Iterator[NavigationData]:
    """The rest of `read_ubx`. It counts only unusable subframes, so that two passes count nothing twice."""
    items = _read(path, log, epochs=False, subframes=True)
    return (item for item in items if not isinstance(item, GnssEpoch))


def _read(
    path: str | Path, log: ReadLog, *, epochs: bool, subframes: bool
) -> Iterator[GnssEpoch | NavigationData]:
    def skip(what: str, count: int) -> None:
        log.skip(f"{Path(path).name}: {what}", count)

    parser = FrameParser(skip if epochs else lambda what, count: None)
    decoder = UbxDecoder(skip, epochs=epochs)
    messages: set[int] = set()
    has_epochs, marks = False, UbxTimeMarks(Path(path), log)
    for frame in _frames(path, parser, log):
        messages.add(frame.message)
        if frame.message == TIM_TM2 and epochs:
            marks.add(frame.payload)
        elif subframes or frame.message != RXM_SFRBX:
            for item in decoder.decode(frame):
                has_epochs = has_epochs or isinstance(item, GnssEpoch)
                yield item
    marks.finish()
    if not (has_epochs if epochs else decoder.knows_time):
        raise InputError(f"{path}: {_why_no_epochs(messages, parser.other_messages)}")


def _frames(path: str | Path, parser: FrameParser, log: ReadLog) -> Iterator[Frame]:
    with closing(binary_chunks(path, log)) as chunks:
        for chunk in chunks:
            yield from parser.feed(chunk)
    yield from parser.finish()


def _why_no_epochs(messages: set[int], other_messages: int) -> str:
    advice = "switch on UBX-RXM-RAWX and UBX-RXM-SFRBX in the receiver, and record again"
    if RXM_RAWX in messages:
        return "no RXM-RAWX message holds a satellite and a valid time; did the antenna see the sky?"
    if _RXM_RAW in messages:
        return "holds the older RXM-RAW messages and no RXM-RAWX; convert it to RINEX with RTKLIB's convbin"
    if messages:
        return f"holds UBX messages, but no raw measurements; {advice}"
    if other_messages:
        return f"holds only NMEA or RTCM, and no UBX message; {advice}"
    return "holds no whole UBX message"
