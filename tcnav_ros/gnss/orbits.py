"""Position, velocity and clock of a satellite from its broadcast ephemeris."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple, Vector3
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.geodesy import EARTH_RATE, SPEED_OF_LIGHT
from tcnav_ros.frames.gpstime import BEIDOU_LAG, WEEK
from tcnav_ros.measurements import Ephemeris, GlonassEphemeris
from tcnav_ros.numerics.vectors import rotated, triple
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
_X_AXIS, _Z_AXIS = np.array([1.0, 0.0, 0.0]), np.array([0.0, 0.0, 1.0])
_BEIDOU_INCLINED_PRNS = range(6, 59)  # the others are geostationary
_GEOSTATIONARY_TILT = math.radians(5)  # rad, of the frame in which BeiDou gives their elements
_KEPLER_TOLERANCE = 1e-8  # rad: Newton's next step would be its square, which is lost in rounding
_KEPLER_ITERATIONS = 12  # three or four are needed; this ends the search in a damaged ephemeris
_GLONASS_J2 = 1.0826257e-3  # the second zonal harmonic of PZ-90
_GLONASS_EARTH_RADIUS = 6_378_136.0  # m, at the equator of PZ-90
_GLONASS_STEP = 90.0  # s: Runge-Kutta then errs by millimetres, and the broadcast orbit by metres
_GLONASS_MOST_STEPS = 200  # five hours, far beyond an ephemeris's life; this bounds the work for a wrong time


def pack(ephemeris: Ephemeris) -> tuple[float, ...]:
    """One ORBIT row."""
    constants = _CONSTANTS[ephemeris.constellation]
    if isinstance(ephemeris, GlonassEphemeris):
        clock = (ephemeris.toe, ephemeris.toe, ephemeris.clock_bias, ephemeris.clock_drift)
        motion = (*ephemeris.position, *ephemeris.velocity, *ephemeris.acceleration)
        return (*clock, *[0.0] * (len(_KEPLER) - len(clock)), *motion, _INTEGRATED, *constants, 0.0)
    beidou = ephemeris.constellation == Constellation.BEIDOU
    form = _GEOSTATIONARY if beidou and ephemeris.prn not in _BEIDOU_INCLINED_PRNS else _USUAL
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
    since_toc = (time - orbit["toc"]) - before
    bias = orbit["af0"] + (orbit["af1"] + orbit["af2"] * since_toc) * since_toc  # IS-GPS-200, 20.3.3.3.3.1
    drift = orbit["af1"] + 2 * orbit["af2"] * since_toc
    if orbit["form"] == _INTEGRATED:  # GLONASS's clock terms include relativity
        x, y, z, vx, vy, vz = _integrate(orbit, since_toc)
        return (x, y, z), (vx, vy, vz), bias, drift
    position, velocity, relativity, relativity_rate = _kepler(orbit, (time - orbit["toe"]) - before)
    return triple(position, 0), triple(velocity, 0), bias + relativity, drift + relativity_rate


@kernel
def _eccentric_anomaly(mean_anomaly: float, e: float) -> float:
    """Kepler's equation, M = E - e sin E, solved by Newton's method."""
    anomaly = mean_anomaly
    for _ in range(_KEPLER_ITERATIONS):
        step = (anomaly - e * math.sin(anomaly) - mean_anomaly) / (1 - e * math.cos(anomaly))
        anomaly -= step
        if abs(step) < _KEPLER_TOLERANCE:
            break
    return anomaly


@kernel
def _kepler(orbit: Array, tk: float) -> tuple[Vector3, Vector3, float, float]:
    """Position, velocity, and the clock's relativistic term with its rate, `tk` seconds after toe.

    This is IS-GPS-200, table 30-II, and its derivative. Without a_dot and delta_n_dot, it is table 20-IV.
    """
    e, reference_axis = float(orbit["eccentricity"]), orbit["sqrt_a"] ** 2
    semi_major_axis = reference_axis + orbit["a_dot"] * tk
    reference_motion = math.sqrt(orbit["mu"] / reference_axis**3) + orbit["delta_n"]
    mean_anomaly = float(orbit["m0"] + (reference_motion + orbit["delta_n_dot"] * tk / 2) * tk)
    eccentric_anomaly = _eccentric_anomaly(mean_anomaly, e)
    sin_e, cos_e = math.sin(eccentric_anomaly), math.cos(eccentric_anomaly)
    eccentric_rate = (reference_motion + orbit["delta_n_dot"] * tk) / (1 - e * cos_e)
    true_anomaly = math.atan2(math.sqrt(1 - e * e) * sin_e, cos_e - e)
    true_rate = eccentric_rate * math.sqrt(1 - e * e) / (1 - e * cos_e)

    # The argument of latitude, the radius and the inclination, with their second harmonic corrections.
    phi = true_anomaly + orbit["omega"]
    sin_2phi, cos_2phi = math.sin(2 * phi), math.cos(2 * phi)
    u = phi + orbit["cus"] * sin_2phi + orbit["cuc"] * cos_2phi
    r = semi_major_axis * (1 - e * cos_e) + orbit["crs"] * sin_2phi + orbit["crc"] * cos_2phi
    i = orbit["i0"] + orbit["idot"] * tk + orbit["cis"] * sin_2phi + orbit["cic"] * cos_2phi
    u_rate = true_rate * (1 + 2 * (orbit["cus"] * cos_2phi - orbit["cuc"] * sin_2phi))
    r_rate = semi_major_axis * e * sin_e * eccentric_rate + orbit["a_dot"] * (1 - e * cos_e)
    r_rate += 2 * true_rate * (orbit["crs"] * cos_2phi - orbit["crc"] * sin_2phi)
    i_rate = orbit["idot"] + 2 * true_rate * (orbit["cis"] * cos_2phi - orbit["cic"] * sin_2phi)

    # The longitude of the ascending node. A geostationary BeiDou satellite's is in an inertial frame.
    earth_rate, is_geostationary = float(orbit["spin"]), orbit["form"] == _GEOSTATIONARY
    node_rate = float(orbit["omega_dot"]) - (0.0 if is_geostationary else earth_rate)
    node = orbit["omega0"] + node_rate * tk - earth_rate * orbit["toe_of_week"]

    # The axes x' and y' of the orbital plane, and its normal.
    sin_node, cos_node, sin_i, cos_i = math.sin(node), math.cos(node), math.sin(i), math.cos(i)
    plane_x = np.array((cos_node, sin_node, 0.0))
    plane_y = np.array((-cos_i * sin_node, cos_i * cos_node, sin_i))
    normal = np.cross(plane_x, plane_y)
    radial = math.cos(u) * plane_x + math.sin(u) * plane_y
    position = r * radial
    angular_velocity = node_rate * _Z_AXIS + i_rate * plane_x + u_rate * normal
    velocity = r_rate * radial + np.cross(angular_velocity, position)

    if is_geostationary:  # BDS-SIS-ICD-B1I, 5.2.4.12
        tilt, earth_turn = _GEOSTATIONARY_TILT * _X_AXIS, -earth_rate * tk * _Z_AXIS
        position = rotated(rotated(position, tilt), earth_turn)
        velocity = rotated(rotated(velocity, tilt), earth_turn) - np.cross(earth_rate * _Z_AXIS, position)

    # F e sqrt(A) sin E, of IS-GPS-200, 20.3.3.3.3.1.
    amplitude = float(-2 * math.sqrt(orbit["mu"]) * e * orbit["sqrt_a"] / SPEED_OF_LIGHT**2)
    return position, velocity, amplitude * sin_e, float(amplitude * cos_e * eccentric_rate)


@kernel
def _integrate(orbit: Array, span: float) -> Array:
    """Position and velocity, by fourth-order Runge-Kutta from the broadcast ones."""
    state = np.array((orbit["x"], orbit["y"], orbit["z"], orbit["vx"], orbit["vy"], orbit["vz"]))
    steps = min(int(abs(span) / _GLONASS_STEP) + 1, _GLONASS_MOST_STEPS)
    h = span / steps
    for _ in range(steps):
        k1 = _derivative(orbit, state)
        k2 = _derivative(orbit, state + h / 2 * k1)
        k3 = _derivative(orbit, state + h / 2 * k2)
        k4 = _derivative(orbit, state + h * k3)
        state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return state


@kernel
def _derivative(orbit: Array, state: Array) -> Array:
    """The equations of motion in ECEF (GLONASS ICD 5.1, A.3.1.2). The Sun's and Moon's pull is broadcast."""
    x, y, z, vx, vy, vz = state
    r_squared, earth_rate = x * x + y * y + z * z, float(orbit["spin"])
    central = float(orbit["mu"]) / (r_squared * math.sqrt(r_squared))
    oblateness = 1.5 * _GLONASS_J2 * _GLONASS_EARTH_RADIUS**2 * central / r_squared
    gravitation = -central - oblateness * (1 - 5 * z**2 / r_squared)
    ax = (gravitation + earth_rate**2) * x + 2 * earth_rate * vy + orbit["ax"]
    ay = (gravitation + earth_rate**2) * y - 2 * earth_rate * vx + orbit["ay"]
    az = (gravitation - 2 * oblateness) * z + orbit["az"]
    return np.array((vx, vy, vz, ax, ay, az))
