"""What must hold on any drive. Each property gives the ways in which a drive breaks it, in words."""

import math
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tcnav_ros.measurements import BaseEpoch, GnssEpoch, NavigationData, PositionFix
from tcnav_ros.navigator import Navigator
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import Mode

RISK = 0.005  # the share of solutions that may be beyond their level, or wrongly fixed
FIXED_WITHIN = 0.3  # m: what `fixed` promises, of the error and of the level
RECOVERY = 30.0  # s after a fault, from when it must have left no trace
_GRACE = 5.0  # s after an undetectable fault, for the filter to see that it is over
_LONGEST_SILENCE = 3.0  # s without a solution, while GNSS alone has them
_LATENCY = 0.1  # s after an epoch, by when the fused solutions have used it
# Two sound filters differ by chance, so one is worse than another only beyond this factor and a margin.
_CHANCE = 1.5
_MARGINS = {"rtk": 0.1, "rtk fixes": 0.1, "no base": 1.0, "plain fixes": 1.0}  # m
_SIGMAS_IN_A_LEVEL = 5.5
_SENSORS = ("imu", "wheel", "base", "fix")  # the codes of notices that blame one begin with its name
# These say what the Navigator waits for or has done, and blame no sensor and no setting.
_BLAMELESS = {
    *("no_heading", "no_gnss", "no_imu", "no_ephemeris", "few_satellites", "coasting"),
    *("contradicted", "position_reset", "restarts", "rtk_no_fix", "rtk_wrong_fix"),
}
_CRASHES = {"internal_error", "not_finite"}


@dataclass(frozen=True)
class Run:
    """One pass through a Navigator. Each array has a value for each solution."""

    elapsed: np.ndarray  # s into the drive
    error: np.ndarray  # m, horizontal, from the IMU's true place
    height_error: np.ndarray  # m
    level: np.ndarray  # m
    fixed: np.ndarray
    without_imu: np.ndarray
    without_heading: np.ndarray
    notices: dict  # for each code, when it was first seen (s) and its message


def navigate(drive, measurements, settings):
    solutions, notices = [], {}
    with closing(Navigator(settings)) as navigator:

        def listen(time):
            health = navigator.health()
            for each in (*health.notices, *health.faults):
                notices.setdefault(each.code, (time - drive.start_time, each.message))

        for measurement in measurements:
            solutions += navigator.add(measurement)
            if isinstance(measurement, GnssEpoch | PositionFix):
                listen(measurement.time)
        solutions += navigator.finish()
        listen(drive.start_time + drive.scenario.duration)

    def column(value, dtype=float):
        return np.array([value(each) for each in solutions], dtype)

    time = column(lambda each: each.time)
    truth = drive.truth(time)
    error_ecef = column(lambda each: each.position_ecef).reshape(-1, 3) - truth.position_ecef
    east, north, up = np.einsum("nij,nkj,nk->in", truth.rot_enu_body, truth.rot_ecef_body, error_ecef)
    return Run(
        elapsed=time - drive.start_time,
        error=np.hypot(east, north),
        height_error=up,
        level=column(lambda each: each.protection_level),
        fixed=column(lambda each: each.carrier == Carrier.FIXED, bool),
        without_imu=column(lambda each: each.mode == Mode.GNSS, bool),
        without_heading=column(lambda each: not each.heading_valid, bool),
        notices=notices,
    )


class Trial:
    """A random drive, and the runs of it that the properties compare. Each is made when first needed."""

    def __init__(self, case, settings=None):
        self.case, self._settings = case, {**case.settings, **(settings or {})}
        self.drive, self.measurements = case.build()
        self.margin = _MARGINS[case.source]
        self.faults_end = max((each.end for each in case.faults), default=math.inf)

    @cached_property
    def fused(self):
        """With every sensor."""
        return navigate(self.drive, self.measurements, self._settings)

    @cached_property
    def alone(self):
        """With GNSS alone. Its errors are from the IMU's place too, so they include the lever arm."""
        gnss = GnssEpoch | BaseEpoch | PositionFix | NavigationData
        return navigate(self.drive, [m for m in self.measurements if isinstance(m, gnss)], self._settings)

    @cached_property
    def fresh(self):
        """With every sensor, started when the last fault ends."""
        start = self.drive.start_time + self.faults_end
        later = [each for each in self.measurements if isinstance(each, NavigationData) or each.time >= start]
        return navigate(self.drive, later, self._settings)

    def judged(self, run):
        """Which solutions lie outside the faults that no filter could detect."""
        judged = np.ones(len(run.elapsed), bool)
        for fault in self.case.faults:
            if fault.kind.undetectable:
                judged &= (run.elapsed < fault.start) | (run.elapsed > fault.end + _GRACE)
        return judged


def _too_many(run, broken, among, what):
    """One solution is let pass, as the permitted share of a short drive is less than one."""
    broken = broken & among
    if broken.sum() > max(RISK * among.sum(), 1):
        first, last = run.elapsed[broken][[0, -1]]
        yield (
            f"{broken.sum() / among.sum():.1%} {what}, from {first:.0f} to {last:.0f} s, "
            f"up to {run.error[broken].max():.2f} m off"
        )


def honest(trial):
    """The level bounds the error, and `fixed` keeps its promise."""
    run = trial.fused
    judged = trial.judged(run)
    yield from _too_many(run, run.error > run.level, judged, "beyond the level")
    yield from _too_many(run, run.fixed & (run.error > FIXED_WITHIN), judged, "wrongly fixed")
    if (wide := run.fixed & (run.level >= FIXED_WITHIN)).any():
        yield f"{wide.sum()} fixed with a level of up to {run.level[wide].max():.2f} m"


def no_worse_than_gnss(trial):
    """Adding sensors makes the position no worse than GNSS alone gives, beyond the lever arm."""
    fused, alone = trial.fused, trial.alone
    judged = trial.judged(alone)
    times = alone.elapsed[judged]
    following = np.minimum(np.searchsorted(fused.elapsed, times + _LATENCY), len(fused.elapsed) - 1)
    if (silent := np.abs(fused.elapsed[following] - times) > _LONGEST_SILENCE).any():
        yield f"no solution from {times[silent][0]:.0f} s, where GNSS alone has one"
    ours, theirs = np.percentile(fused.error[following], 95), np.percentile(alone.error[judged], 95)
    arm = math.hypot(*trial.case.scenario.antenna_offset[:2])
    if ours > max(_CHANCE * theirs, theirs + arm) + trial.margin:
        yield f"p95 is {ours:.2f} m, and {theirs:.2f} m from GNSS alone"


def recovers(trial):
    """Half a minute after the faults end, the result is as good as that of a filter started at their end."""
    if trial.faults_end == math.inf:
        return
    for name, margin in (("error", trial.margin), ("level", _SIGMAS_IN_A_LEVEL * trial.margin / 2)):
        ours, theirs = (
            np.median(getattr(run, name)[run.elapsed >= trial.faults_end + RECOVERY])
            for run in (trial.fused, trial.fresh)
        )
        if not ours <= _CHANCE * theirs + margin:
            yield f"the {name} stays {ours:.2f} m, and a fresh filter's is {theirs:.2f} m"


def one_point(trial):
    """Every mode describes the IMU's place. Where heading is unknown, the level covers the lever arm."""
    run = trial.fused
    unsure = (run.without_imu | run.without_heading) & trial.judged(run)
    yield from _too_many(
        run, run.error > run.level, unsure, "of those with no IMU or heading beyond the level"
    )
    precise = run.without_imu & (run.level < FIXED_WITHIN) & trial.judged(run)
    if precise.sum() > 1 and abs(offset := np.median(run.height_error[precise])) > FIXED_WITHIN:
        yield f"the height is {offset:+.2f} m off in mode gnss"


def blames_fairly(trial):
    """A sound drive raises no notice that blames anything, and a faulty one blames no sound sensor."""
    guilty = {each.kind.blames for each in trial.case.faults}
    for code, (elapsed, _) in trial.fused.notices.items():
        sensor = code.partition("_")[0]
        is_unfair = sensor in _SENSORS and sensor not in guilty if guilty else code not in _BLAMELESS
        if is_unfair or code in _CRASHES:
            yield f"{code} at {elapsed:.0f} s"


PROPERTIES = {
    each.__name__: each for each in (honest, no_worse_than_gnss, recovers, one_point, blames_fairly)
}


def breaches(trial):
    """For each property that the drive breaks, how it does."""
    found = {name: ", and ".join(judge(trial)) for name, judge in PROPERTIES.items()}
    return {name: how for name, how in found.items() if how}
