"""What a column holds, told from its name."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from tcnav_ros.formats.tables import units
from tcnav_ros.formats.tables.units import Units

_BRACKETS = re.compile(r"[\[({]([^\])}]{0,40})[\])}]")
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_]+")
# A name that starts with one of these is about the quantity, and is not the quantity.
_QUALIFIER = re.compile(
    "bias|offset|sd|std|stddev|sigma|var|variance|cov|covariance|err|error|rms|accuracy|uncertainty|free|"
    "gravity|delta|diff|max|min|mag|magnetic|angular|geoid|vertical|north|east|down|up|engine|wind|"
    "lateral|base|target|cmd"
)
_MOST_SOURCE_WORDS = 8  # before a name, as in /vehicle/imu/data/...
_LONGEST_UNIT = 7  # letters, as in `degrees`
_SHORTEST_STEM = 3  # letters before a unit with no mark between; `hm` is not a height in metres


@dataclass(frozen=True)
class Role:
    """A column that a reader looks for."""

    key: str  # its name in the documented form of the table, and under `columns`
    names: tuple[str, ...]  # patterns of other names, without punctuation; the earlier are preferred
    units: Units = units.NO_UNIT
    required: bool = True
    axis: str = ""  # the letter or digit that a pattern must capture, for one of three axes
    read: Callable[[str], float] | None = None  # for cells that are not numbers


@lru_cache(maxsize=4096)
def _parts(name: str) -> tuple[tuple[str, ...], str]:
    """The words of a name, and what it has in brackets."""
    name = unicodedata.normalize("NFKC", name[:200].replace("º", "°"))
    # A bracket may hold the axis, as in accel[x].
    name = re.sub(r"[\[(]([xyzXYZ012])[\])]", r" \1 ", name)
    bracketed = _BRACKETS.findall(name)
    name = _BRACKETS.sub(" ", name).replace("°", " deg ").replace("μ", "u").replace("ω", "omega ")
    return tuple(word.lower() for word in _WORDS.findall(name)), bracketed[-1].strip() if bracketed else ""


def plain(name: str) -> str:
    """A name in lower case, without punctuation or brackets."""
    return "".join(_parts(name)[0])


def stated_unit(role: Role, name: str) -> str:
    """The unit in brackets, or else the last words of a name if they spell one of the role's units."""
    words, bracketed = _parts(name)
    tails = ("".join(words[start:]) for start in range(1, len(words)))
    return bracketed or next((tail for tail in tails if role.units.find(tail)), "")


def match(role: Role, name: str) -> tuple[str, tuple[int, int]] | None:
    """The unit and the rank, the lower the better, of a name such as `IMU::Accel::X [m/s^2]` for a role."""
    words, bracketed = _parts(name)
    for start in range(min(len(words), _MOST_SOURCE_WORDS)):
        if start and _QUALIFIER.fullmatch(words[start - 1]):
            break
        for end in range(len(words), start, -1):
            core, tail = "".join(words[start:end]), "".join(words[end:])
            # After a source, a single letter is too little to go on.
            if start and len(core) < 2:
                continue
            for preference, pattern in enumerate(role.names):
                fit = re.fullmatch(pattern, core)
                on_axis = fit and (not role.axis or any(mark in fit.groups() for mark in role.axis))
                if on_axis and (not tail or role.units.find(tail)):
                    return bracketed or tail, (start, preference)
    return None if bracketed or role.axis else _match_run_together(role, "".join(words))


def _match_run_together(role: Role, name: str) -> tuple[str, tuple[int, int]] | None:
    """A name and its unit in one letter case, as LATDEG is. It ranks below every other match."""
    for preference, pattern in enumerate(role.names):
        for end in range(max(_SHORTEST_STEM, len(name) - _LONGEST_UNIT), len(name)):
            if re.fullmatch(pattern, name[:end]) and role.units.find(name[end:]):
                return name[end:], (_MOST_SOURCE_WORDS, preference)
    return None


def _axis_roles(letter: str, stems: str, indexed: str, quantity: Units) -> tuple[Role, ...]:
    patterns = (
        f"(?:{stems})(?:axis)?([xyz])(?:axis|raw|cal)?|([xyz])(?:axis)?(?:{stems})",
        f"(?:uncal|uncomp|raw)(?:{stems})([xyz])|{indexed}([012])",
    )
    return tuple(Role(letter + axis[0], patterns, quantity, axis=axis) for axis in ("x0", "y1", "z2"))


# a_RS_S_x and w_RS_S_x are EuRoC's names; accelerometer_m_s2[0] and gyro_rad[0] are PX4's.
ACCEL = _axis_roles(
    "a",
    "a|f|(?:lin|linear)?acc(?:l|el|eleration|elerometer)?|specificforce|arss",
    "accelerometerms2",
    units.ACCELERATION,
)
GYRO = _axis_roles(
    "g",
    "g|w|gyr|gyro|gyroscope|omega|as|rate|(?:ang|angular|rot|rotation)(?:rate|vel|velocity)|gyrorotation|wrss",
    "gyrorad",
    units.ANGULAR_RATE,
)
GRAVITY = tuple(Role(f"gravity_{axis}", (f"grav(ity)?{axis}",), units.ACCELERATION, False) for axis in "xyz")
SPEED = Role(
    "speed",
    (
        "(wheel|wheels|odo|odom|odometer|odometry|vehicle|forward|can)(speed|velocity|vel)",
        "speed|spd",
        "velocity|vel|v|vx|(twist)*linearx|wheel",
    ),
    units.SPEED,
)

YAW_RATE = Role("yaw_rate", ("yawrate|turnrate", "(twist)*angularz|wz|omega"), units.ANGULAR_RATE, False)
# "Yaw" is left out: it runs from east in ROS and from north elsewhere.
HEADING = Role("heading_deg", ("heading|azimuth|hdg",), units.ANGLE)

TIME_OF_DAY = Role("time", ("sod|tod|(time|sec|secs|seconds)ofday",), units.TIME)
TIME = Role(
    "time",
    (
        "(gps|gpst|gnss|utc)?(tow|itow|sow|(time|sec|secs|seconds)ofweek|weeksec(ond)?s?)",
        "(gps|gnss|utc|unix|posix|epoch|iso)(time|timestamp|datetime|sec|secs|seconds)|gpst|utc|unix"
        "|(time|timestamp)(gps|gpst|utc|unix)|(gps|utc)unix|(field)?headerstamp"
        "|(millis|nanos|seconds)sincegpsepoch",
        "time|timestamp|stamp|datetime|t|ts",
        "sec|secs|seconds|epoch|date",
        f"second|ss|{TIME_OF_DAY.names[0]}|mjd|millis|micros|ticks?|uptime|elapsed|timefine"
        "|time(since)?(boot|start|startup|poweron)",
    ),
    units.TIME,
)
WEEK = Role("gps_week", ("(gps|gpst|gnss)?(week|wn)(number|num|no)?",), required=False)
_CALENDAR = ("date", "year|yyyy|yy", "month|mon|mm", "day|dd", "hour|hours|hh|hr", "minute|minutes|min|mm")
TIME_PARTS = (  # columns that complete the time
    WEEK,
    *(Role(each.split("|")[0], (each,), required=False) for each in _CALENDAR),
    Role("nanosec", ("nanosec|nsec|nsecs", "nano(second)?s?|ns"), required=False),
    Role("microsec", ("microsec|usec|usecs", "micro(second)?s?|us"), required=False),
    Role("millisec", ("millisec|msec|msecs", "milli(second)?s?|ms"), required=False),
)
