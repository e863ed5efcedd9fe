"""A barometer. It measures changes of height, and GNSS calibrates all the rest.

    pressure altitude = height + offset + step + port * speed^2 / 2g
    d(offset)/dt      = drift + scale * rate of climb

`drift` is the weather's. `scale` is the share by which the air is colder than the standard atmosphere.
`port` is the share of the dynamic pressure that the airflow sucks from the sensor's housing.
`step` is what a gust, a tunnel or a fan adds for a while.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from statistics import median
from typing import Any

import numpy as np

from tcnav_ros.aiding.interface import Aid, Motion
from tcnav_ros.aiding.sensor import ReadingType, Sensor
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.filters import Observation
from tcnav_ros.filters.likelihoods import StudentT
from tcnav_ros.frames.earth import geodetic_of
from tcnav_ros.frames.geodesy import STANDARD_GRAVITY
from tcnav_ros.inertial.alignment import local_axes
from tcnav_ros.inertial.blocks import Block
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import POSITION, VELOCITY, block
from tcnav_ros.measurements import Pressure
from tcnav_ros.numerics.vectors import triple
from tcnav_ros.solution import Level, Notice

# The troposphere of the International Standard Atmosphere (ISO 2533).
_SEA_LEVEL_PRESSURE = 101_325.0  # Pa
_SEA_LEVEL_TEMPERATURE = 288.15  # K
_LAPSE_RATE = 0.0065  # K/m
_GAS_CONSTANT = 287.05287  # J/(kg K), of dry air

_MAX_PRESSURE = 2e5  # Pa: twice an atmosphere
_UNITS = {"Pa": 1.0, "hPa": 100.0, "kPa": 1000.0}  # that a driver may have sent, in Pa
_MAX_WEATHER_OFFSET = 1300.0  # m: the record low at sea level, 870 hPa, reads so much too high

# m. It starts as good as unknown, and wanders with turbulence, ventilation and the sensor's warming.
_OFFSET = Block("barometer_offset", sigma=1000.0, walk=0.15, reported=True)
# m/s: 1.7 hPa an hour, as a front passes.
_DRIFT = Block("barometer_drift", sigma=0.004, correlation_time=3600.0, reported=True)
# 15 K from the standard temperature, which changes between day and night.
_SCALE = Block("barometer_scale", sigma=0.05, correlation_time=6 * 3600.0)
# A pressure coefficient, which holds until a window or a vent is moved.
_PORT = Block("barometer_port", sigma=0.2, correlation_time=1800.0)
# m. It is exactly zero but between a jump and the return from it.
_STEP = Block("barometer_step")
_NOISE_TIME = 2.0  # s for which an eddy lasts, so that readings within it count as one

# In sigmas of the innovation. A step that noise starts ends a reading or two later and does no harm, but one
# that is missed or ended too soon is taken for a climb. So steps start readily, and end reluctantly.
_STEP_SIGMAS, _RETURN_SIGMAS = 3.0, 1.0
_NAMED_STEP = 3.0  # m, about 35 Pa: a smaller step may be noise, and raises no notice
_MAX_PREDICTION_RATIO = 3.0  # of the prediction's sigma to one update's. Beyond it, the height has been reset
_MIN_CLIMB = 0.1  # m/s: about 1 Pa/s, at which any working barometer's reading changes
_MAX_RESOLUTION = 12.0  # m: even a log of whole hPa changes within this


def pressure_altitude(pressure: float) -> float:
    """The height (m) at which the standard atmosphere has this pressure (Pa)."""
    exponent = _GAS_CONSTANT * _LAPSE_RATE / STANDARD_GRAVITY
    return _SEA_LEVEL_TEMPERATURE / _LAPSE_RATE * (1 - math.pow(pressure / _SEA_LEVEL_PRESSURE, exponent))


class Barometer(Aid):
    """It holds the height while GNSS cannot.

    A reading that jumps is not merely left out. In a tunnel the height's uncertainty would grow until the
    jump looked plausible, and it would then be taken for a climb. It is estimated at once, as a step.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._likelihood = StudentT(settings)
        self._height_at_change = math.nan  # m, when the reading last changed

    def prepare(self, state: State, motion: Motion) -> None:
        if _OFFSET.name in state.blocks:
            _propagate_offset(state, motion.span)
        elif Pressure in motion.readings:
            for declared in (_OFFSET, _DRIFT, _SCALE, _PORT, _STEP):
                state.declare(declared)
        if observation := self.observe(state, motion):
            self._follow_jumps(state, observation)

    def _follow_jumps(self, state: State, observation: Observation) -> None:
        """Start or end a step, or learn the offset anew, so that no jump is taken for a climb."""
        offset_at, step_at = state.blocks[_OFFSET.name], state.blocks[_STEP.name]
        residual, row, noise = observation.residual[0], observation.jacobian[0], observation.variance[0]
        predicted = row @ state.covariance @ row
        if predicted > _MAX_PREDICTION_RATIO**2 * noise * observation.repeats:
            # After a reset of the position, the old offset would bring back the height that was given up.
            state.restart(offset_at, state.x[offset_at] + state.x[step_at] + residual, _OFFSET.sigma)
            state.restart(step_at, 0.0, 0.0)
            return
        step, stepless_row = state.x[step_at] + residual, row.copy()
        stepless_row[step_at] = 0.0
        if abs(step) < _RETURN_SIGMAS * math.sqrt(stepless_row @ state.covariance @ stepless_row + noise):
            state.restart(step_at, 0.0, 0.0)
        elif abs(residual) > _STEP_SIGMAS * math.sqrt(predicted + noise):
            state.restart(step_at, step, _OFFSET.sigma)
            if abs(step) > _NAMED_STEP:
                text = "The pressure jumped, as in a gust or a tunnel. The jump is not taken for a climb."
                self.notice = Notice("barometer_step", Level.OK, text)

    def observe(self, state: State, motion: Motion) -> Observation | None:
        readings = motion.readings.get(Pressure)
        if not readings:
            return None
        up, velocity = local_axes(state)[2], state.x[block(VELOCITY)]
        height = geodetic_of(triple(state.x, POSITION))[2]
        if self._is_stuck(motion, height, float(up @ velocity)):
            return None
        reading = median(each.pressure for each in readings)
        if (unit := self._unit_of(reading, height, _sigma_along(state, up))) is None:
            return None
        altitude = pressure_altitude(reading * unit)
        noise = max(self.settings["barometer.sigma"], readings[-1].sigma * unit)  # Pa
        sigma = altitude - pressure_altitude(reading * unit + noise)

        age = state.time - median(each.time for each in readings)
        offset_at, step_at, port_at = (state.blocks[each.name] for each in (_OFFSET, _STEP, _PORT))
        velocity_head = velocity @ velocity / (2 * STANDARD_GRAVITY)  # the dynamic pressure, in m of air
        predicted = height - age * (up @ velocity)
        predicted += state.x[offset_at] + state.x[step_at] + state.x[port_at] * velocity_head
        jacobian = np.zeros((1, len(state.x)))
        jacobian[0, block(POSITION)] = up
        jacobian[0, block(VELOCITY)] = state.x[port_at] * velocity / STANDARD_GRAVITY - age * up
        jacobian[0, [offset_at, step_at, port_at]] = 1.0, 1.0, velocity_head

        interval = readings[-1].time - motion.earlier.get(Pressure, readings[0]).time
        repeats = max(_NOISE_TIME / max(interval, motion.span), 1.0)
        return Observation(
            np.array([altitude - predicted]), jacobian, np.array([sigma**2]), self._likelihood, repeats
        )

    def _unit_of(self, reading: float, height: float, height_sigma: float) -> float | None:
        """The size (Pa) of the unit in which the reading is the air's pressure at this height, if any is."""
        for name, size in _UNITS.items():
            if abs(pressure_altitude(reading * size) - height) < _MAX_WEATHER_OFFSET + 3 * height_sigma:
                if name != "Pa":
                    text = f"The pressure is in {name}, and is converted. Give it in Pa."
                    self.notice = Notice("barometer_unit", Level.WARN, text)
                return size
        text = (
            f"A pressure of {reading:.6g} Pa is not the air's at {height:.0f} m up, and is left out. "
            "Check its unit, and that the sensor is absolute and not differential."
        )
        self.notice = Notice("barometer_implausible", Level.WARN, text)
        return None

    def _is_stuck(self, motion: Motion, height: float, climb: float) -> bool:
        """Whether it repeats one value while the height changes, as a coarse sensor also does for a while."""
        earlier = motion.earlier.get(Pressure)
        if earlier is None or any(each.pressure != earlier.pressure for each in motion.readings[Pressure]):
            self._height_at_change = height
            return False
        if abs(height - self._height_at_change) > _MAX_RESOLUTION:
            text = f"The pressure is stuck at {earlier.pressure:.6g}, and is left out. Check its sensor."
            self.notice = Notice("barometer_stuck", Level.WARN, text)
            return True
        return abs(climb) > _MIN_CLIMB


def _propagate_offset(state: State, span: float) -> None:
    """Move the offset by the weather's drift, and by the scale's share of the climb, over `span` (s)."""
    at, climb = state.blocks[_OFFSET.name], local_axes(state)[2] @ state.x[block(VELOCITY)] * span
    transition = np.zeros((1, len(state.x)))
    transition[0, [at, state.blocks[_DRIFT.name], state.blocks[_SCALE.name]]] = 1.0, span, climb
    state.x[at] = transition[0] @ state.x
    state.derive(slice(at, at + 1), transition)


def _sigma_along(state: State, direction: Array) -> float:
    """Of the position (m)."""
    return math.sqrt(max(direction @ state.covariance[block(POSITION), block(POSITION)] @ direction, 0.0))


def _is_possible(reading: Pressure) -> bool:
    return 0 < reading.pressure < _MAX_PRESSURE and 0 <= reading.sigma < _MAX_PRESSURE


BAROMETER = Sensor(
    name="barometer",
    readings=(ReadingType(Pressure, "A pressure", "pressures", _is_possible),),
    models={"barometer": Barometer},
)
