"""The faults of the random drives. Each changes a scenario, or the measurements that it gives."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT, rot_enu_ecef, to_ecef, to_geodetic
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, ImuSample, PositionFix, WheelSpeed
from tcnav_ros.signals import Lock, carrier_frequency


@dataclass(frozen=True)
class Kind:
    """`make(fault, random)` gives new scenario fields if `changes` is None.

    Otherwise it gives a function of a measurement of the type `changes` and the seconds since the fault
    began. That returns the faulty measurement, or None to drop it.
    """

    make: Callable
    needs: str  # imu, wheel, gnss (any source), raw, rtk or fixes
    changes: type | None
    sizes: tuple[float, float]  # the range from which its size is drawn, in the unit that its docstring has
    blames: str  # how the codes of the notices that would name its sensor begin
    permanent: bool
    undetectable: bool  # while it lasts, no filter could tell, so only the recovery from it is judged


@dataclass(frozen=True)
class Fault:
    name: str
    start: float  # s into the drive
    end: float  # infinite if it is permanent
    size: float

    @property
    def kind(self):
        return KINDS[self.name]

    def __str__(self):
        until = "on" if self.end == math.inf else f"to {self.end:g} s"
        return f"{self.name}{f' {self.size:.3g}' if self.size else ''} from {self.start:g} {until}"


KINDS = {}


def kind(needs, changes=None, sizes=(0, 0), *, blames="", permanent=False, undetectable=False):
    def register(make):
        KINDS[make.__name__] = Kind(make, needs, changes, sizes, blames, permanent, undetectable)
        return make

    return register


def _direction(random, dimensions=3):
    vector = np.zeros(3)
    vector[:dimensions] = random.standard_normal(dimensions)
    return vector / np.linalg.norm(vector)


def _with(sample, accel=None, gyro=None):
    accel, gyro = (
        old if new is None else tuple(new.tolist())
        for old, new in ((sample.accel, accel), (sample.gyro, gyro))
    )
    return ImuSample(sample.time, accel, gyro)


# The IMU


@kind("imu", ImuSample, blames="imu")
def imu_gap(fault, random):
    """No samples."""
    return lambda sample, age: None


@kind("imu", ImuSample, (0.03, 0.2), blames="imu", permanent=True)
def scale_error_sets_in(fault, random):
    """Over ten seconds, the gyros or the accelerometers come to read too much by this share."""
    sensor = random.choice(["accel", "gyro"])
    return lambda sample, age: _with(
        sample, **{sensor: np.array(getattr(sample, sensor)) * (1 + fault.size * min(age / 10, 1))}
    )


@kind("imu", ImuSample, (3, 15), blames="imu")
def gyro_saturates(fault, random):
    """Rates are clipped at this many deg/s."""
    limit = math.radians(fault.size)
    return lambda sample, age: _with(sample, gyro=np.clip(sample.gyro, -limit, limit))


@kind("imu", ImuSample, (0.3, 2), blames="imu", permanent=True)
def thermal_ramp(fault, random):
    """The gyro's bias moves by this many deg/s in a minute, and the accelerometer's by 20 mg for each."""
    gyro, accel = math.radians(fault.size) * _direction(random), 0.2 * fault.size * _direction(random)
    return lambda sample, age: _with(sample, sample.accel + accel * age / 60, sample.gyro + gyro * age / 60)


@kind("imu", ImuSample, (2, 10), blames="imu")
def mount_rattles(fault, random):
    """The IMU swings on a loose bracket by up to this many degrees, and then seats itself again."""
    axis, span = _direction(random), fault.end - fault.start
    frequency = math.tau * random.uniform(1, 4)

    def angle(age):
        return (
            math.radians(fault.size)
            * math.sin(math.pi * age / span) ** 2
            * (1 + math.sin(frequency * age))
            / 2
        )

    def change(sample, age):
        rot_imu_body = Rotation.from_rotvec(-angle(age) * axis).as_matrix()
        swing = (angle(age + 1e-4) - angle(age - 1e-4)) / 2e-4 * axis
        return _with(sample, rot_imu_body @ sample.accel, rot_imu_body @ sample.gyro + swing)

    return change


@kind("imu", ImuSample, (0.3, 2), blames="imu")
def vibration_aliases(fault, random):
    """A motor near the sampling rate shows as a slow false acceleration of this many m/s^2."""
    direction, frequency = _direction(random), math.tau * random.uniform(0.05, 0.5)
    return lambda sample, age: _with(
        sample, sample.accel + fault.size * math.sin(frequency * age) * direction
    )


@kind("imu", ImuSample, blames="imu")
def imu_repeats_itself(fault, random):
    """The driver sends its last reading again and again, with fresh stamps."""
    first = {}
    return lambda sample, age: first.setdefault("sample", sample)._replace(time=sample.time)


# The wheels


@kind("wheel", WheelSpeed, (0.2, 1), blames="wheel")
def wheel_slips(fault, random):
    """In mud, the wheel overruns the ground by up to this share, in surges."""
    return lambda reading, age: reading._replace(speed=reading.speed * (1 + fault.size * math.sin(age) ** 2))


@kind("wheel", WheelSpeed, blames="wheel")
def encoder_drops_out(fault, random):
    """The wheel reads zero."""
    return lambda reading, age: reading._replace(speed=0.0)


# The sky


@kind("gnss")
def tunnel(fault, random):
    """No GNSS at all."""
    return {"outages": ((fault.start, fault.end),)}


@kind("gnss")
def deep_street(fault, random):
    """The simulator's own tall buildings."""
    return {"sectors": ((fault.start, fault.end, str(random.choice(["canyon", "glass"]))),)}


class _Satellites:
    """Picks `count` of the satellites in the first epoch that it sees, and finds their rows in later ones."""

    def __init__(self, count, random):
        self._count, self._random, self._chosen = count, random, None

    def rows(self, signals):
        """For each signal, its satellite's index among the chosen, or -1."""
        numbers = (signals["constellation"].astype(int) * 100 + signals["prn"]).tolist()
        if self._chosen is None:
            shuffled = self._random.permutation(sorted(set(numbers))).tolist()
            self._chosen = {number: index for index, number in enumerate(shuffled[: self._count])}
        return np.array([self._chosen.get(number, -1) for number in numbers])


def _wavelengths(signals):
    rows = signals[["constellation", "band", "channel"]].tolist()
    return SPEED_OF_LIGHT / np.array([carrier_frequency(*row) for row in rows])


@kind("raw", GnssEpoch, (3, 6))
def few_satellites(fault, random):
    """Only this many satellites are left, rounded down."""
    satellites = _Satellites(int(fault.size), random)
    return lambda epoch, age: replace(epoch, signals=epoch.signals[satellites.rows(epoch.signals) >= 0])


@kind("raw", GnssEpoch, (5, 40))
def reflections_come_and_go(fault, random):
    """Five satellites are each heard by reflection half of the time, up to this many metres long."""
    satellites = _Satellites(5, random)
    extra, period = fault.size * random.uniform(0.3, 1, 5), random.uniform(3, 10, 5)

    def change(epoch, age):
        signals = epoch.signals.copy()
        index = satellites.rows(signals)
        reflected = (index >= 0) & (age % period[index] < period[index] / 2)
        signals["pseudorange"] += reflected * extra[index]
        signals["cn0"] -= 5 * reflected
        signals["phase"][reflected] = np.nan
        return replace(epoch, signals=signals)

    return change


@kind("raw", GnssEpoch, (0.2, 3))
def satellite_clock_runs_off(fault, random):
    """One satellite's code, phase and Doppler agree on a false rate of this many m/s, at the rover alone."""
    satellites, rate = _Satellites(1, random), fault.size * random.choice([-1, 1])

    def change(epoch, age):
        signals = epoch.signals.copy()
        rates, wavelengths = rate * (satellites.rows(signals) >= 0), _wavelengths(signals)
        signals["pseudorange"] += rates * age
        signals["phase"] += rates * age / wavelengths
        signals["doppler"] -= rates / wavelengths
        return replace(epoch, signals=signals)

    return change


@kind("raw", GnssEpoch, (8, 16))
def interference(fault, random):
    """Every signal is this many dB weaker, and as much noisier. The weakest lose their carrier."""

    def change(epoch, age):
        signals = epoch.signals.copy()
        signals["cn0"] -= fault.size
        weakness = 10 ** (-signals["cn0"] / 10)
        signals["pseudorange"] += random.normal(0, np.sqrt(2000 * weakness))
        signals["doppler"] += random.normal(0, np.sqrt(25 * weakness)) / _wavelengths(signals)
        signals["phase"][signals["cn0"] < 30] = np.nan
        return replace(epoch, signals=signals[signals["cn0"] >= 22])

    return change


@kind("rtk", GnssEpoch, (1, 6))
def half_cycle_slips(fault, random):
    """This many satellites slip by half a cycle on the first band. Only the start is flagged, or nothing."""
    satellites, is_flagged = _Satellites(int(fault.size), random), random.random() < 0.5

    def change(epoch, age):
        signals = epoch.signals.copy()
        slipped = (satellites.rows(signals) >= 0) & (signals["band"] == 1)
        signals["phase"][slipped] += 0.5
        if is_flagged and age < 1:
            signals["lock"][slipped] |= int(Lock.SLIP)
        return replace(epoch, signals=signals)

    return change


# The base


@kind("rtk", BaseEpoch, blames="base")
def base_falls_silent(fault, random):
    """No corrections."""
    return lambda epoch, age: None


@kind("rtk", BaseEpoch, (0.5, 5), blames="base")
def base_misstates_its_place(fault, random):
    """The base's stated position is this many metres off, while its antenna stays where it was."""
    direction = _direction(random, 2)

    def change(epoch, age):
        shift = fault.size * direction @ rot_enu_ecef(to_geodetic(epoch.position_ecef))
        return replace(epoch, position_ecef=tuple((epoch.position_ecef + shift).tolist()))

    return change


# Finished fixes


def _moved(fix, shift_enu):
    position = to_ecef(fix.geodetic) + shift_enu @ rot_enu_ecef(np.array(fix.geodetic))
    return replace(fix, geodetic=tuple(to_geodetic(position).tolist()))


@kind("fixes", PositionFix, (0.02, 0.2), blames="fix", undetectable=True)
def fixes_drift_away(fault, random):
    """They drift at this many m/s with their stated accuracy unchanged, and then snap back."""
    velocity = fault.size * _direction(random, 2)
    return lambda fix, age: _moved(fix, velocity * age)


@kind("fixes", PositionFix, (1, 30), blames="fix")
def fixes_jump(fault, random):
    """They are this many metres off, with their stated accuracy unchanged."""
    shift = fault.size * _direction(random, 2)
    return lambda fix, age: _moved(fix, shift)


@kind("fixes", PositionFix, (10, 500), blames="fix")
def wild_fixes(fault, random):
    """One fix in five is this many metres off, each in a direction of its own."""
    return lambda fix, age: _moved(fix, fault.size * _direction(random)) if random.random() < 0.2 else fix


@kind("fixes", PositionFix, blames="fix")
def fixes_freeze(fault, random):
    """The driver sends its last fix again and again, with fresh stamps."""
    first = {}
    return lambda fix, age: replace(first.setdefault("fix", fix), time=fix.time)
