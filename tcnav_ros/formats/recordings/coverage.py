"""Whether a recording's ephemerides and sensors belong to the time of its observations."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from tcnav_ros.formats.recordings.merging import Stream
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import IonosphereTerms, NavigationData

_HOUR = 3600
_REACH = 4 * _HOUR  # no ephemeris is used further from its reference time


class EphemerisHours:
    """The hours for which there is some ephemeris."""

    def __init__(self) -> None:
        self._hours: set[int] = set()

    def noting(self, data: Iterable[NavigationData]) -> Iterator[NavigationData]:
        for item in data:
            if not isinstance(item, IonosphereTerms):
                self._hours.add(round(item.toe / _HOUR))
            yield item

    def lack(self, gnss: Stream) -> str | None:
        """Why no epoch of the stream can have an ephemeris, as soon as that is certain."""
        last = gnss.last if gnss.ended else math.inf
        if any(gnss.first - _REACH <= hour * _HOUR <= last + _REACH for hour in self._hours):
            return None
        wanted = f"no ephemeris for {_reading(gnss.first)}, when the observations begin"
        if not self._hours:
            return f"{wanted}: there is none at all"
        return f"{wanted}: those given are for {_span(min(self._hours) * _HOUR, max(self._hours) * _HOUR)}"


def disjoint(sensor: Stream, gnss: Stream) -> str | None:
    """How a sensor misses the observations altogether, as soon as that is certain."""
    if not (math.isfinite(gnss.first) and (sensor.ended or math.isfinite(sensor.first))):
        return None
    if sensor.ended and sensor.last < gnss.first:
        gap = gnss.first - sensor.last
        ends = f"at {_reading(sensor.last)}, {gap:,.1f} s " if math.isfinite(gap) else ""
        return f"it ends {ends}before they begin at {_reading(gnss.first)}"
    if gnss.ended and gnss.last < sensor.first:
        gap = sensor.first - gnss.last
        return f"it begins at {_reading(sensor.first)}, {gap:,.1f} s after they end at {_reading(gnss.last)}"
    return None


def _span(first: float, last: float) -> str:
    return _reading(first) if first == last else f"{_reading(first)} to {_reading(last)}"


def _reading(time: float) -> str:
    try:
        return f"{gpstime.to_calendar(time):%Y-%m-%d %H:%M:%S}"
    except OverflowError:
        return f"GPS second {time:.6g}"
