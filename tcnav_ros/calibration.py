"""What the filter has learnt of its sensors, and can start from next time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple


class Learnt(NamedTuple):
    """One block of the state, in the state's own units."""

    values: tuple[float, ...]
    sigmas: tuple[float, ...]
    recent: bool = False  # of this very run, and so believed as it stands

    def is_sound(self) -> bool:
        numbers = (*self.values, *self.sigmas)
        return (
            len(self.values) == len(self.sigmas) > 0
            and all(map(math.isfinite, numbers))
            and min(self.sigmas) >= 0
        )


@dataclass(frozen=True)
class Calibration:
    """Biases, mounting, lever arm and scales, by the names of the state's blocks."""

    blocks: Mapping[str, Learnt]
    imu_yaw: float = 0.0  # rad, anticlockwise: by this the IMU's samples are turned into the vehicle's axes
