"""A Kalman filter on GNSS alone: the tight model, with a motion model in place of the IMU."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.aiding.antenna import STILL
from tcnav_ros.inertial.motion import Singer
from tcnav_ros.inertial.samples import COLUMNS
from tcnav_ros.navigator.estimates import FilterStatus, Snapshot
from tcnav_ros.navigator.estimator import start
from tcnav_ros.navigator.estimator.bank import Bank, Judge
from tcnav_ros.navigator.estimator.hypothesis import Hypothesis
from tcnav_ros.navigator.estimator.model import lead
from tcnav_ros.navigator.estimator.smoother import History, Recorder
from tcnav_ros.navigator.events import Clocks, GnssOnlySolution, RawEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.plugins import GnssPlugins
from tcnav_ros.numerics.copies import copied_records
from tcnav_ros.settings import Settings

_CHECK_PERIOD = 1.9  # s: just under 2, so that every second epoch at 1 Hz is taken
_LONGEST_GAP = 60.0  # s without an epoch, after which the motion model knows nothing
_CONSISTENT = 0.5  # the share of pseudoranges, and of Doppler, that must agree with it for its word to count
_NO_SAMPLES = np.empty((0, COLUMNS))


class GnssOnlyFilter:
    """While it leads, it takes every epoch. As a check on the fusion, it takes code and Doppler every 2 s.

    It runs on the receiver's own time, so nothing that befalls the host's clock reaches it.
    """

    def __init__(self, log: FaultLog, history: History | None, judge: Judge) -> None:
        self._log, self._history, self._judge, self._leads = log, history, judge, True
        self._bank: Bank | None = None
        self._tag, self._unheard = -math.inf, FaultLog()

    def configure(self, settings: Settings) -> None:
        self._settings, self._plugins = settings, dict[bool, GnssPlugins]()
        for each in self._bank.hypotheses if self._bank else ():
            each.configure(self._in_use())

    def stop(self) -> None:
        self.end_smoothing()
        self._bank = None

    def end_smoothing(self) -> None:
        """Hand the smoother's history over, as the fusion may go on with it."""
        if self._bank and self._bank.leader.recorder:
            self._bank.leader.recorder.end()
            for each in self._bank.hypotheses:
                each.recorder = None
                each.state.start_lag(np.zeros(0, np.int64))

    def fuse(self, epoch: RawEpoch, clocks: Clocks, *, leads: bool) -> GnssOnlySolution | None:
        """None if it did not take the epoch."""
        if not len(epoch.corrected.ranges) or not (leads or abs(epoch.tag - self._tag) > _CHECK_PERIOD):
            return None
        if (self._leads and not leads) or not 0 < epoch.tag - self._tag < _LONGEST_GAP:
            self.stop()  # the check has no use for the phase's states
        self._leads, was_leading = leads, self._leads
        epoch = epoch.with_changes(epoch.tag, copied_records(epoch.signals), epoch.corrected)
        if (bank := self._bank or self._start(epoch)) is None:
            return None
        # What befalls a mere check is no news to the user.
        self._tag, bank.log = epoch.tag, self._log if leads else self._unheard
        time = epoch.tag + lead(bank.leader.state)
        for each in bank.hypotheses:
            if leads and not was_leading:
                each.configure(self._in_use())
            if leads and self._history and not each.recorder:
                each.recorder = Recorder(self._history)
            each.state.advance(_NO_SAMPLES, time)
        bank.prepare(epoch)
        for each in bank.hypotheses:
            each.before_update()
        update = bank.fuse(STILL, self._judge)
        bank.settle(STILL, clocks.of_gps())
        if not bank.leader.is_finite():
            self._bank = None
            return None
        outcome = update.outcome
        return GnssOnlySolution(outcome.position, outcome.variance, outcome.agreement > _CONSISTENT)

    def snapshot(self) -> Snapshot | None:
        """Its state's time is GPS time."""
        return self._bank.snapshot() if self._bank and self._bank.status.satellites else None

    def _in_use(self) -> GnssPlugins:
        if self._leads not in self._plugins:
            self._plugins[self._leads] = GnssPlugins(self._settings, uses_phase=self._leads)
        return self._plugins[self._leads]

    def _start(self, epoch: RawEpoch) -> Bank | None:
        if (fix := epoch.solve()) is None:
            return None
        plugins = self._in_use()
        state = start.placed(epoch.tag, fix, plugins.settings, Singer)
        state.time += lead(state)
        first = Hypothesis(state, epoch, plugins, self._log, None)
        self._bank = Bank(first, FilterStatus(is_inertial=False), self._log)
        return self._bank
