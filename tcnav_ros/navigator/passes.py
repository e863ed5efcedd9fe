"""Smoothing: the same engine goes over the recording again, with what the pass before has learnt.

A backward pass alone can only move the forward estimates. It cannot hold an integer from before it was found,
or start with a heading that only later motion showed. So each pass is reviewed from its end to its start, and
the next one begins with that hindsight. The last pass's history is then smoothed.
"""

from __future__ import annotations

import copy
from array import array
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.calibration import Calibration
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.hindsight.faults import FaultySatellites, JumpSearch, Span
from tcnav_ros.hindsight.headings import HeadingCarry
from tcnav_ros.hindsight.integers import CarryBack, KnownIntegers
from tcnav_ros.hindsight.record import Hindsight
from tcnav_ros.hindsight.search import find_integers, stretches
from tcnav_ros.hindsight.spool import Spool
from tcnav_ros.layout import POSITION, VELOCITY
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, ImuSamples, Measurement
from tcnav_ros.navigator.estimator.smoother import Convert, History, Progress
from tcnav_ros.rtk.fixing import MIN_INDEPENDENT, independent_satellites
from tcnav_ros.rtk.known import PhaseEpoch
from tcnav_ros.settings import Settings
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import Health, Solution

MOST_PASSES = 3  # each takes nearly as long as two runs with no smoothing
# Notices that say how the estimate fared, and so are void if a later pass did without them.
_SETTLED_BY_HINDSIGHT = ("rtk_no_fix", "rtk_wrong_fix", "position_reset")
_NEW_FIXES = 0.01  # the share of the epochs with a base that another pass must be able to fix
_REVIEW_SHARE, _PASS_SHARE = 0.08, 0.65  # of the work that is left, when a review and a pass are done
_MOTION = slice(POSITION, VELOCITY + 3)


class Pass(NamedTuple):
    """A forward pass that has ended."""

    history: History
    convert: Convert
    calibration: Calibration | None
    health: Health


class Journal:
    """The calls that a Navigator was given, to be made again on another."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._calls: Spool[tuple[str, Any]] = Spool(chunk_size=256)
        self._in_memory: list[tuple[Any, ...]] = []  # settings may hold what cannot be written to disk

    def add(self, measurement: object) -> None:
        """Its arrays are copied, as the caller is free to fill them again."""
        if isinstance(measurement, ImuSamples):
            measurement = ImuSamples(np.array(measurement.rows))
        elif isinstance(measurement, GnssEpoch | BaseEpoch):
            measurement = replace(measurement, signals=copy.copy(measurement.signals))
        if isinstance(measurement, Measurement | ImuSamples):
            self._calls.append(("add", measurement))

    def call(self, method: str, *arguments: object) -> None:
        self._calls.append((method, len(self._in_memory)))
        self._in_memory.append(arguments)

    def settings_for(self, hindsight: Hindsight) -> Settings:
        """Those that a later pass starts with. Its forward solutions go unused, so it makes few."""
        exclusions = f"{self._settings['gnss.exclude']}, {hindsight.exclusions}"
        return self._settings.changed({"output.rate": 1.0, "gnss.exclude": exclusions})

    def replay(self, navigator: Any, progress: Progress) -> None:
        for count, (method, argument) in enumerate(self._calls):
            if method == "add":
                navigator.add(argument)
            else:
                getattr(navigator, method)(*self._in_memory[argument])
            progress(count / len(self._calls))

    def close(self) -> None:
        self._calls.close()


class Smoothing:
    """The passes after the first. `run_again` makes one, into the history that it is given."""

    def __init__(
        self, first: Pass, run_again: Callable[[History, Progress], Pass], settings: Mapping[str, Any]
    ) -> None:
        self._first, self._run_again, self._settings = first, run_again, settings
        self.passes, self.health = 1, first.health
        self._searched: list[Array] = []  # KNOWN_ARC rows, from the search that follows the first pass

    def solutions(self, progress: Progress) -> Iterator[Solution]:
        def part(start: float, end: float) -> Progress:
            return lambda share: progress(start + share * (end - start))

        last, done = self._first, 0.0
        with ExitStack() as open_history:
            while self.passes < MOST_PASSES:
                # Whether another pass will follow is not yet known, so each takes a share of what is left.
                reviewed, passed = done + (1 - done) * _REVIEW_SHARE, done + (1 - done) * _PASS_SHARE
                hindsight, done = self._next_hindsight(_Review(last, part(done, reviewed))), reviewed
                if hindsight is None:
                    break
                open_history.close()
                history = History(1 / self._settings["output.rate"], hindsight)
                last = self._run_again(open_history.enter_context(closing(history)), part(reviewed, passed))
                self.passes, done = self.passes + 1, passed
            self.health = _with_hindsight(self._first.health, last.health, self.passes)
            yield from last.history.smoothed(last.convert, part(done, 1.0))

    def _next_hindsight(self, review: _Review) -> Hindsight | None:
        """For another pass. None if that would only repeat the one under review."""
        if not review.marks:
            return None
        used = review.history.hindsight
        is_turned = _imu_yaw(review.calibration) != _imu_yaw(used.calibration)
        if self.passes == 1:
            self._searched, astray = review.search(self._settings), review.astray
            exclusions = review.faulty.rules()
        else:
            # A jump that is still there was no fault of GNSS, which is then trusted again.
            astray = [
                each for each in used.astray if not any(_overlap(each, other) for other in review.astray)
            ]
            if len(astray) == len(used.astray) and not is_turned and not review.gains_fixes():
                return None
            exclusions = used.exclusions
        return Hindsight(
            KnownIntegers([review.carried, *self._searched]),
            () if is_turned else tuple(review.headings),  # those were of the IMU's other axes
            review.calibration,
            tuple(astray),
            exclusions,
        )


class _Review:
    """What a pass shows when it is gone through from its end."""

    def __init__(self, finished: Pass, progress: Progress) -> None:
        self.history, self.calibration = finished.history, finished.calibration
        self.marks = self._based = 0
        self.faulty = FaultySatellites()
        self._unfixed = array("q")  # indices of `History.phases`, from the last
        integers, jumps, runs = CarryBack(), JumpSearch(), list[HeadingCarry]()
        signals = None
        for (state, step, kept, phases_at), error, is_end in self.history.backward(progress):
            self.marks, status = self.marks + 1, step.status
            if is_end:
                runs.append(HeadingCarry())
            if status.is_inertial:
                runs[-1].add(state, kept, error, step.gyro, status.heading_valid, status.at_rest)
                jumps.add(state.time, (state.x[_MOTION] + error[_MOTION]).tolist())
            if phases_at is not None:
                integers.add(phases := self.history.phases[phases_at])
                self._based += 1
                if not phases.is_fixed:
                    self._unfixed.append(phases_at)
            # With a base, the phase of a satellite whose code is off may be needed for the integers.
            if status.signals is not signals and status.carrier is Carrier.NONE:
                self.faulty.add(state.time + step.clocks.to_gps, signals := status.signals)
        self.headings = [heading for run in runs if (heading := run.start())]
        self.carried, self.astray = integers.arcs(), jumps.astray

    def search(self, settings: Mapping[str, Any]) -> list[Array]:
        """KNOWN_ARC rows for each stretch that stays float even with the integers that are carried back."""
        known = KnownIntegers([self.carried])
        floating = (epoch for epoch in self._unfixed_epochs() if not _can_fix(epoch, known))
        gradient, failure_rate = settings["rtk.ionosphere"] * 1e-6, settings["rtk.failure_rate"]
        return [find_integers(stretch, gradient, failure_rate) for stretch in stretches(floating)]

    def gains_fixes(self) -> bool:
        """Whether the integers that are now known would fix epochs that those known before did not."""
        now, before = KnownIntegers([self.carried]), self.history.hindsight.integers
        gained = sum(_can_fix(epoch, now) and not _can_fix(epoch, before) for epoch in self._unfixed_epochs())
        return gained > _NEW_FIXES * self._based

    def _unfixed_epochs(self) -> Iterator[PhaseEpoch]:
        return (self.history.phases[index] for index in reversed(self._unfixed))


def _imu_yaw(calibration: Calibration | None) -> float:
    return calibration.imu_yaw if calibration else 0.0


def _overlap(one: Span, other: Span) -> bool:
    return one.start < other.end and other.start < one.end


def _can_fix(epoch: PhaseEpoch, known: KnownIntegers) -> bool:
    is_known = np.isin(epoch.ranges["key"], known.at(epoch.tag)["key"])
    return independent_satellites(epoch.ranges, is_known) >= MIN_INDEPENDENT


def _with_hindsight(first: Health, last: Health, passes: int) -> Health:
    """The first pass's account of the sensors, as later passes start with their faults allowed for."""
    void = set(_SETTLED_BY_HINDSIGHT) - {each.code for each in last.faults}
    faults = {each.code: each for each in (*last.faults, *first.faults) if each.code not in void}
    return Health(
        tuple(each for each in first.notices if each.code not in void),
        tuple(faults.values()),
        {**first.counters, "passes": passes},
    )
