"""Reads a log of SBF or RTCM 3."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

from tcnav_ros.errors import InputError
from tcnav_ros.formats.events.time_marks import EXT_EVENT, TIM_TM2, UbxTimeMarks, add_ext_event
from tcnav_ros.formats.io.files import binary_chunks
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.receiver.decoder import ReceiverDecoder, holds_navigation, holds_observations
from tcnav_ros.formats.receiver.framing import Framer, Message, Protocol
from tcnav_ros.formats.rtcm.context import Context
from tcnav_ros.formats.rtcm.observations import KINDS
from tcnav_ros.formats.sbf.decoder import MEAS3_RANGES, MEAS_EPOCH
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, Measurement, NavigationData

_PIECE = 1 << 15  # bytes framed at a time, so that a look at a file's start is quick


def read_messages(path: Path, log: ReadLog | None = None) -> Iterator[Message]:
    """Every whole message. Damage is skipped, and counted in `log`."""
    log = ReadLog() if log is None else log
    framer = Framer(_skipper(path, log))
    with closing(binary_chunks(path, log)) as chunks:
        for chunk in chunks:
            for start in range(0, len(chunk), _PIECE):
                yield from framer.feed(chunk[start : start + _PIECE])
    yield from framer.finish()


def noting_events(path: Path, messages: Iterator[Message], log: ReadLog) -> Iterator[Message]:
    """Pass a log's messages on, and add the pulses on its event pins to `log.events`."""
    marks = UbxTimeMarks(path, log)
    for message in messages:
        if message.number == TIM_TM2 and message.protocol is Protocol.UBX:
            marks.add(message.payload)
        elif message.number == EXT_EVENT and message.protocol is Protocol.SBF:
            add_ext_event(path, message.payload, log)
        yield message
    marks.finish()


def read_epochs(
    path: Path, log: ReadLog, source: Protocol, context: Context, *, base: bool = False
) -> Iterator[GnssEpoch | BaseEpoch]:
    """The epochs in one protocol, RTCM's as `BaseEpoch` for a `base`. Raises InputError if none."""
    decoder = ReceiverDecoder(_skipper(path, log), context.copy(), source, base=base, prompt=False)
    numbers: set[int] = set()

    def measurements() -> Iterator[Measurement]:
        for message in noting_events(path, read_messages(path, log), log):
            if message.protocol is source:
                numbers.add(message.number)
                yield from decoder.decode(message)
        yield from decoder.flush()

    epoch = None
    for epoch in (item for item in measurements() if isinstance(item, GnssEpoch | BaseEpoch)):
        yield epoch
    if epoch is None:
        raise InputError(f"{path}: {_why_no_epochs(source, numbers)}")


def read_navigation_data(path: Path, source: Protocol, context: Context) -> Iterator[NavigationData]:
    """The ephemerides and ionosphere terms in any protocol. Those of `source` tell the time."""
    decoder = ReceiverDecoder(lambda what, count: None, context.copy(), source, epochs=False)
    for message in read_messages(path):
        if holds_navigation(message) or holds_observations(message):
            yield from (item for item in decoder.decode(message) if isinstance(item, NavigationData))


def _skipper(path: Path, log: ReadLog) -> Callable[[str, int], None]:
    return lambda what, count: log.skip(f"{path.name}: {what}", count)


def _why_no_epochs(source: Protocol, numbers: set[int]) -> str:
    if not numbers:
        return f"holds no whole {source.value} message"
    if source is Protocol.RTCM:
        listed = ", ".join(map(str, sorted(numbers)[:20]))
        cause = "none of its observations can be used" if numbers & KINDS.keys() else "it has no observations"
        return f"{cause}; it holds RTCM {listed}, and MSM4 to MSM7, 1004 or 1012 is needed"
    if MEAS_EPOCH in numbers:
        return (
            "no MeasEpoch block holds a satellite and a valid time, unscrambled; did the antenna see the "
            "sky, and has the receiver the permission for raw measurements?"
        )
    if MEAS3_RANGES in numbers:
        return "holds Meas3 blocks and no MeasEpoch; convert it to RINEX with Septentrio's sbf2rin"
    return "holds SBF blocks, but no raw measurements; switch on MeasEpoch in the receiver, and record again"
