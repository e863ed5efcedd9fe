"""What the Navigator takes in.

Units are SI. Times are GPS seconds (see `gpstime`). A *stamp* is a reading of the clock that stamps the
IMU, put on the same scale with `gpstime.from_stamp`; that clock may be wrong by any amount.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from tcnav_ros.antennas import Antennas
from tcnav_ros.compiler.arrays import Array, Matrix3, Triple
from tcnav_ros.corrections import SatelliteCorrections
from tcnav_ros.signals import Carrier, Constellation


class ImuSample(NamedTuple):
    """Specific force and angular rate at one instant, in the vehicle's forward-left-up axes."""

    time: float  # a stamp
    accel: Triple  # m/s^2; +9.8 upward at rest
    gyro: Triple  # rad/s


class ImuSamples(NamedTuple):
    """Samples that arrive one after another. They give what they would give singly, in far less time."""

    rows: Array  # (n, 7): an ImuSample's time, accel and gyro


class WheelSpeed(NamedTuple):
    """Forward speed from the wheels."""

    time: float  # a stamp
    speed: float  # m/s; negative in reverse, unless the sensor cannot tell


class WheelYawRate(NamedTuple):
    """The rate of turning, from the wheels."""

    time: float  # a stamp
    rate: float  # rad/s, anticlockwise from above


class Heading(NamedTuple):
    """An absolute heading, from two antennas or a compass. The offset of its mounting is estimated."""

    time: float  # a stamp
    heading: float  # rad, clockwise from north
    sigma: float = 0.0  # rad; 0 if unknown


class OdometryPose(NamedTuple):
    """The pose that a lidar's or camera's odometry gives, in a frame of its own that may drift or jump."""

    time: float  # a stamp
    position: Triple  # m, of the body: forward-left-up, at the setting `odometry.offset` from the IMU
    quat_xyzw: tuple[float, float, float, float]  # from that body to the frame


class Pressure(NamedTuple):
    """The air's pressure at the vehicle, from a barometer: absolute, and not reduced to sea level."""

    time: float  # a stamp
    pressure: float  # Pa
    sigma: float = 0.0  # Pa; 0 if unknown


@dataclass(frozen=True, eq=False)
class GnssEpoch:
    """Every signal that the vehicle's receiver measured at one instant."""

    time: float  # the receiver's own time tag, which includes its clock error
    signals: Array  # SIGNAL rows
    stamp: float | None = None  # the message's stamp; None where all sensors are stamped in GPS time


@dataclass(frozen=True, eq=False)
class SecondEpoch:
    """Every signal that a second receiver on the vehicle measured at one instant. It gives the heading."""

    time: float  # that receiver's own time tag
    signals: Array  # SIGNAL rows


@dataclass(frozen=True, eq=False)
class BaseEpoch:
    """Every signal that a base station measured at one instant."""

    time: float
    signals: Array  # SIGNAL rows
    position_ecef: Triple | None = None  # of its antenna; None leaves it to `base.position_ecef`
    station: int | None = None  # RTCM's reference station ID


@dataclass(frozen=True, eq=False)
class PositionFix:
    """A receiver's finished fix, for receivers with no raw output."""

    time: float  # a stamp
    geodetic: Triple  # latitude and longitude (rad), ellipsoidal height (m); the height may be NaN
    covariance_enu: Matrix3 | None = None  # m^2; None or all zero if unknown
    velocity_enu: Triple | None = None  # m/s; up may be NaN
    velocity_covariance_enu: Matrix3 | None = None  # (m/s)^2; None or all zero if unknown
    carrier: Carrier | None = None  # None if the receiver does not say


@dataclass(frozen=True)
class KeplerEphemeris:
    """Broadcast orbit and clock of a GPS, QZSS, Galileo or BeiDou satellite, with IS-GPS-200's names.

    Angles are in radians. `toc` and `toe` are GPS seconds, for BeiDou too.
    """

    constellation: Constellation
    prn: int
    toc: float
    toe: float
    af0: float
    af1: float
    af2: float
    sqrt_a: float
    eccentricity: float
    i0: float
    omega0: float
    omega: float
    m0: float
    delta_n: float
    omega_dot: float
    idot: float
    cuc: float
    cus: float
    crc: float
    crs: float
    cic: float
    cis: float
    tgd1: float = 0.0  # s: TGD (GPS, QZSS), BGD E1/E5a (Galileo), TGD1 (D1, D2), TGD_B1Cp (B-CNAV)
    tgd2: float = 0.0  # s: BGD E1/E5b (Galileo), TGD2 (D1, D2), TGD_B2ap (CNV1, CNV2), TGD_B2bI (CNV3)
    a_dot: float = 0.0  # m/s; this and the next are of CNAV and its relatives only
    delta_n_dot: float = 0.0  # rad/s^2
    health: int = 0  # the bits of the RINEX 3 field
    accuracy: float = 0.0  # m: URA or SISA; negative if none is predicted
    iode: int = 0
    iodc: int = 0
    fit_interval: float = 0.0  # s; 0 if not stated
    message: str = ""  # RINEX 4's name, such as LNAV, CNAV, INAV, FNAV, D1 or CNV1; empty if unknown
    transmission_time: float = 0.0  # GPS seconds; 0 if unknown
    # Inter-signal corrections (s, with the broadcast sign), by RINEX code: (("5Q", 2e-9), ...).
    isc: tuple[tuple[str, float], ...] = ()


@dataclass(frozen=True)
class GlonassEphemeris:
    """Broadcast state of a GLONASS satellite at `toe` (GPS seconds), in PZ-90 and metres."""

    prn: int
    toe: float
    position: Triple
    velocity: Triple
    acceleration: Triple
    clock_bias: float  # s: -tau_n, as in RINEX
    clock_drift: float  # s/s: +gamma_n
    channel: int
    health: int = 0
    age: int = 0  # days: E_n
    group_delay: float = 0.0  # s: delta tau_n, L2 minus L1; 0 if unknown
    transmission_time: float = 0.0  # GPS seconds; 0 if unknown

    @property
    def constellation(self) -> Constellation:
        return Constellation.GLONASS


@dataclass(frozen=True)
class IonosphereTerms:
    """Broadcast Klobuchar terms, in the seconds and semicircles of IS-GPS-200."""

    constellation: Constellation  # GPS, QZSS or BEIDOU
    alpha: tuple[float, float, float, float]
    beta: tuple[float, float, float, float]


Ephemeris: TypeAlias = KeplerEphemeris | GlonassEphemeris
NavigationData: TypeAlias = Ephemeris | IonosphereTerms
Reading: TypeAlias = WheelSpeed | WheelYawRate | Heading | OdometryPose | Pressure  # of `aiding.SENSORS`
Measurement: TypeAlias = (
    ImuSample
    | Reading
    | GnssEpoch
    | SecondEpoch
    | BaseEpoch
    | PositionFix
    | NavigationData
    | Antennas
    | SatelliteCorrections
)
