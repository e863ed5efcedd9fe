"""A Kalman filter on GNSS alone: the tight model, with a motion model in place of the IMU."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.aiding.antenna import STILL
from tcnav_ros.gnss.receiver import copied
from tcnav_ros.inertial.motion import Singer
from tcnav_ros.inertial.samples import COLUMNS
from tcnav_ros.navigator.estimates import FilterStatus, Snapshot, Update, Verdict
from tcnav_ros.navigator.estimator import start
from tcnav_ros.navigator.estimator.hypothesis import Hypothesis, fuse_epoch
from tcnav_ros.navigator.estimator.model import lead
from tcnav_ros.navigator.estimator.smoother import History, Recorder
from tcnav_ros.navigator.events import Clocks, RawEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.plugins import GnssPlugins
from tcnav_ros.settings import Settings

_CHECK_PERIOD = 1.9  # s: just under 2, so that every second epoch at 1 Hz is taken
_LONGEST_GAP = 60.0  # s without an epoch, after which the motion model knows nothing
_NO_SAMPLES = np.empty((0, COLUMNS))


class GnssOnlyFilter:
    """While it leads, it takes every epoch. As a check on the fusion, it takes code and Doppler every 2 s.

    It runs on the receiver's own time, so nothing that befalls the host's clock reaches it.
    """

    def __init__(self, log: FaultLog, history: History | None) -> None:
        self._log, self._history, self._leads = log, history, True
        self._hypothesis: Hypothesis | None = None
        self._status, self._tag = FilterStatus(), -math.inf

    def configure(self, settings: Settings) -> None:
        self._settings, self._plugins = settings, dict[bool, GnssPlugins]()
        if self._hypothesis:
            self._hypothesis.configure(self._in_use())

    def stop(self) -> None:
        self.end_smoothing()
        self._hypothesis = None

    def end_smoothing(self) -> None:
        """Hand the smoother's history over, as the fusion may go on with it."""
        if self._hypothesis and self._hypothesis.recorder:
            self._hypothesis.recorder.end()
            self._hypothesis.recorder = None
            self._hypothesis.state.start_lag(np.zeros(0, np.int64))

    def fuse(self, epoch: RawEpoch, clocks: Clocks, *, leads: bool) -> Update | None:
        if not len(epoch.corrected.ranges) or not (leads or abs(epoch.tag - self._tag) > _CHECK_PERIOD):
            return None
        if (self._leads and not leads) or not 0 < epoch.tag - self._tag < _LONGEST_GAP:
            self.stop()  # the check has no use for the phase's states
        self._leads, was_leading = leads, self._leads
        epoch = epoch.with_changes(epoch.tag, copied(epoch.signals), epoch.corrected)
        if (own := self._hypothesis or self._start(epoch)) is None:
            return None
        if leads and not was_leading:
            own.configure(self._in_use())
        if leads and self._history and not own.recorder:
            own.recorder = Recorder(self._history)
        state, self._tag = own.state, epoch.tag
        state.advance(_NO_SAMPLES, epoch.tag + lead(state))
        own.prepare(epoch)
        if own.recorder:
            own.recorder.before_update(state)
        update, self._status = fuse_epoch([own], epoch, STILL, self._status)
        own.record(self._status, (0.0, 0.0, 0.0), clocks.of_gps())
        own.model.remember(state, epoch, STILL)
        if not own.is_finite():
            self._hypothesis = None
        return update if self._hypothesis else None

    def apply(self, verdict: Verdict) -> None:
        if verdict.restart:
            self.stop()
        elif self._hypothesis:
            self._hypothesis.apply(verdict)

    def snapshot(self) -> Snapshot | None:
        """Its state's time is GPS time."""
        return (
            self._hypothesis.snapshot(self._status) if self._hypothesis and self._status.satellites else None
        )

    def _in_use(self) -> GnssPlugins:
        if self._leads not in self._plugins:
            self._plugins[self._leads] = GnssPlugins(self._settings, uses_phase=self._leads)
        return self._plugins[self._leads]

    def _start(self, epoch: RawEpoch) -> Hypothesis | None:
        if (fix := epoch.solve()) is None:
            return None
        plugins = self._in_use()
        state = start.placed(epoch.tag, fix, plugins.settings, Singer)
        state.time += lead(state)
        self._status = FilterStatus(is_inertial=False)
        self._hypothesis = Hypothesis(state, epoch, plugins, self._log, None)
        return self._hypothesis
