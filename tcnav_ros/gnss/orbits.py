"""Position, velocity and clock of a satellite from its broadcast ephemeris."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.geodesy import EARTH_RATE, SPEED_OF_LIGHT
from tcnav_ros.frames.gpstime import BEIDOU_LAG, WEEK
from tcnav_ros.measurements import Ephemeris, GlonassEphemeris
from tcnav_ros.numerics.vectors import cross, dot, plus, scaled, turned
from tcnav_ros.signals import Constellation

_KEPLER = (
    "toc", "toe", "af0", "af1", "af2", "sqrt_a", "eccentricity", "i0", "omega0", "omega", "m0", "delta_n",
    "omega_dot", "idot", "cuc", "cus", "crc", "crs", "cic", "cis", "a_dot", "delta_n_dot",
)  # fmt: skip
_GLONASS = ("x", "y", "z", "vx", "vy", "vz", "ax", "ay", "az")
# An ephemeris as the kernels take it.
ORBIT = np.dtype([(name, "f8") for name in (*_KEPLER, *_GLONASS, "form", "mu", "spin", "toe_of_week")])
_USUAL, _GEOSTATIONARY, _INTEGRATED = 0.0, 1.0, 2.0

# Each system's own gravitational constant (m^3/s^2) and Earth rate (rad/s).
_CONSTANTS = {
    Constellation.GPS: (3.986005e14, EARTH_RATE),
    Constellation.QZSS: (3.986005e14, EARTH_RATE),
    Constellation.GALILEO: (3.986004418e14, EARTH_RATE),
    Constellation.BEIDOU: (3.986004418e14, 7.292115e-5),
    Constellation.GLONASS: (3.9860044e14, 7.292115e-5),
}
SUPPORTED = frozenset(_CONSTANTS)
_GEOSTATIONARY_TILT = math.radians(5)
_GLONASS_J2_RADIUS_SQUARED = 1.0826257e-3 * 6_378_136.0**2
_GLONASS_STEP = 90.0  # s


def pack(ephemeris: Ephemeris) -> tuple[float, ...]:
    """One ORBIT row."""
    constants = _CONSTANTS[ephemeris.constellation]
    if isinstance(ephemeris, GlonassEphemeris):
        clock = (ephemeris.toe, ephemeris.toe, ephemeris.clock_bias, ephemeris.clock_drift)
        motion = (*ephemeris.position, *ephemeris.velocity, *ephemeris.acceleration)
        return (*clock, *[0.0] * (len(_KEPLER) - len(clock)), *motion, _INTEGRATED, *constants, 0.0)
    beidou = ephemeris.constellation == Constellation.BEIDOU
    form = _GEOSTATIONARY if beidou and not 5 < ephemeris.prn < 59 else _USUAL
    toe_of_week = (ephemeris.toe - (BEIDOU_LAG if beidou else 0.0)) % WEEK
    elements = [getattr(ephemeris, name) for name in _KEPLER]
    return (*elements, *[0.0] * len(_GLONASS), form, *constants, toe_of_week)


def satellite_state(ephemeris: Ephemeris, time: float) -> tuple[Triple, Triple, float, float]:
    """ECEF position (m) and velocity (m/s), clock bias (s) and drift at a GPS time."""
    return state_at(np.array([pack(ephemeris)], dtype=ORBIT), 0, time, 0.0)


@kernel
def state_at(orbits: Array, index: int, time: float, before: float) -> tuple[Triple, Triple, float, float]:
    """As `satellite_state`, at `time - before`. The clock has relativity in it, and no group delay.

    The time comes in two parts because one float holds it only to a millimetre of orbit.
    """
    orbit = orbits[index]
    since = (time - orbit["toc"]) - before
    bias = orbit["af0"] + (orbit["af1"] + orbit["af2"] * since) * since
    drift = orbit["af1"] + 2 * orbit["af2"] * since
    if orbit["form"] == _INTEGRATED:
        position, velocity = _integrate(orbit, since)
        return position, velocity, bias, drift
    position, velocity, relativity, its_rate = _kepler(orbit, (time - orbit["toe"]) - before)
    return position, velocity, bias + relativity, drift + its_rate


@kernel
def _kepler(orbit: Array, since: float) -> tuple[Triple, Triple, float, float]:
    """IS-GPS-200 table 30-II and its derivative; BDS-SIS-ICD-B1I 5.2.4.12 for geostationary BeiDou."""
    axis, e = orbit["sqrt_a"] ** 2, float(orbit["eccentricity"])
    motion = math.sqrt(orbit["mu"] / axis**3) + orbit["delta_n"]
    mean = float(orbit["m0"] + (motion + orbit["delta_n_dot"] * since / 2) * since)
    motion += orbit["delta_n_dot"] * since
    axis += orbit["a_dot"] * since
    eccentric = mean
    for _ in range(12):
        step = (eccentric - e * math.sin(eccentric) - mean) / (1 - e * math.cos(eccentric))
        eccentric -= step
        if abs(step) < 1e-8:  # Newton's next step is its square
            break
    sin_e, cos_e, root = math.sin(eccentric), math.cos(eccentric), math.sqrt(1 - e * e)
    eccentric_rate = motion / (1 - e * cos_e)
    argument = math.atan2(root * sin_e, cos_e - e) + orbit["omega"]
    argument_rate = eccentric_rate * root / (1 - e * cos_e)
    sin2, cos2 = math.sin(2 * argument), math.cos(2 * argument)
    latitude = argument + orbit["cus"] * sin2 + orbit["cuc"] * cos2
    radius = axis * (1 - e * cos_e) + orbit["crs"] * sin2 + orbit["crc"] * cos2
    tilt = orbit["i0"] + orbit["idot"] * since + orbit["cis"] * sin2 + orbit["cic"] * cos2
    latitude_rate = argument_rate * (1 + 2 * (orbit["cus"] * cos2 - orbit["cuc"] * sin2))
    radius_rate = axis * e * sin_e * eccentric_rate + orbit["a_dot"] * (1 - e * cos_e)
    radius_rate += 2 * argument_rate * (orbit["crs"] * cos2 - orbit["crc"] * sin2)
    tilt_rate = orbit["idot"] + 2 * argument_rate * (orbit["cis"] * cos2 - orbit["cic"] * sin2)

    spin = float(orbit["spin"])
    geostationary = orbit["form"] == _GEOSTATIONARY
    node_rate = float(orbit["omega_dot"]) - (0.0 if geostationary else spin)
    node = orbit["omega0"] + node_rate * since - spin * orbit["toe_of_week"]
    to_node = (math.cos(node), math.sin(node), 0.0)
    normal = (to_node[1] * math.sin(tilt), -to_node[0] * math.sin(tilt), math.cos(tilt))
    outward = plus(scaled(to_node, math.cos(latitude)), cross(normal, to_node), math.sin(latitude))
    position = scaled(outward, float(radius))
    turning = plus(plus((0.0, 0.0, node_rate), to_node, float(tilt_rate)), normal, float(latitude_rate))
    velocity = plus(cross(turning, position), outward, float(radius_rate))
    if geostationary:
        lean, back = (_GEOSTATIONARY_TILT, 0.0, 0.0), (0.0, 0.0, -spin * since)
        position = turned(turned(position, lean), back)
        velocity = plus(turned(turned(velocity, lean), back), cross((0.0, 0.0, spin), position), -1.0)
    size = float(-2 * math.sqrt(orbit["mu"]) * e * orbit["sqrt_a"] / SPEED_OF_LIGHT**2)
    return position, velocity, size * sin_e, float(size * cos_e * eccentric_rate)


@kernel
def _integrate(orbit: Array, since: float) -> tuple[Triple, Triple]:
    """Runge-Kutta from the broadcast state (GLONASS ICD 5.1, A.3.1.2)."""
    position = (float(orbit["x"]), float(orbit["y"]), float(orbit["z"]))
    velocity = (float(orbit["vx"]), float(orbit["vy"]), float(orbit["vz"]))
    steps = min(int(abs(since) / _GLONASS_STEP) + 1, 200)
    step = since / steps
    for _ in range(steps):
        accel1 = _acceleration(orbit, position, velocity)
        velocity2 = plus(velocity, accel1, step / 2)
        accel2 = _acceleration(orbit, plus(position, velocity, step / 2), velocity2)
        velocity3 = plus(velocity, accel2, step / 2)
        accel3 = _acceleration(orbit, plus(position, velocity2, step / 2), velocity3)
        velocity4 = plus(velocity, accel3, step)
        accel4 = _acceleration(orbit, plus(position, velocity3, step), velocity4)
        moved = plus(plus(velocity, velocity4, 1.0), plus(velocity2, velocity3, 1.0), 2.0)
        position = plus(position, moved, step / 6)
        velocity = plus(velocity, plus(plus(accel1, accel4, 1.0), plus(accel2, accel3, 1.0), 2.0), step / 6)
    return position, velocity


@kernel
def _acceleration(orbit: Array, position: Triple, velocity: Triple) -> Triple:
    square, spin = dot(position, position), float(orbit["spin"])
    central = float(orbit["mu"]) / (square * math.sqrt(square))
    oblate = 1.5 * _GLONASS_J2_RADIUS_SQUARED * central / square
    pull = -central - oblate * (1 - 5 * position[2] ** 2 / square)
    return (
        (pull + spin**2) * position[0] + 2 * spin * velocity[1] + float(orbit["ax"]),
        (pull + spin**2) * position[1] - 2 * spin * velocity[0] + float(orbit["ay"]),
        (pull - 2 * oblate) * position[2] + float(orbit["az"]),
    )
