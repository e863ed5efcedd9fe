"""When the fusion runs: epochs wait here for the IMU to reach them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from tcnav_ros.inertial.samples import TIME
from tcnav_ros.navigator.estimates import Snapshot
from tcnav_ros.navigator.estimator.buffers import TICK, Job, Readings, Samples
from tcnav_ros.navigator.events import Clocks, Epoch
from tcnav_ros.navigator.faults import FaultLog

_MOST_WAITING = 512  # epochs
_LOOK_BACK = 1.5  # s of IMU samples that the fusion reads before its own time
_EARLY = 0.03  # s by which an epoch may be ahead of the IMU, so that the solution at its own time has it
_STALL = 3.0  # s that the output may run ahead of a worker, beyond `max_delay`, before it waits


class Scheduler:
    """It gives `run` a job when one is due: in a worker thread, if it has one, while the output goes on."""

    def __init__(self, run: Callable[[Job], Snapshot | None], log: FaultLog) -> None:
        self._run, self._log = run, log
        self.imu, self.readings = Samples(), Readings()
        self.snapshot: Snapshot | None = None
        self.wake_at = -math.inf  # the IMU time at which `work` has something to do
        self.spacing = 0.0  # s; epochs that follow a queued one sooner are shed
        self._fused_until = self._queued_at = -math.inf
        self._waiting: deque[Epoch] = deque()
        self._worker: ThreadPoolExecutor | None = None
        self._running: Future[Snapshot | None] | None = None

    def configure(self, max_delay: float, background: bool) -> None:
        self.settle()
        if self._worker:
            self._worker.shutdown()
        self._max_delay, self._worker = (
            max_delay,
            ThreadPoolExecutor(1, "tcnav-filter") if background else None,
        )

    def queue(self, epoch: Epoch) -> None:
        if self.spacing and epoch.time - self._queued_at < self.spacing:
            self._log.counters["gnss_shed"] += 1
            return
        if len(self._waiting) == _MOST_WAITING:
            self._waiting.popleft()
            self._log.counters["gnss_not_fused"] += 1
        self._waiting.append(epoch)
        self.wake_at, self._queued_at = -math.inf, epoch.time

    def work(self, clocks: Clocks, *, to_the_end: bool = False) -> None:
        """Do what has become due by the newest IMU sample."""
        if not len(self.imu):
            return
        now = self.imu.rows.item(-1, TIME)
        if self._running is not None:
            stalled = self.snapshot is not None and now - self._fused_until > self._max_delay + _STALL
            if not (self._running.done() or stalled or to_the_end):
                return
            self.settle()
        lead, waiting, epochs = self.snapshot.lead if self.snapshot else 0.0, self._waiting, []
        while waiting and waiting[0].time + lead <= now + _EARLY:
            epochs.append(waiting.popleft())
        until = -math.inf
        if self.snapshot is not None and (to_the_end or not epochs):
            ticks = math.floor((now - self._max_delay - self._fused_until) / TICK + 1e-6)
            until = now if to_the_end else self._fused_until + ticks * TICK if ticks > 0 else until
        if epochs or until > self._fused_until:
            if self._worker and not to_the_end:
                job = Job(self.imu.needed(), list(self.readings), epochs, until, clocks)
                self._running, self.wake_at = self._worker.submit(self._run, job), -math.inf
                return
            self._take(self._run(Job(self.imu.rows, self.readings, epochs, until, clocks)))
        if self.snapshot is None:
            self._forget(now - self._max_delay - 2 * _LOOK_BACK)
            self.wake_at = now + 1
        else:
            lead, self.wake_at = self.snapshot.lead, self._fused_until + self._max_delay + TICK
        if waiting:
            self.wake_at = min(self.wake_at, waiting[0].time + lead - _EARLY)

    def settle(self) -> None:
        """Wait for the worker."""
        running, self._running = self._running, None
        if running is not None:
            self._take(running.result())

    def catch_up(self, clocks: Clocks) -> None:
        """Wait for the worker, and for what came due meanwhile: a job of epochs, then one that coasts."""
        for _ in range(2):
            if self._running is not None:
                self.settle()
                self.work(clocks)
        self.settle()

    def stop(self, keep_after: float, keeps_epochs: bool) -> None:
        """Wait for the worker, and forget its result and the samples up to `keep_after`."""
        running, self._running = self._running, None
        if running is not None:
            running.exception()
        self.snapshot, self.wake_at = None, -math.inf
        self._fused_until = self._queued_at = -math.inf
        self._waiting = deque(each for each in self._waiting if keeps_epochs and each.time > keep_after)
        self.imu.keep(keep_after)
        self.readings.keep(keep_after)

    def _take(self, snapshot: Snapshot | None) -> None:
        self.snapshot, self._fused_until = snapshot, snapshot.state.time if snapshot else -math.inf
        if snapshot:
            self._forget(self._fused_until - _LOOK_BACK)

    def _forget(self, until: float) -> None:
        self.imu.needed_from = until
        if self.readings:
            self.readings.keep(until)
