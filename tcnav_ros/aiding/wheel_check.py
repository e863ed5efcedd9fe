"""The wheel speed checked against GNSS's speed for its size, and against the IMU for its sign."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from statistics import median
from typing import Any

from tcnav_ros.aiding.speedometer import Speed
from tcnav_ros.inertial.matching import Match
from tcnav_ros.inertial.samples import Window
from tcnav_ros.solution import Level, Notice

_UNITS = {1.0: "m/s", 3.6: "km/h", 2.23694: "miles an hour"}  # readings for each m/s
_SHARE, _MARGIN = 0.15, 0.1  # of the speed, and m/s, by which a sound wheel may be off
_DELAY = 1.0  # s, likewise
_LEFT_OUT, _NAMED, _MOST_DOUBT = 2.0, 6.0, 7.0  # s of disagreement. A skid is over sooner than the second
_PROOF = 4  # looks that must give one ratio
_SIGN_SPAN = 0.55  # s


class WheelCheck:
    """`factor` mends the readings. `is_out` stands while they are not to be used, and `notice` says why."""

    def __init__(self) -> None:
        self.factor, self.is_out = 1.0, False
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=15)  # time, reading and turn rate
        self._looks: deque[tuple[float, float]] = deque(maxlen=_PROOF)  # reading and speed, that disagreed
        self._doubt, self._match = 0.0, Match()
        self._spans: list[tuple[float, float, Window]] = []

    @property
    def notice(self) -> Notice | None:
        if self._doubt >= _NAMED:
            readings = [reading for reading, _ in self._looks]
            if max(readings) - min(readings) < 1e-9:
                return _warn(
                    "wheel_stuck", f"is stuck at {readings[0]:.2f}, and is left out. Check its sensor."
                )
            return _warn(
                "wheel_disagrees",
                f"reads {readings[-1]:.2f} where GNSS has {self._looks[-1][1]:.2f} m/s, and is left out "
                "until they agree. Check its unit and the wheel's radius, and for slip.",
            )
        if abs(self.factor) != 1:
            unit = _UNITS[min(_UNITS, key=lambda each: abs(each * abs(self.factor) - 1))]
            return _warn("wheel_unit", f"is in {unit}, and is converted. Give it in m/s.")
        if self.factor < 0:
            return _warn("wheel_reversed", "is negative going forward, and is negated. Correct its sign.")
        return None

    def take(self, time: float, reading: float, span: float, imu: Window) -> None:
        """The mean reading over a step."""
        self._recent.append((time, reading, imu.gyro[2]))
        self._spans.append((time, span, imu))
        if time - self._spans[0][0] < _SIGN_SPAN:
            return
        (start, *_), *spans = self._spans
        before, self._spans = self._recent[-min(len(self._spans), len(self._recent))][1], self._spans[-1:]
        before, after, total = before * self.factor, reading * self.factor, sum(each[1] for each in spans)
        forward, left, turning = (
            sum(each[1] * (*each[2].accel[:2], each[2].gyro[2])[axis] for each in spans) / total
            for axis in range(3)
        )
        implied = complex((after - before) / (time - start), (before + after) / 2 * turning)
        # Only readings that claim reversing are heard, since a sensor with no sign never does.
        is_heard = before + after < 0 and before * after >= 0
        self._match.add(total, implied, complex(forward, left), counts=is_heard)
        if self._match.is_one_way and abs(self._match.angle) > 2 + 3 * self._match.sigma:
            self.factor, self._match = -self.factor, Match()

    def compare(self, speed: Speed, settings: Mapping[str, Any]) -> None:
        near = [each for each in self._recent if each[0] > speed.time - _DELAY]
        if not near:
            return
        sizes = [abs(reading * self.factor) for _, reading, _ in near]
        swing = max(abs(each[2]) for each in near) * (math.hypot(*settings["gnss.antenna_offset"][:2]) + 0.5)
        margin = _MARGIN + 3 * speed.sigma + swing + max(sizes) - min(sizes)
        least = min(sizes) * (1 - _SHARE) - margin
        if not least < speed.value < max(*sizes, settings["wheel.least_speed"]) * (1 + _SHARE) + margin:
            self._doubt = min(self._doubt + 1, _MOST_DOUBT)
            self._looks.append((min(near, key=lambda each: abs(each[0] - speed.time))[1], speed.value))
            self._find_unit()
        elif speed.value > margin or not self.is_out:  # standing still proves nothing
            self._doubt = max(min(self._doubt, _LEFT_OUT + 1) - 1, 0.0)
        self.is_out = self._doubt >= _LEFT_OUT or (self.is_out and self._doubt > 0)

    def _find_unit(self) -> None:
        ratios = [abs(reading) / speed for reading, speed in self._looks if speed]
        if self._doubt < _PROOF or len(ratios) < _PROOF or len({each[0] for each in self._looks}) < 2:
            return
        for unit in _UNITS:
            if abs(median(ratios) / unit - 1) < 0.08 and all(
                abs(each / unit - 1) < _SHARE for each in ratios
            ):
                self.factor, self._doubt = math.copysign(1 / unit, self.factor), _LEFT_OUT
                self._looks.clear()


def _warn(code: str, what: str) -> Notice:
    return Notice(code, Level.WARN, f"The wheel speed {what}")
