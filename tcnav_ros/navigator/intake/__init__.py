"""Intake: screens measurements as they arrive, and turns them into events in order and on one clock."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, get_args

from tcnav_ros import measurements as kinds
from tcnav_ros.antennas import Antennas
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.corrections import SatelliteCorrections
from tcnav_ros.navigator.estimates import Snapshot
from tcnav_ros.navigator.events import Break, Event
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.intake.fixes import FixIntake
from tcnav_ros.navigator.intake.gnss import GnssIntake
from tcnav_ros.navigator.intake.imu import ImuIntake
from tcnav_ros.navigator.intake.readings import ReadingIntake
from tcnav_ros.navigator.intake.timeline import Timeline
from tcnav_ros.navigator.plugins import Plugins


class Intake:
    """IMU samples go to `take_samples`. Any other measurement goes to `takers[type(measurement)]`.

    Each also takes `prior`, the latest estimate, and returns the events that the measurement completes.
    """

    def __init__(self, plugins: Plugins, log: FaultLog) -> None:
        self.line = line = Timeline(log)
        self.imu, self.readings = ImuIntake(line, log), ReadingIntake(line, log)
        self.gnss, self.fixes = GnssIntake(plugins, line, log), FixIntake(line, log)
        self.takers: dict[type, Callable[[Any, Snapshot | None], Sequence[Event]]] = {
            kinds.GnssEpoch: partial(self._offer, self.gnss),
            kinds.SecondEpoch: self.gnss.add_second,
            kinds.BaseEpoch: self.gnss.add_base,
            Antennas: self.gnss.add_antennas,
            **dict.fromkeys(get_args(SatelliteCorrections), self.gnss.add_corrections),
            kinds.PositionFix: partial(self._offer, self.fixes),
            **dict.fromkeys(get_args(kinds.NavigationData), self.gnss.add_navigation),
            **dict.fromkeys(get_args(kinds.Reading), self.readings.add),
        }

    def _offer(self, source: GnssIntake | FixIntake, epoch: Any, prior: Snapshot | None) -> Sequence[Event]:
        self.line.offered_at = self.line.now
        return source.add(epoch, prior)

    def configure(self, plugins: Plugins) -> None:
        self.line.max_delay = plugins.settings["timing.max_delay"]
        for part in (self.imu, self.readings, self.gnss, self.fixes):
            part.configure(plugins)

    def reset(self) -> Break:
        """Forget the clocks, the order of messages, and any epochs that are held back."""
        self.gnss.early.clear()
        self.gnss.second.release()
        return self.line.rewind()

    def take_samples(self, samples: Array, due: float, prior: Snapshot | None) -> tuple[Sequence[Event], int]:
        """Take one or more leading samples, up to the first at or after the time `due`.

        Returns their events, and how many samples were taken.
        """
        early = self.gnss.early
        taken = self.imu.follow(samples, -math.inf if early else due, prior)
        events, count = ((taken,), len(taken.rows)) if taken else (self.imu.add(samples[0], prior), 1)
        return [*events, *self.gnss.release(self.line.now, prior)] if early else events, count

    def finish(self, prior: Snapshot | None) -> Sequence[Event]:
        """At the end of the data, release the epochs that were held back."""
        return [*self._release_unconfirmed(prior), *self.gnss.second.release()]

    def _release_unconfirmed(self, prior: Snapshot | None) -> Sequence[Event]:
        """The epochs that waited for their time to be confirmed."""
        if self.gnss.early:
            return self.gnss.release(math.inf, prior)
        source, held = self.fixes if self.line.takes_fixes else self.gnss, self.line.epochs.held
        if prior or not held or held[0][0] < self.line.epochs.latest:
            return ()
        return [event for each in self.line.epochs.release() for event in source.take(each, None)]
