"""What a base station's own pseudoranges say of it: where it is, and whether it is the rover itself."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.frames import geodesy
from tcnav_ros.gnss.least_squares import solve_position
from tcnav_ros.numerics.vectors import triple

_SURVEY_PERIOD = 10.0  # s between single-point fixes
_AVERAGING_TIME = 600.0  # s; longer than multipath lasts
_RANGE_SIGMA = 1.0  # m, of an uncorrected pseudorange overhead
_MIN_REDUNDANCY = 2  # satellites to spare, so that a faulty one can be excluded
_HORIZONTAL_LIMIT, _VERTICAL_LIMIT = 10.0, 25.0  # m; the atmosphere can put a single-point fix nearly as far
_OFFSET_SIGMAS = 4.0  # of the fix, which count instead where its geometry is poor
_HYSTERESIS = 0.5  # of those limits, below which a base is no longer taken to be misplaced
_NO_OFFSET = (0.0, 0.0, 0.0)

_SAME_TIME = 1e-3  # s; files round their time tags
_SAME_RANGE = 0.02  # m; RTCM's MSM4 rounds to 0.018 m, and two receivers' noise is ten times that
_MIN_SAME_RANGES = 4  # that match, so that chance cannot
_SAME_SHARE = 0.9  # of the pseudoranges; a converter may drop a few, and a shared antenna matches a few
_MAX_LATENCY = 30.0  # s by which the base's copy of an epoch may come later than the rover's


class BaseSurvey:
    """The mean of a base's single-point fixes, against its stated position."""

    def __init__(self) -> None:
        self.offset_ecef: Triple = _NO_OFFSET  # m from the stated position; zero unless that is clearly wrong
        self.has_stepped = False  # it is misplaced, and far from an earlier base that was not
        self._sound_mean: Array | None = None  # the latest mean that showed no misplacement
        self.restart()

    def restart(self, is_another: bool = False) -> None:
        """The antenna may be elsewhere now, so the next fix begins a new mean."""
        self._mean, self._count, self._time = np.zeros(3), 0, -math.inf
        if is_another:
            self.offset_ecef, self.has_stepped = _NO_OFFSET, False

    @property
    def distance(self) -> float:
        return math.hypot(*self.offset_ecef)

    def update(self, time: float, ranges: Array, stated: Triple) -> None:
        """Take the base's RANGE rows."""
        if time - self._time < _SURVEY_PERIOD:
            return
        fix = solve_position(ranges, (_RANGE_SIGMA * ranges["spread"]) ** 2, stated, True)
        if fix is None or fix.redundancy < _MIN_REDUNDANCY:
            return
        self._count += 1
        gain = max(1 / self._count, min((time - self._time) / _AVERAGING_TIME, 1.0))
        self._mean, self._time = self._mean + gain * (np.subtract(fix.vector, stated) - self._mean), time

        axes = geodesy.rot_enu_ecef(geodesy.to_geodetic(np.array(stated)))
        variance = (axes @ fix.covariance @ axes.T).diagonal()
        horizontal_limit = max(_HORIZONTAL_LIMIT, _OFFSET_SIGMAS * math.sqrt(variance[0] + variance[1]))
        vertical_limit = max(_VERTICAL_LIMIT, _OFFSET_SIGMAS * math.sqrt(variance[2]))

        def excess(offset: Array) -> float:
            east, north, up = axes @ offset
            return float(max(math.hypot(east, north) / horizontal_limit, abs(up) / vertical_limit))

        if excess(self._mean) > (_HYSTERESIS if self.distance else 1.0):
            self.offset_ecef = triple(self._mean, 0)
            if self._count == 1 and self._sound_mean is not None:
                self.has_stepped = excess(self._mean - self._sound_mean) > 1
        else:
            self.offset_ecef, self.has_stepped, self._sound_mean = _NO_OFFSET, False, self._mean


class SameReceiver:
    """Compares the two streams' pseudoranges at one instant. Two receivers never measure the same."""

    def __init__(self) -> None:
        self.is_same = False
        self._is_decided = False
        self._base: dict[float, Array] = {}  # recent pseudoranges, by time
        self._rover: dict[float, Array] = {}

    def add_base(self, time: float, signals: Array) -> bool:
        """Returns whether the two are the same receiver."""
        return self._add(time, signals, self._base, self._rover)

    def add_rover(self, time: float, signals: Array) -> bool:
        return self._add(time, signals, self._rover, self._base)

    def _add(self, time: float, signals: Array, own: dict[float, Array], other: dict[float, Array]) -> bool:
        if self._is_decided:
            return self.is_same
        ranges = signals["pseudorange"][signals["pseudorange"] > 0]
        for old in [each for each in own if abs(time - each) > _MAX_LATENCY]:
            del own[old]
        own[time] = ranges
        for other_time, other_ranges in other.items():
            fewer = min(len(ranges), len(other_ranges))
            if abs(other_time - time) < _SAME_TIME and fewer >= _MIN_SAME_RANGES:
                matches = (np.abs(ranges[:, None] - other_ranges).min(axis=1) < _SAME_RANGE).sum()
                self.is_same, self._is_decided = bool(matches >= _SAME_SHARE * fewer), True
        return self.is_same
