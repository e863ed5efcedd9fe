"""The wheels, as a sensor: their speed and their yaw rate."""

from __future__ import annotations

from tcnav_ros.aiding.road import WheelOdometer
from tcnav_ros.aiding.sensor import ReadingType, Sensor
from tcnav_ros.aiding.wheel_turning import WheelTurning
from tcnav_ros.measurements import WheelSpeed, WheelYawRate

# Both limits admit a reading in the wrong unit, so that the later checks can name that fault.
_MAX_SPEED = 200.0  # m/s
_MAX_YAW_RATE = 1e4  # rad/s

WHEEL = Sensor(
    name="wheel",
    readings=(
        ReadingType(WheelSpeed, "A wheel speed", "wheel_speeds", lambda each: abs(each.speed) < _MAX_SPEED),
        ReadingType(
            WheelYawRate, "A wheel yaw rate", "wheel_yaw_rates", lambda each: abs(each.rate) < _MAX_YAW_RATE
        ),
    ),
    models={"wheel": WheelOdometer, "wheel.yaw_rate": WheelTurning},
)
