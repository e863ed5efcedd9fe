"""Units, as campaigns and column names spell them."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass

from tcnav_ros.errors import InputError
from tcnav_ros.inertial.conventions import ACCEL_UNITS

DEGREE = math.pi / 180


def _key(spelling: str) -> str:
    text = unicodedata.normalize("NFKC", spelling.replace("º", "°")).lower()
    text = text.replace("°", "deg").replace("μ", "u").replace("per", "")
    text = re.sub(r"[-−]1\b", "", text)  # rad s^-1
    text = re.sub(r"(s)ec(?:ond)?s?|(m)et(?:er|re)s?|(deg)rees?|(rad)ians?", r"\1\2\3\4", text)
    return re.sub(r"[^a-z0-9]", "", text)


@dataclass(frozen=True, eq=False)
class Units:
    """The units of one quantity: for each name, its size in SI and its other spellings."""

    table: dict[str, tuple[float, str]]

    def find(self, spelling: str) -> str | None:
        """The name of the unit that is spelled this way, if there is one."""
        key = _key(spelling)
        fits = (name for name, (_, others) in self.table.items() if key in (_key(name), *others.split()))
        return next(fits, None)

    def size(self, name: str) -> float:
        return self.table[name][0]

    @property
    def sizes(self) -> dict[str, float]:
        return {name: size for name, (size, _) in self.table.items()}

    def declared(self, key: str, spelling: object) -> str | None:
        """The name of a unit that a campaign gives under `key`."""
        if spelling is None:
            return None
        if (name := self.find(str(spelling))) is None:
            raise InputError(f"{key}: {spelling!r} is not one of {', '.join(self.table)}")
        return name


ACCELERATION = Units(
    {
        "m/s^2": (ACCEL_UNITS["m/s^2"], "mss mps2 mpss ms2s msq mssquared"),
        "g": (ACCEL_UNITS["g"], "gs"),
        "mg": (ACCEL_UNITS["mg"], "millig"),
        "ft/s^2": (ACCEL_UNITS["ft/s^2"], "ftss fps2"),
    }
)
ANGULAR_RATE = Units(
    {
        "rad/s": (1.0, "radps rs"),
        "deg/s": (DEGREE, "dps degps ds"),
        "mrad/s": (1e-3, "mradps"),
        "mdeg/s": (DEGREE / 1000, "mdps"),
        "deg/h": (DEGREE / 3600, "deghr dph"),
    }
)
SPEED = Units(
    {
        "m/s": (1.0, "mps"),
        "km/h": (1 / 3.6, "kph kmph kmhr"),
        "mph": (0.44704, "mih"),
        "kn": (1852 / 3600, "kt kts knot knots"),
        "cm/s": (0.01, "cmps"),
        "mm/s": (0.001, "mmps"),
    }
)
_PREFIXES = {"ms": (1e-3, "millis milli"), "us": (1e-6, "micros micro"), "ns": (1e-9, "nanos nano")}
TIME = Units({"s": (1.0, ""), **_PREFIXES, "d": (86_400.0, "days")})
ANGLE = Units(
    {"deg": (DEGREE, "dd degn dege degs decimaldeg dms"), "rad": (1.0, ""), "degE7": (DEGREE / 1e7, "e7")}
)
LENGTH = Units(
    {"m": (1.0, "msl amsl mmsl mamsl masl"), "cm": (0.01, ""), "mm": (0.001, ""), "ft": (0.3048, "feet")}
)
NO_UNIT = Units({})


def ticks_per_second(tick: object) -> float:
    """The rate of a clock from its tick, such as `ms`, `0.1 ms` or `1e-4`, or as it is, such as `10 kHz`."""
    fit = re.fullmatch(
        r"(\d{0,9}\.?\d{1,15}(?:[eE]-?\d\d?)?)? *(?:([kKM]?)[hH]z|(.*))", str(tick).strip(), re.S
    )
    number, unit = (float(fit[1] or 1), TIME.find(fit[3] or "s")) if fit else (0.0, None)
    if not (fit and fit[0] and number and unit):
        raise InputError(f"time_unit: {tick!r:.60} is no tick such as s, ms, us, ns, 0.1 ms or 32768 Hz")
    hertz = {"": 1, "k": 1e3, "K": 1e3, "M": 1e6}.get(fit[2])
    return float(f"{number * hertz if hertz else 1 / (number * TIME.size(unit)):.15g}")
