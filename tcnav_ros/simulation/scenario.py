"""What can be chosen about a synthetic drive."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.errors import InputError
from tcnav_ros.frames import gpstime
from tcnav_ros.settings import Setting
from tcnav_ros.simulation.streets import SURROUNDINGS

LONGEST = 172_800.0  # s
_NONE = (0.0, 0.0, 0.0)
_START = Setting("start", 0.0, "s", "", 0, LONGEST)
_END = Setting("end", 0.0, "s", "", 0, LONGEST)
_KIND = Setting("kind", "", "", "", choices=tuple(SURROUNDINGS))
_STEP = Setting("step", 0, "ms", "", -20, 20)
_ERROR = Setting("error", 0.0, "deg", "", -180, 180)
_ENU = tuple(Setting(axis, 0.0, "m", "", -5e4, 5e4) for axis in ("east", "north", "up"))
_XYZ = tuple(Setting(axis, 0.0, "m", "", -1e4, 1e4) for axis in "xyz")


def _value(default: Any, unit: str, text: str, *limits: float, choices: tuple[str, ...] = ()) -> Any:
    low, high = limits or (0, 0)
    declaration = Setting("", default, unit, text, low, high, choices)
    return field(default=default, metadata={"declaration": declaration})


def _rows(text: str, *columns: Setting) -> Any:
    return field(default=(), metadata={"columns": columns, "help": text})


# fmt: off
@dataclass(frozen=True)
class Scenario:
    """A drive and its sensors. Times count from the start. Raises InputError for a value out of range."""

    duration: float = _value(120.0, "s", "Length of the drive.", 1, LONGEST)
    start_week: int = _value(2140, "", "GPS week of the start.", 1400, 3000)
    start_tow: float = _value(298_800.0, "s", "GPS time of week of the start.", 0, gpstime.WEEK)
    latitude: float = _value(45.0625, "deg", "Where it starts.", -80, 80)
    longitude: float = _value(7.6625, "deg", "Where it starts.", -180, 180)
    height: float = _value(290.0, "m", "Above the ellipsoid.", -400, 6000)
    heading: float = _value(28.0, "deg", "At the start, clockwise from north.", -360, 360)
    start: str = _value("parked", "", "What the vehicle is doing at first.",
                        choices=("parked", "driving", "turning", "reversing", "backing-out"))
    parked_time: float = _value(20.0, "s", "How long a parked start lasts.", 0, LONGEST)
    route: str = _value("streets", "", "The shape of the way that it takes.",
                        choices=("streets", "highway", "yard", "rows", "shuttle"))
    route_seed: int = _value(0, "", "Picks the route and its buildings.", 0, 2**31 - 1)
    speed: float = _value(11.0, "m/s", "Usual cruising speed.", 0.1, 70)

    gnss_rate: float = _value(1.0, "Hz", "Epochs a second.", 0.1, 50)
    constellations: str = _value("G", "", "Any of the RINEX letters GRECJ.")
    second_band: bool = _value(False, "", "Adds L2, G2, E5b and B3I.")
    elevation_mask: float = _value(7.0, "deg", "Lower satellites are not tracked.", 1, 89)
    antenna_offset: Triple = _value(_NONE, "m", "From the IMU, along its forward-left-up axes.", -100, 100)
    range_noise: tuple[float, float] = _value(
        (0.09, 5600.0), "m^2, m^2 Hz", "White pseudorange variance, as a + b 10^(-C/N0 / 10).", 0, 1e8)
    doppler_noise: tuple[float, float] = _value(
        (0.0004, 25.0), "m^2/s^2, m^2 Hz/s^2", "White range rate variance, likewise.", 0, 1e5)
    atmosphere: bool = _value(True, "", "Ionosphere and troposphere delay the signals.")
    ionosphere_error: float = _value(0.25, "", "Share that the broadcast terms miss, one sigma.", 0, 1)
    satellite_error: float = _value(0.6, "m", "Slow orbit and clock error, one sigma.", 0, 100)
    receiver_bias: float = _value(2.0, "m", "Delay of each signal type against GPS L1, one sigma.", 0, 1000)
    surroundings: str = _value("town", "", "Outside the sectors.", choices=tuple(SURROUNDINGS))
    sectors: tuple[tuple[float, float, str], ...] = _rows("Spans with their own kind.", _START, _END, _KIND)
    outages: tuple[tuple[float, float], ...] = _rows("Spans with no GNSS epoch.", _START, _END)
    carrier_phase: bool = _value(False, "", "The receiver gives carrier phase.")
    slip_rate: float = _value(0.002, "1/s", "Flagged cycle slips of each signal.", 0, 10)
    hidden_slip_rate: float = _value(0.0, "1/s", "Cycle slips that carry no flag.", 0, 10)

    clock_bias: float = _value(30_000.0, "m", "The receiver's clock at the start.", -6e6, 6e6)
    clock_drift: float = _value(40.0, "m/s", "Its rate at the start.", -1000, 1000)
    clock_bias_noise: float = _value(0.1, "m/sqrt(s)", "Random walk of the bias.", 0, 100)
    clock_drift_noise: float = _value(0.2, "m/s/sqrt(s)", "Random walk of the drift.", 0, 2)
    clock_jumps: tuple[tuple[float, int], ...] = _rows("Steps of whole milliseconds.", _START, _STEP)

    imu_rate: float = _value(100.0, "Hz", "Samples a second.", 1, 2000)
    imu_jitter: float = _value(0.0, "", "Spread of the samples, as a share of their interval.", 0, 0.95)
    imu_delay: float = _value(0.0, "s", "By how much all stamps but those of GNSS are late.", -3600, 3600)
    imu_gaps: tuple[tuple[float, float], ...] = _rows("Spans with no IMU sample.", _START, _END)
    mount: Triple = _value(_NONE, "deg", "The IMU's turn about the vehicle's forward-left-up.", -180, 180)
    gyro_noise: float = _value(0.01, "deg/s/sqrt(Hz)", "White noise density.", 0, 10)
    accel_noise: float = _value(300.0, "ug/sqrt(Hz)", "White noise density.", 0, 1e6)
    gyro_bias: float = _value(0.3, "deg/s", "Constant turn-on bias, one sigma.", 0, 20)
    accel_bias: float = _value(8.0, "mg", "Constant turn-on bias, one sigma.", 0, 500)
    gyro_instability: float = _value(30.0, "deg/h", "Gauss-Markov bias, one sigma.", 0, 1e4)
    accel_instability: float = _value(0.5, "mg", "Gauss-Markov bias, one sigma.", 0, 500)
    bias_time: float = _value(300.0, "s", "Correlation time of the Gauss-Markov biases.", 1, 1e6)
    scale_error: float = _value(0.003, "", "Scale error of each axis, one sigma.", 0, 0.2)
    gyro_vibration: float = _value(0.01, "deg/s/sqrt(Hz)", "Further white noise while moving.", 0, 10)
    accel_vibration: float = _value(1000.0, "ug/sqrt(Hz)", "Further white noise while moving.", 0, 1e6)

    wheel_rate: float = _value(0.0, "Hz", "Wheel speeds a second; 0 for none.", 0, 200)
    wheel_scale: float = _value(1.0, "", "Reading over truth.", 0.1, 10)
    wheel_noise: float = _value(0.03, "m/s", "White noise while moving, one sigma.", 0, 10)
    base_rate: float = _value(0.0, "Hz", "Base station epochs a second; 0 for none.", 0, 20)
    base_offset: Triple = _value((900.0, 1200.0, 15.0), "m", "From the start, east-north-up.", -5e4, 5e4)
    base_outages: tuple[tuple[float, float], ...] = _rows("Spans with no corrections.", _START, _END)
    base_changes: tuple[tuple[float, float, float, float], ...] = _rows(
        "Other stations that take over, placed as by base_offset.", _START, *_ENU)
    base_delay: float = _value(0.0, "s", "How late its epochs arrive. Files do not keep this.", 0, 600)
    phase_bias: float = _value(0.0, "cycles", "A receiver's phase delay of each signal type, one sigma.",
                               0, 1e6)
    ionosphere_gradient: float = _value(0.0, "mm/km", "Change of each L1 delay over the ground, one sigma.",
                                        0, 500)
    fixes: str = _value("none", "", "Finished fixes, in place of raw measurements.",
                        choices=("none", "single", "rtk"))
    fix_velocity_noise: float = _value(0.03, "m/s", "White noise of their velocity, one sigma.", 0, 10)

    platform: str = _value("car", "", "What the campaign declares.",
                           choices=("car", "differential", "generic"))
    turn_centre: float = _value(0.0, "m", "How far behind the IMU the vehicle turns about.", -10, 10)
    skids: tuple[tuple[float, float], ...] = _rows("Spans in which wheels spin and slide.", _START, _END)
    wheel_turn_scale: float = _value(0.0, "", "The wheels' yaw rate over truth; 0 for none.", 0, 10)
    compass_rate: float = _value(0.0, "Hz", "Absolute headings a second; 0 for none.", 0, 200)
    compass_noise: float = _value(0.5, "deg", "White noise, one sigma.", 0, 90)
    compass_offset: float = _value(0.0, "deg", "Its mounting, clockwise from forward.", -180, 180)
    compass_errors: tuple[tuple[float, float, float], ...] = _rows(
        "Spans in which it is wrong.", _START, _END, _ERROR)
    odometry_rate: float = _value(0.0, "Hz", "Poses a second from a lidar or camera; 0 for none.", 0, 200)
    odometry_offset: Triple = _value(_NONE, "m", "From the IMU, along its forward-left-up axes.", -100, 100)
    odometry_scale: float = _value(1.0, "", "Its distances over truth.", 0.1, 10)
    odometry_drift: tuple[float, float] = _value(
        (0.01, 0.05), "m/sqrt(m), deg/sqrt(m)", "Random walk of its position and attitude.", 0, 10)
    odometry_jumps: tuple[tuple[float, float, float, float], ...] = _rows(
        "Steps in its frame, as when a loop closes.", _START, *_XYZ)
    odometry_resets: tuple[tuple[float], ...] = _rows("When it starts again from its origin.", _START)

    row_length: float = _value(40.0, "m", "Of each straight of the routes rows and shuttle.", 1, 1e4)
    row_spacing: float = _value(6.0, "m", "Between the straights of the route rows.", 0.1, 1000)
    imu_height: float = _value(0.0, "m", "Of the IMU, over the point that the vehicle tilts about.", -10, 50)
    ruts: tuple[float, float] = _value(
        (0.0, 0.0), "m, deg", "Heave and tilt from rough ground, as root mean squares.", 0, 15)
    swell: tuple[float, float] = _value((0.0, 0.0), "m, deg", "Heave and tilt from waves, likewise.", 0, 15)
    crab: float = _value(0.0, "deg", "How far clockwise of its course the vehicle points.", -180, 180)
    multirotor: bool = _value(False, "", "It holds one heading, and leans into its accelerations.")

    second_rate: float = _value(0.0, "Hz", "Epochs a second of a second receiver; 0 for none.", 0, 50)
    second_offset: Triple = _value((-0.7, 0.0, 0.9), "m", "Its antenna, as by antenna_offset.", -100, 100)
    second_sectors: tuple[tuple[float, float, str], ...] = _rows(
        "Spans in which that antenna alone has other surroundings.", _START, _END, _KIND)
    # fmt: on

    def __post_init__(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            if "columns" in entry.metadata:
                value = _parse_rows(entry.name, value, entry.metadata["columns"])
            else:
                value = replace(entry.metadata["declaration"], key=entry.name).parse(value)
            object.__setattr__(self, entry.name, value)
        letters = self.constellations.upper()
        if not letters or set(letters) - set("GRECJ"):
            raise InputError(f"constellations cannot be {self.constellations!r:.80}; valid: any of GRECJ")
        object.__setattr__(self, "constellations", "".join(each for each in "GRECJ" if each in letters))

    @property
    def start_time(self) -> float:
        """GPS seconds."""
        return gpstime.from_week(self.start_week, self.start_tow)


def _parse_rows(name: str, rows: Any, columns: tuple[Setting, ...]) -> tuple[tuple[Any, ...], ...]:
    form = ", ".join(column.key for column in columns)
    if not _is_list(rows) or not all(_is_list(row) and len(row) == len(columns) for row in rows):
        raise InputError(f"{name} cannot be {rows!r:.80}; valid: a list of [{form}]")
    named = [replace(column, key=f"{name} {column.key}") for column in columns]
    parsed = tuple(tuple(column.parse(cell) for column, cell in zip(named, row, strict=True)) for row in rows)
    if _END in columns and any(row[1] <= row[0] for row in parsed):
        raise InputError(f"{name} has a span that does not end after its start; each is [{form}]")
    return parsed


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | dict | set)


SCENARIOS: dict[str, Scenario] = {
    # The thesis's four sectors (5.1): two deep streets, foliage, and reflective walls.
    "city": Scenario(
        duration=1740.0,
        parked_time=30.0,
        antenna_offset=(0.3, 0.0, 0.9),
        sectors=((260, 380, "canyon"), (620, 740, "canyon"), (980, 1130, "foliage"), (1380, 1480, "glass")),
    ),
    "demo": Scenario(
        duration=150.0,
        parked_time=10.0,
        gnss_rate=5.0,
        constellations="GE",
        antenna_offset=(0.3, 0.0, 0.9),
        sectors=((65, 100, "canyon"),),
        outages=((115, 125),),
    ),
    # Every error is white or Gauss-Markov, with the thesis's light C/N0 model (4.2), for consistency tests.
    "open-sky": Scenario(
        surroundings="open",
        range_noise=(10.0, 150.0**2),
        doppler_noise=(0.01, 25.0),
        ionosphere_error=0.0,
        satellite_error=0.0,
        receiver_bias=0.0,
        accel_noise=1000.0,
        gyro_bias=0.0,
        accel_bias=0.0,
        gyro_instability=50.0,
        accel_instability=1.0,
        scale_error=0.0,
        gyro_vibration=0.0,
        accel_vibration=0.0,
    ),
    "robot": Scenario(
        duration=240.0,
        parked_time=10.0,
        route="yard",
        speed=1.0,
        gnss_rate=5.0,
        constellations="GE",
        antenna_offset=(-0.2, 0.0, 0.5),
        outages=((170, 190),),
        wheel_rate=20.0,
        wheel_scale=1.02,
        wheel_noise=0.01,
        platform="differential",
        turn_centre=0.1,
        skids=((104, 108),),
        wheel_turn_scale=1.15,
    ),
}
SCENARIOS["rtk"] = replace(
    SCENARIOS["demo"],
    second_band=True,
    carrier_phase=True,
    hidden_slip_rate=0.0002,
    range_noise=(0.04, 2000.0),
    base_rate=1.0,
    base_outages=((40, 50),),
    phase_bias=1000.0,
    ionosphere_gradient=1.0,
)

# Working vehicles, with RTK under an open sky. Each has its antenna well away from its IMU.
_AT_WORK = replace(
    SCENARIOS["rtk"], route="rows", surroundings="open", sectors=(), outages=(), base_outages=()
)
SCENARIOS["tractor"] = replace(
    _AT_WORK,
    start="backing-out",
    speed=1.5,
    antenna_offset=(0.8, 0.0, 1.6),
    imu_height=1.2,
    turn_centre=0.5,
    ruts=(0.02, 1.5),
    wheel_rate=10.0,
)
SCENARIOS["mower"] = replace(
    _AT_WORK,
    platform="differential",
    speed=0.5,
    row_length=8.0,
    row_spacing=0.4,
    antenna_offset=(-0.25, 0.1, 0.3),
    imu_height=0.2,
    turn_centre=0.15,
    ruts=(0.01, 1.5),
    wheel_rate=20.0,
    wheel_noise=0.01,
    wheel_turn_scale=1.1,
)
SCENARIOS["boat"] = replace(
    _AT_WORK,
    platform="generic",
    speed=2.5,
    row_length=60.0,
    row_spacing=20.0,
    antenna_offset=(-1.0, 0.4, 2.0),
    imu_height=0.8,
    swell=(0.2, 3.0),
    crab=12.0,
)
SCENARIOS["drone"] = replace(
    _AT_WORK,
    platform="generic",
    speed=6.0,
    row_length=80.0,
    row_spacing=25.0,
    antenna_offset=(-0.1, 0.0, 0.2),
    multirotor=True,
    accel_vibration=4000.0,
    gyro_vibration=0.03,
)
