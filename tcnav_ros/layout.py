"""Where each state stands. The thesis's 17 come first. Further blocks follow, and are found by name."""

from typing import NamedTuple

POSITION = 0  # m, of the IMU in ECEF
VELOCITY = 3  # m/s in ECEF
ATTITUDE = 6  # rad: the rotation vector, in ECEF, that turns the estimated body into the true one
ACCEL_BIAS = 9  # m/s^2 in the body
GYRO_BIAS = 12  # rad/s in the body
CLOCK_BIAS = 15  # m
CLOCK_DRIFT = 16  # m/s
CORE_SIZE = 17
ABSENT = -1  # the index of a block that the state does not have


class Layout(NamedTuple):
    """Where the blocks that the engine's kernels read begin. Each field is the name of a declared block."""

    gyro_scale: int = ABSENT
    acceleration: int = ABSENT
    time_offset: int = ABSENT
    doppler_delay: int = ABSENT
    lever_arm: int = ABSENT
    ionosphere: int = ABSENT
    ionosphere_slope: int = ABSENT
    troposphere: int = ABSENT
    reflections: int = ABSENT
    phase_clock: int = ABSENT


def block(start: int) -> slice:
    """The three states from `start`."""
    return slice(start, start + 3)


# Kernels cannot call `block`, but can index by these.
POSITION_BLOCK, VELOCITY_BLOCK, ATTITUDE_BLOCK = block(POSITION), block(VELOCITY), block(ATTITUDE)
ACCEL_BIAS_BLOCK, GYRO_BIAS_BLOCK = block(ACCEL_BIAS), block(GYRO_BIAS)
