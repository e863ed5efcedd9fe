"""How the vehicle sped up and turned, from GNSS alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.evaluation.inspection.series import LONGEST_SPAN

MOVING = 0.6  # m/s; below it, the course is noise
_LONGEST_STEP = 2.5  # s
_HARDEST = 8.0  # m/s^2; more than this is a bad fix
_PLENTY = 2.5  # (m/s^2)^2, summed over the intervals: about two corners in a town
_STEPS = 3  # between fixes, in one interval. In a city, the noise of a single step is as large as a turn


@dataclass(frozen=True, eq=False)
class Manoeuvres:
    """Means over overlapping intervals of a few fixes, in which the vehicle moved. Each array is (n,)."""

    start: Array  # on the clock that stamps the sensors
    end: Array
    speed: Array  # m/s
    along: Array  # m/s^2 forward
    across: Array  # m/s^2 to the left: speed times the rate of turn
    rough: bool = False  # from positions and not Doppler, so that a reflection looks like a turn

    @classmethod
    def of(cls, time: Array, velocity_en: Array, lag: Array) -> Manoeuvres:
        """From fixes at times (n,) with east and north velocities (n, 2), stamped `lag` (n,) later."""
        velocity = velocity_en[:, 0] + 1j * velocity_en[:, 1]
        speed, step = np.abs(velocity), np.diff(time)
        mean_speed = (speed[1:] + speed[:-1]) / 2
        turn = np.angle(velocity[1:] * velocity[:-1].conj())
        good = (step > 0) & (step < _LONGEST_STEP) & (np.minimum(speed[1:], speed[:-1]) > MOVING)
        good &= np.hypot(np.diff(speed), mean_speed * turn) < _HARDEST * step
        steps = np.arange(len(step) - _STEPS + 1)[:, None] + np.arange(_STEPS)
        steps = steps[good[steps].all(axis=1)]
        start = time[steps[:, 0]] + np.minimum(lag[steps], lag[steps + 1]).min(axis=1)
        if len(start):
            tame = np.abs(start - np.sort(start)[len(start) // 2]) < LONGEST_SPAN
            start, steps = start[tame], steps[tame]
        span, distance, gained, turned = (
            each[steps].sum(axis=1) for each in (step, mean_speed * step, np.diff(speed), turn)
        )
        return cls(start, start + span, distance / span, gained / span, distance * turned / span**2)

    def are_plenty(self) -> bool:
        """Whether they hold enough turns and changes of speed to judge any sensor by."""
        return len(self) > 120 and min(_lasting(self.along), _lasting(self.across)) > _PLENTY

    def have_clear_turns(self) -> bool:
        least = max(0.03 * len(self), 0.2 * float(np.sum(self.across**2)))
        return not self.rough and len(self) > 100 and _lasting(self.across) > least

    def __len__(self) -> int:
        return len(self.start)


def _lasting(acceleration: Array) -> float:
    """The sum of squares of what goes on into the next interval, as manoeuvres do and noise does not."""
    return float(np.sum(acceleration[_STEPS:] * acceleration[:-_STEPS]))
