"""The week of a recording that is only RTCM, whose observations state no more than their time of week."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from statistics import median_low

from tcnav_ros.errors import InputError
from tcnav_ros.formats.receiver.framing import Protocol
from tcnav_ros.formats.receiver.log import read_messages
from tcnav_ros.formats.rtcm.context import DAY, WEEK_CYCLE, tells_week
from tcnav_ros.formats.rtcm.observations import USABLE, Malformed, read_header
from tcnav_ros.frames import gpstime
from tcnav_ros.frames.gpstime import WEEK
from tcnav_ros.signals import Constellation

_REACH = 4 * 3600.0  # s; no ephemeris is used further from its reference time
_OPENING = 9  # messages, of which some may be misdated


class UnknownWeek(InputError):
    """Neither a date nor an ephemeris tells an RTCM file's week."""


def start_of(path: Path, date: datetime.date | None, toes: Sequence[float]) -> float:
    """The GPS time at which an RTCM file begins, by a day in its week and by its ephemerides' times."""
    tows = list(islice(_times_of_week(path), _OPENING))
    noon = None if date is None else gpstime.from_calendar(date.year, date.month, date.day, 12)
    if not tows:  # GLONASS alone tells only the time of day
        if noon is None and not toes:
            raise _unknown(path, "it has no ephemeris that tells the day")
        return median_low(toes) if noon is None else noon
    tow = median_low(tows)
    current = [toe for toe in toes if abs(gpstime.nearest_tow(tow, toe) - toe) < _REACH]
    telling = [toe for toe in current if tells_week(toe, tow)]
    starts = Counter(gpstime.nearest_tow(tow, toe) for toe in telling or current)
    if noon is not None:
        return _near_date(path, tow, noon, starts)
    (best, votes), (_, others) = [*starts.most_common(2), (0.0, 0), (0.0, 0)][:2]
    if votes <= 2 * others:  # a receiver may still send some ephemerides of a week ago
        raise _unknown(path, "the ephemerides fit several weeks" if votes else "no ephemeris fits its time")
    return best


def _near_date(path: Path, tow: float, noon: float, starts: Counter[float]) -> float:
    """A recording may cross the week's end, and a local date may lie across it, so ephemerides decide."""
    in_week = noon // WEEK * WEEK + tow
    cycle = WEEK_CYCLE * WEEK
    votes = Counter({start + cycle * round((noon - start) / cycle): count for start, count in starts.items()})
    if in_week in votes or not votes:
        return in_week
    if near := [start for start, _ in votes.most_common() if abs(start - noon) < WEEK + DAY]:
        return near[0]
    raise InputError(
        f"{path}: gnss.date is {gpstime.to_calendar(noon):%Y-%m-%d}, but the ephemerides fit its "
        f"observations on {gpstime.to_calendar(starts.most_common(1)[0][0]):%Y-%m-%d}; correct the date, "
        "or the navigation file"
    )


def _times_of_week(path: Path) -> Iterator[float]:
    for protocol, number, payload in read_messages(path):
        if protocol is Protocol.RTCM and number in USABLE:
            with suppress(Malformed):
                header = read_header(number, payload)
                if header.constellation != Constellation.GLONASS:
                    yield header.seconds % WEEK


def _unknown(path: Path, cause: str) -> UnknownWeek:
    return UnknownWeek(
        f"{path}: RTCM has no week number, and {cause}. Give a day of the recording as gnss.date in a "
        "campaign, such as 2024-05-31, and a navigation file of that day if the stream has no ephemerides"
    )
