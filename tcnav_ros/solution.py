"""What the Navigator gives out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, IntEnum

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix3, Triple, Vector3
from tcnav_ros.corrections import Corrections
from tcnav_ros.signals import Carrier


class Mode(str, Enum):
    """How a solution was made. The value is the `mode` column of `trajectory.csv`."""

    GNSS = "gnss"  # from GNSS alone, with no IMU
    ALIGNING = "aligning"  # fused, and heading is not yet known
    FUSED = "fused"
    COASTING = "coasting"  # no GNSS update for over two seconds


class Use(IntEnum):
    """Why a signal was or was not used. The values are stored in bags and must not change."""

    USED = 0
    NO_EPHEMERIS = 1  # none, or too old
    UNHEALTHY = 2
    LOW_ELEVATION = 3
    WEAK = 4
    NO_RANGE = 5  # the pseudorange is missing or impossible
    DISABLED = 6  # its constellation or band is unsupported or switched off
    DUPLICATE = 7  # another code on the same band is used
    OUTLIER = 8  # its residual took nearly all of its weight
    FAULTY = 9  # fault detection has excluded its satellite


# One row for each signal of an epoch. A value that does not apply is NaN.
SIGNAL_REPORT = np.dtype(
    [
        ("constellation", "u1"),
        ("prn", "u1"),
        ("band", "u1"),
        ("attribute", "u1"),
        ("use", "u1"),
        ("azimuth", "f8"),  # rad, clockwise from north
        ("elevation", "f8"),  # rad
        ("cn0", "f8"),  # dB-Hz
        ("pseudorange_residual", "f8"),  # m, measured minus predicted, after the update
        ("pseudorange_sigma", "f8"),  # m, from the noise model
        ("pseudorange_weight", "f8"),  # 1 is full trust
        ("doppler_residual", "f8"),  # m/s of range rate
        ("doppler_sigma", "f8"),  # m/s
        ("doppler_weight", "f8"),
        ("phase_residual", "f8"),  # m, measured minus predicted, after the update
    ],
    align=True,
)
NO_SIGNALS = np.zeros(0, dtype=SIGNAL_REPORT)


@dataclass(slots=True, eq=False)
class Solution:
    """The state at one instant, of the point `output.offset` from the IMU in every mode. It is read-only.

    ENU is east-north-up at the solution's own position. The body is the IMU's forward-left-up.
    """

    time: float  # GPS seconds
    stamp: float  # the same instant on the clock that stamps the IMU
    mode: Mode
    position_ecef: Vector3
    geodetic: Triple  # latitude and longitude (rad), ellipsoidal height (m)
    velocity_enu: Vector3 | None  # None in mode GNSS without Doppler
    # (9, 9) of position, velocity and attitude errors, all in ENU. It is finite: what is unknown has a
    # large variance.
    covariance: Array
    protection_level: float  # m, horizontal; NaN for a least-squares fix with no signal to spare
    satellites: int  # used in the latest update; 0 while coasting
    # Its heading is arbitrary until `heading_valid`. In mode GNSS it is None, or level at a sensor's heading.
    rot_enu_body: Matrix3 | None = None
    heading_valid: bool = False
    angular_rate: Vector3 | None = None  # rad/s in the body, bias removed
    accel_bias: Vector3 | None = None  # m/s^2 in the body
    gyro_bias: Vector3 | None = None  # rad/s in the body
    at_rest: bool = False
    # Further estimates, where the settings add them: clock_bias (m), clock_drift (m/s), time_offset (s by
    # which IMU stamps are late), mount_pitch and mount_yaw (rad), wheel_scale (reading / truth).
    estimates: Mapping[str, float] = field(default_factory=dict)
    # SIGNAL_REPORT rows of the latest GNSS epoch: the same object until the next epoch.
    signals: Array = field(default_factory=lambda: NO_SIGNALS)
    carrier: Carrier = Carrier.NONE
    correction_age: float = math.nan  # s since the base epoch in use; NaN with no base
    vertical_level: float = math.nan  # m: the vertical protection level; NaN where the horizontal one is
    corrections: Corrections = Corrections.NONE


class Level(IntEnum):
    """The values of diagnostic_msgs/DiagnosticStatus."""

    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Notice:
    """Something that the Navigator waits for or finds wrong, and what to do about it."""

    code: str  # stable, such as "no_ephemeris" or "imu_units"
    level: Level
    message: str


@dataclass(frozen=True)
class Health:
    """The Navigator's account of itself."""

    notices: tuple[Notice, ...]  # what holds now, worst first; empty when all is well
    faults: tuple[Notice, ...]  # the latest notice of each kind of fault since the start
    counters: Mapping[str, int]  # measurements taken and dropped, by kind and reason; restarts
