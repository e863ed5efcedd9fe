"""A Kalman filter on GNSS alone: the tight model, with a motion model in place of the IMU."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import gravity_at
from tcnav_ros.gnss.receiver import copied
from tcnav_ros.inertial.samples import ACCEL, COLUMNS, window
from tcnav_ros.layout import POSITION, VELOCITY, block
from tcnav_ros.navigator.estimates import FilterStatus, Snapshot, Update, Verdict
from tcnav_ros.navigator.estimator import start
from tcnav_ros.navigator.estimator.hypothesis import Hypothesis, fuse_epoch
from tcnav_ros.navigator.estimator.model import lead
from tcnav_ros.navigator.estimator.smoother import History, Recorder
from tcnav_ros.navigator.events import Clocks, RawEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.plugins import Plugins
from tcnav_ros.numerics.vectors import norm, scaled, triple
from tcnav_ros.settings import Settings

_NO_IMU = {
    "filter": "ekf",
    "gnss.antenna_offset": (0.0, 0.0, 0.0),
    "timing.offset_sigma": 0.0,
    "imu.gyro_scale": 0.0,
    "aiding.plugins": "",
}
_CODE_ONLY = {"phase.enabled": False, "rtk.enabled": False}
_OPINION_PERIOD = 1.9  # s
_LONGEST_GAP = 60.0  # s
_DRIFT = 0.05  # sqrt(s): position noise for each m/s, as reflected Doppler errs with the speed
_VERTICAL = 0.3  # of the horizontal acceleration


class GnssOnlyFilter:
    """While it leads, it takes every epoch. As a second opinion it takes code and Doppler every 2 s.

    It runs on the receiver's own time, so nothing that befalls the host's clock reaches it.
    """

    def __init__(self, log: FaultLog, history: History | None) -> None:
        self._log, self._history, self._leads = log, history, True
        self._hypothesis: Hypothesis | None = None
        self._status, self._tag = FilterStatus(), -math.inf

    def configure(self, settings: Settings) -> None:
        self._settings, self._plugins = settings.changed(_NO_IMU), dict[bool, Plugins]()
        if self._hypothesis:
            self._hypothesis.configure(self._in_use())

    def stop(self) -> None:
        self.end_smoothing()
        self._hypothesis = None

    def end_smoothing(self) -> None:
        """Hand the smoother's history over, as the fusion may go on with it."""
        if self._hypothesis and self._hypothesis.recorder:
            self._hypothesis.recorder.end()
            self._hypothesis.recorder, state = None, self._hypothesis.state
            state.lagged = np.zeros((len(state.x), 0))

    def fuse(self, epoch: RawEpoch, clocks: Clocks, *, leads: bool) -> Update | None:
        if not len(epoch.corrected.ranges) or not (leads or abs(epoch.tag - self._tag) > _OPINION_PERIOD):
            return None
        if (self._leads and not leads) or not 0 < epoch.tag - self._tag < _LONGEST_GAP:
            self.stop()  # the second opinion has no use for the phase's states
        self._leads, was_leading = leads, self._leads
        epoch = epoch.but(epoch.tag, copied(epoch.signals), epoch.corrected)
        if (own := self._hypothesis or self._start(epoch)) is None:
            return None
        if leads and not was_leading:
            own.configure(self._in_use())
        if leads and self._history and not own.recorder:
            own.recorder = Recorder(self._history)
        state, self._tag = own.state, epoch.tag
        span = max(epoch.tag + lead(state) - state.time, 0.0)
        state.density[block(POSITION)] = (_DRIFT * own.speed) ** 2
        _propagate(
            state.x, state.covariance, state.lagged, state.decay, state.density, state.blocks["_accel"], span
        )
        state.time += span
        own.prepare(epoch)
        if own.recorder:
            own.recorder.before_update(state)
        update, self._status = fuse_epoch([own], epoch, self._still, self._status)
        own.record(self._status, (0.0, 0.0, 0.0), clocks.of_gps())
        own.model.remember(state, epoch, self._still)
        if not own.is_finite():
            self._hypothesis = None
        return update if self._hypothesis else None

    def obey(self, verdict: Verdict) -> None:
        if verdict.restart:
            self.stop()
        elif self._hypothesis:
            self._hypothesis.obey(verdict)

    def snapshot(self) -> Snapshot | None:
        """Its state's time is GPS time."""
        return (
            self._hypothesis.snapshot(self._status) if self._hypothesis and self._status.satellites else None
        )

    def _in_use(self) -> Plugins:
        """Its own, since noise models learn."""
        if self._leads not in self._plugins:
            self._plugins[self._leads] = Plugins(self._settings.changed({} if self._leads else _CODE_ONLY))
        return self._plugins[self._leads]

    def _start(self, epoch: RawEpoch) -> Hypothesis | None:
        if (fix := epoch.solve()) is None:
            return None
        plugins = self._in_use()
        state = start.placed(epoch.tag, fix, plugins.settings)
        state.time += lead(state)
        state.density[:] = 0.0
        state.add(
            "_accel",
            self._settings["gnss_only.accel_sigma"],
            lasts=self._settings["gnss_only.accel_time"],
            size=3,
        )
        level = np.zeros((1, COLUMNS))
        level[0, ACCEL : ACCEL + 3] = scaled(gravity_at(fix.position.vector), -1.0)
        self._still, self._status = window(level, 0.0, 0.0), FilterStatus(is_inertial=False)
        self._hypothesis = Hypothesis(state, epoch, plugins, self._log, None)
        return self._hypothesis


@kernel
def _move(matrix: Array, kept: Array, at: int, dt: float) -> None:
    """In place: matrix = transition @ matrix."""
    for j in range(matrix.shape[1]):
        for i in range(3):
            mean = matrix[at + i, j] * (1 + kept[at]) / 2
            matrix[POSITION + i, j] += (matrix[VELOCITY + i, j] + mean * dt / 2) * dt
            matrix[VELOCITY + i, j] += mean * dt
    for i in range(len(matrix)):
        if kept[i] != 1:
            for j in range(matrix.shape[1]):
                matrix[i, j] *= kept[i]


@kernel
def _propagate(
    x: Array, covariance: Array, lagged: Array, decay: Array, density: Array, at: int, span: float
) -> None:
    """Singer's model: the acceleration, which stands from `at`, is a Gauss-Markov process."""
    size, steps = len(x), max(math.ceil(2 * span * decay[at]), 1)
    dt, kept, column = span / steps, np.empty(size), np.empty((size, 1))
    up = scaled(triple(x, POSITION), 1 / norm(triple(x, POSITION)))
    for i in range(size):
        kept[i], column[i, 0] = math.exp(-decay[i] * dt), x[i]
    starts, shares = (at, VELOCITY, POSITION), (1.0, dt, dt * dt / 2)  # of a jerk, after dt
    for _ in range(steps):
        _move(column, kept, at, dt)
        _move(lagged, kept, at, dt)
        _move(covariance, kept, at, dt)
        for i in range(size):
            for j in range(i):
                covariance[i, j], covariance[j, i] = covariance[j, i], covariance[i, j]
        _move(covariance, kept, at, dt)
        for i in range(size):
            if not at <= i < at + 3:
                covariance[i, i] += density[i] * dt
        for i in range(3):
            for j in range(3):
                noise = density[at] * dt * (1.0 * (i == j) - (1 - _VERTICAL**2) * up[i] * up[j])
                for a in range(3):
                    for b in range(3):
                        covariance[starts[a] + i, starts[b] + j] += (
                            noise * shares[a] * shares[b] / (a + b + 1)
                        )
    for i in range(size):
        x[i] = column[i, 0]
