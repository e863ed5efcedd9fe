"""When the odom frame takes a step, so that it neither pauses nor goes back in time.

The IMU sets the pace. While it is silent the wheels or other odometry do, and with neither, the solutions.
The filter has no say in it: its solutions may cease, come once a second, or carry the stamp of a past epoch.
"""

from __future__ import annotations

import math

MAX_IMU_PERIOD, MAX_WHEEL_PERIOD = 0.5, 1.1  # s; a stamp further from the one before it may be a stray
IMU_PATIENCE = 0.09  # s of wheel readings with no IMU sample, after which the wheels take over
SENSOR_PATIENCE = 0.5  # s with neither, after which the solutions do
MAX_REORDERING = 0.1  # s; an IMU stamp that goes further back is of a clock that stepped, or a bag's loop
OTHER_CLOCK = 2.5  # s; stamps further apart than this are of different clocks, as no delay is so long
_SLACK = 1e-3  # of a period, so that rounding does not move a stamp into the period before


class Pacer:
    """Tell it of every stamp (s). It answers whether, or when, odom may step; call `step_to` if it does."""

    def __init__(self) -> None:
        self.time = -math.inf  # of the last step
        self._imu = self._wheel = -math.inf  # their latest stamps
        self._sensed = -math.inf  # the latest of both, on the IMU's clock
        self._imu_may_go_back = True
        self._reference: float | None = None  # a stamp on the IMU's clock, heard since the last wheel reading
        self._wheel_offset = 0.0  # from the wheels' clock to the IMU's
        self._imu_heard_at = -math.inf  # on the wheels' clock
        self._has_new_sample = False

    def hear_imu(self, stamp: float) -> bool:
        """A stray stamp is never stepped to: one from the future would empty every tf buffer."""
        interval, self._imu = stamp - self._imu, stamp
        self._imu_may_go_back |= interval < -MAX_REORDERING
        if not (0 < interval < MAX_IMU_PERIOD or self.time == -math.inf):
            return False
        self._sensed = self._reference = stamp
        self._has_new_sample = True
        # Samples that were held up, while the wheels set the pace, are waited out.
        is_new_start = self._imu_may_go_back and self.time - stamp > MAX_REORDERING
        self._imu_may_go_back = False
        if is_new_start:
            self.time = -math.inf
        return stamp > self.time

    def hear_wheels(self, stamp: float) -> float | None:
        """The time to step to, which is on the IMU's clock."""
        if stamp == self._wheel:  # a second reading of the same message
            return None
        interval, self._wheel = stamp - self._wheel, stamp
        reference, self._reference = self._reference, None
        if self._has_new_sample:
            self._imu_heard_at, self._has_new_sample = stamp, False
        if not 0 < interval < MAX_WHEEL_PERIOD:
            return None
        if reference is not None:
            self._wheel_offset = reference - stamp if abs(reference - stamp) > OTHER_CLOCK else 0.0
        if abs(stamp - self._imu_heard_at) < IMU_PATIENCE:
            return None
        self._sensed = stamp + self._wheel_offset
        return self._sensed if self._follows(self._sensed) else None

    def hear_solution(self, stamp: float) -> bool:
        """For one that answers no IMU sample."""
        self._reference = stamp
        return abs(stamp - self._sensed) > SENSOR_PATIENCE and self._follows(stamp)

    def is_due(self, time: float, rate: float) -> bool:
        """True once in each period of `rate` (Hz). The periods are those of the Navigator's solutions."""
        if not 0 < time - self.time < 1 / rate:
            return True
        return math.floor(time * rate + _SLACK) != math.floor(self.time * rate + _SLACK)

    def step_to(self, time: float) -> None:
        self.time = time

    def _follows(self, time: float) -> bool:
        return time > self.time or self.time - time > OTHER_CLOCK
