"""What RTCM leaves out: the week of its observations, and in MSM4 and MSM6 the GLONASS channels."""

from __future__ import annotations

import time
from collections import deque
from statistics import median_low

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import GlonassEphemeris, GnssEpoch, Measurement
from tcnav_ros.signals import UNKNOWN_CHANNEL, Constellation

DAY = 86_400
_MOSCOW_LEAD = 3 * 3600  # s ahead of UTC
_GREATEST_PULL = 60.0  # s by which one message moves the known time, so that a wild one cannot lose the week
WEEK_CYCLE = 1024  # GPS and QZSS send their week in ten bits
# A computer with no battery starts in 1970 or 2000. The last 1,024 weeks before the second date serve it.
_CLOCK_IS_SET, _CYCLE_END = gpstime.from_calendar(2005, 1, 1), gpstime.from_calendar(2039, 1, 1)


def tells_week(toe: float, now: float) -> bool:
    """Whether an ephemeris heard at this time of week was sent in the week of its toe.

    Senders state either week. GPS sends an ephemeris up to two hours early, and Galileo sends it late.
    """
    toe, now = toe % gpstime.WEEK, now % gpstime.WEEK
    return toe >= 7200 and abs(toe - now) < gpstime.WEEK / 2


class Context:
    """Dates one stream's messages.

    The week is that of the time which it was told; else of the ephemerides; else of `clock`.
    """

    def __init__(self, near: float | None = None, channels: dict[int, int] | None = None) -> None:
        self.known = near  # a GPS time within three days of the stream's
        self.channels = dict(channels or {})  # by GLONASS slot
        self.clock: float | None = None  # the stamp of the latest message; None leaves it to this computer's
        self._latest: float | None = None
        self._toes: deque[float] = deque(maxlen=31)
        self._doubtful_toe: float | None = None

    def copy(self) -> Context:
        """For another stream of the same time."""
        return Context(self.known, self.channels)

    def note(self, measurement: Measurement) -> None:
        """Learn from a measurement of another source."""
        if isinstance(measurement, GlonassEphemeris) and -7 <= measurement.channel <= 6:
            self.channels[measurement.prn] = measurement.channel
        elif isinstance(measurement, GnssEpoch) and 0 < measurement.time < 65_536 * gpstime.WEEK:
            self.known = measurement.time

    def note_toe(self, toe: float) -> None:
        if tells_week(toe, toe if self._latest is None else self._latest):
            self._toes.append(toe)
        else:
            self._doubtful_toe = toe

    def share_channels(self, signals: Array) -> None:
        """Learn the channels that SIGNAL rows of GLONASS state, and fill in those that they lack."""
        for row, (slot, channel) in enumerate(signals[["prn", "channel"]].tolist()):
            if channel == UNKNOWN_CHANNEL:
                signals["channel"][row] = self.channels.get(slot, UNKNOWN_CHANNEL)
            else:
                self.channels[slot] = channel

    @property
    def knows_day(self) -> bool:
        return self._latest is not None or self.knows_week

    @property
    def knows_week(self) -> bool:
        return self.known is not None or bool(self._toes)

    def now(self) -> float:
        """The best guess of the stream's time."""
        rough = self.known
        if rough is None:
            rough = median_low(self._toes or [self._doubtful_toe or self._clock()])
        return rough if self._latest is None else gpstime.nearest_tow(self._latest % gpstime.WEEK, rough)

    def date(self, constellation: Constellation, seconds: float) -> float:
        """The GPS time of an observation, from its system's time of week, or GLONASS's time of day."""
        if constellation == Constellation.GLONASS:
            return self.of_moscow_day(seconds)
        if constellation == Constellation.BEIDOU:
            seconds += gpstime.BEIDOU_LAG
        dated = gpstime.nearest_tow(seconds, self.now() if self.known is None else self.known)
        if constellation not in (Constellation.SBAS, Constellation.NAVIC):  # casters leave these unchecked
            self._latest = dated
            if self.known is not None:
                self.known += min(max(dated - self.known, -_GREATEST_PULL), _GREATEST_PULL)
        return dated

    def of_moscow_day(self, seconds: float) -> float:
        """The GPS time of a GLONASS time of day. MSM's day of the week is often unset or wrong."""
        utc = seconds - _MOSCOW_LEAD
        return gpstime.from_utc(utc + DAY * round((self.now() - utc) / DAY))

    def full_week(self, week: int) -> int:
        """The GPS week of a ten-bit one: the nearest to the known time, or else the latest that has begun."""
        if self.known is not None:
            return week + WEEK_CYCLE * round((self.known / gpstime.WEEK - week) / WEEK_CYCLE)
        latest = int(self._clock() / gpstime.WEEK) + 52  # a slow clock
        return latest - (latest - week) % WEEK_CYCLE

    def _clock(self) -> float:
        clock = gpstime.from_unix(time.time()) if self.clock is None else self.clock
        return clock if clock > _CLOCK_IS_SET else _CYCLE_END
