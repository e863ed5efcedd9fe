"""A barometer's pressures, in messages and in tables."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from tcnav_ros.aiding.barometer import BAROMETER
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.ros.fields import IMU_FRAME, Builder, time_of
from tcnav_ros.formats.sensors.declaration import SensorFormat, TopicSearch
from tcnav_ros.formats.tables.names import Role
from tcnav_ros.formats.tables.sensors import TimedTable, si_blocks
from tcnav_ros.formats.tables.units import Units
from tcnav_ros.measurements import Pressure

FLUID_PRESSURE = "sensor_msgs/msg/FluidPressure"

_UNITS = Units(
    {
        "Pa": (1.0, "pascal pascals nm2"),
        "hPa": (100.0, "hectopascal hectopascals mbar mbars mb millibar millibars"),
        "kPa": (1000.0, "kilopascal kilopascals"),
        "bar": (1e5, "bars"),
        "inHg": (3386.389, ""),
        "mmHg": (133.3224, "torr"),
        "psi": (6894.757, "psia"),
    }
)
_PRESSURE = Role(
    "pressure",
    (
        "(baro|barometer|barometric|air|atmospheric|ambient|static|abs|absolute|fluid)(pressure|press|pres)"
        "|(pressure|press)(abs|absolute)",
        "pressure|press|pres",
        "baro|barometer|p",
    ),
    _UNITS,
)


def decode_pressure(message: Any, arrival: float | None) -> list[Pressure]:
    sigma = math.sqrt(message.variance) if 0 < message.variance < math.inf else 0.0
    return [Pressure(time_of(message, arrival), message.fluid_pressure, sigma)]


def encode_pressure(build: Builder, reading: Pressure) -> Any:
    header = build.header(reading.time, IMU_FRAME)
    return build.make(
        FLUID_PRESSURE,
        header=header,
        fluid_pressure=float(reading.pressure),
        variance=float(reading.sigma**2),
    )


@dataclass(frozen=True)
class BarometerTable(TimedTable):
    """A campaign's `barometer`."""

    ROLES: ClassVar = {"pressure_unit": (_PRESSURE,)}
    pressure_unit: str | None = None


def read_pressures(table: BarometerTable, near: float, log: ReadLog) -> Iterator[Pressure]:
    """The pressures in order of time. `near` is the first GNSS time."""
    for block in si_blocks(table, near, log):
        yield from (Pressure(time, pressure) for time, pressure in block.tolist())


FORMAT = SensorFormat(
    BAROMETER,
    topic="pressure",
    message_types=(FLUID_PRESSURE,),
    make_decoder=lambda mounts: decode_pressure,
    encode=encode_pressure,
    search=TopicSearch(
        names=r"/pressure$",
        types=(FLUID_PRESSURE,),
        # A pitot tube, a depth sensor and a tyre's gauge have the same type.
        excluded_names=r"(?i)diff|pitot|airspeed|depth|water|t[iy]re|brake|hydraulic",
    ),
    table=BarometerTable,
    read_table=read_pressures,
)
