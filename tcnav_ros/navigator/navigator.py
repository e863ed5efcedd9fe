"""measurement -> intake -> event -> estimator -> state and residuals -> integrity -> output -> Solution"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, get_args

import numpy as np

from tcnav_ros.calibration import Calibration
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.gnss.baseline import BaselinePhases
from tcnav_ros.measurements import Heading, ImuSample, ImuSamples, Measurement, Reading
from tcnav_ros.navigator import notices
from tcnav_ros.navigator.estimates import Snapshot
from tcnav_ros.navigator.estimator.buffers import Job
from tcnav_ros.navigator.estimator.fusion import Fusion
from tcnav_ros.navigator.estimator.gnss_only import GnssOnlyFilter
from tcnav_ros.navigator.estimator.parked import Parked
from tcnav_ros.navigator.estimator.scheduler import Scheduler
from tcnav_ros.navigator.estimator.smoother import History, Progress
from tcnav_ros.navigator.events import (
    AntennasSwapped,
    Break,
    Epoch,
    Event,
    FixEpoch,
    ImuRows,
    LateSample,
    RawEpoch,
)
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.intake import Intake
from tcnav_ros.navigator.intake.readings import SENSORS
from tcnav_ros.navigator.integrity import Integrity
from tcnav_ros.navigator.leader import Election, Leader, Reason, Source
from tcnav_ros.navigator.output import Output
from tcnav_ros.navigator.passes import Journal, Pass, Smoothing
from tcnav_ros.navigator.plugins import Plugins
from tcnav_ros.settings import Settings
from tcnav_ros.solution import Health, Level, Solution

_LONGEST_PERIOD = 1e3  # s that notices age by at one epoch, as the period is unknown at the first
_ANTENNAS = ("gnss.antenna_offset", "gnss.second_antenna.offset")
_SHED_EFFORT = 0.25  # the share of the particles that is kept when the computer is overloaded
_SHED_SPACING = 0.95  # s between the epochs that are then fused: one a second, with room for jitter


class Navigator:
    """It knows nothing of ROS, files or the wall clock: the same measurements give the same solutions.

    With `background`, filter updates run in a thread and do not hold up the output. Solutions then
    depend a little on the computer's speed. Call its methods from one thread at a time.
    """

    def __init__(self, settings: Mapping[str, Any] | None = None, background: bool = False) -> None:
        settings = settings if isinstance(settings, Settings) else Settings(settings or {})
        self._build(settings, background, History() if settings["smooth"] else None)
        self._journal = Journal(settings) if settings["smooth"] else None

    def _build(self, settings: Settings, background: bool, history: History | None) -> None:
        self.settings, self._history = settings, history
        plugins, self._log, self._shed = Plugins(settings), FaultLog(), 0
        self._smoothing: Smoothing | None = None
        self._intake = Intake(plugins, self._log)
        self._integrity = Integrity(plugins.settings, self._log)
        self._scheduler = Scheduler(self._fuse, self._log)
        self._fusion = Fusion(self._log, self._history, self._integrity.judge)
        self._gnss_only = GnssOnlyFilter(self._log, self._history, self._integrity.judge_gnss_only)
        self._output = Output()
        self._antennas_are_swapped = False  # against the settings
        self._is_raw = True  # the latest epoch was not a finished fix
        self._handlers: dict[type, Callable[[Any], Solution | None]] = {
            ImuRows: self._on_samples,
            LateSample: self._on_late_sample,
            RawEpoch: self._on_raw_epoch,
            FixEpoch: self._on_fix,
            BaselinePhases: self._on_baseline,
            AntennasSwapped: self._on_swap,
            Break: self._on_break,
            **dict.fromkeys(get_args(Reading), self._on_reading),
        }
        self._configure(plugins, background)

    @property
    def leader(self) -> Leader:
        """Which filter's solutions go out now, and why."""
        return self._election.decide(
            is_raw=self._is_raw,
            has_started=self._scheduler.snapshot is not None,
            imu_is_silent=self._intake.line.imu_is_silent(),
            imu_is_distrusted=self._integrity.distrust is not None,
        )

    def add(self, measurement: Measurement | ImuSamples) -> Sequence[Solution]:
        """The solutions that this measurement completes. A bad one is dropped, and named in `health`."""
        try:
            if self._journal:
                self._journal.add(measurement)
            if isinstance(measurement, ImuSamples):
                return self._add_samples(np.ascontiguousarray(measurement.rows, float))
            if isinstance(measurement, ImuSample):
                time, accel, gyro = measurement
                return self._add_samples(np.array([(time, *accel, *gyro)], float))
            if (take := self._intake.takers.get(type(measurement))) is None:
                text = f"A {type(measurement).__name__} is no kind of measurement, so it was dropped."
                self._log.fault("unknown_measurement", f"{text} The kinds are in tcnav_ros.measurements.")
                return ()
            if isinstance(measurement, Heading):  # it also serves while no IMU does
                self._output.sensed_heading.add_reading(measurement)
            return self._handle(take(measurement, self._scheduler.snapshot))
        except Exception as error:
            return self._recover(error)

    def finish(self) -> Sequence[Solution]:
        """After the last measurement: whatever was held back."""
        self._note_call("finish")
        try:
            last = self._handle(self._intake.finish(self._scheduler.snapshot))
            if self._history and self._scheduler.snapshot:
                self._scheduler.work(self._intake.line.clocks, to_the_end=True)
            self._scheduler.catch_up(self._intake.line.clocks)
        except Exception as error:
            return self._recover(error)
        return last

    def smoothed(self, progress: Progress = lambda share: None) -> Iterator[Solution]:
        """After `finish`, with the setting `smooth`: solutions that use every measurement.

        It goes over the measurements again, and tells `progress` the share of that work that is done.
        """
        if self._journal is None:
            raise ValueError("smoothed solutions need the setting smooth")
        self._smoothing = Smoothing(self._end_pass(), partial(self._run_again, self._journal), self.settings)
        return self._smoothing.solutions(progress)

    @staticmethod
    def _run_again(journal: Journal, history: History, progress: Progress) -> Pass:
        again = Navigator.__new__(Navigator)
        again._journal = None
        again._build(journal.settings_for(history.hindsight), False, history)
        if history.hindsight.calibration:
            again.calibrate(history.hindsight.calibration)
        journal.replay(again, progress)
        return again._end_pass()

    def _note_call(self, method: str, *arguments: object) -> None:
        if self._journal:
            self._journal.call(method, *arguments)

    def _end_pass(self) -> Pass:
        assert self._history is not None
        calibration, health = self.calibration(), self.health()
        self._stop()
        self._gnss_only.stop()
        return Pass(
            self._history, lambda state, step: self._output.of_state(state, *step), calibration, health
        )

    def health(self) -> Health:
        if self._smoothing:
            return self._smoothing.health
        waits = notices.waits(
            self._intake, self._scheduler.snapshot, self.settings, fuses=self._election.fuses
        )
        found = (*self._log.recent(), *waits, self._output.sensed_heading.complaint, self._integrity.distrust)
        latest_first = reversed({each.code: each for each in found if each}.values())
        worst_first = sorted(latest_first, key=lambda each: each.level, reverse=True)
        counters = {**self._log.counters, "imu_samples": self._intake.imu.count}
        return Health(tuple(worst_first), tuple(self._log.faults.values()), counters)

    def calibration(self) -> Calibration | None:
        """What has been learnt of the sensors, for `calibrate` in a later run. None before anything has."""
        blocks = self._fusion.memory.latest()
        return Calibration(blocks, self._intake.imu.screen.yaw) if blocks else None

    def calibrate(self, calibration: Calibration) -> None:
        """Begin from an earlier run's calibration, at the filter's next start. A wrong one is unlearnt."""
        self._note_call("calibrate", calibration)
        if math.isfinite(calibration.imu_yaw) and calibration.imu_yaw != self._intake.imu.screen.yaw:
            self._turn_imu(calibration.imu_yaw)
        self._fusion.memory.give(calibration.blocks)

    def parked(self) -> Parked | None:
        """For `resume` in a later run. None unless the vehicle stands, with a valid heading."""
        snapshot = self._scheduler.snapshot
        return Parked.of(snapshot.state, snapshot.status, self._plugins.settings) if snapshot else None

    def resume(self, parked: Parked) -> None:
        """If the vehicle still stands there when the filter starts, suggest the heading that it had."""
        self._note_call("resume", parked)
        self._fusion.hints.resume(parked)

    def suggest_heading(self, heading: float, sigma: float) -> None:
        """Offer a heading (rad, clockwise from north), which the first metres will confirm or refute."""
        if not (math.isfinite(heading) and 0 < sigma < math.pi):
            raise ValueError("a heading must be finite, and its sigma between 0 and pi")
        self._note_call("suggest_heading", heading, sigma)
        if self._intake.line.solved and self.leader.reason not in (Reason.FUSING, Reason.NOT_STARTED):
            text = "The initial pose waits for the IMU: with none, nothing can follow the vehicle's turns."
            self._log.fault("initial_pose_waits", text)
        self._fusion.hints.state(math.pi / 2 - heading, sigma)

    def reset(self) -> None:
        """Forget all but the ephemerides, the counters and the faults."""
        self._note_call("reset")
        self._on_break(self._intake.reset())

    def reconfigure(self, settings: Settings, background: bool = False) -> None:
        """Go on from the present state with other settings. `smooth` keeps its value."""
        self._antennas_are_swapped &= all(settings[key] == self.settings[key] for key in _ANTENNAS)
        plugins = self._plugins_for(settings)
        self._note_call("reconfigure", settings)
        try:
            self._scheduler.settle()
        except Exception as error:
            self._recover(error)
        self.settings = settings
        self._configure(plugins, background)

    def shed(self, level: int) -> None:
        """Do less work: from level 1 a quarter of the particles, and from 2 one GNSS update a second."""
        self._shed, self._plugins.filter.effort = level, _SHED_EFFORT if level else 1.0
        self._scheduler.spacing = _SHED_SPACING if level >= 2 else 0.0

    def close(self) -> None:
        self._stop()
        self._scheduler.configure(0.0, False)
        if self._history:
            self._history.close()
        if self._journal:
            self._journal.close()

    def _handle(self, events: Sequence[Event]) -> Sequence[Solution]:
        solutions: tuple[Solution, ...] = ()
        for event in events:
            if solution := self._handlers[type(event)](event):
                solutions += (solution,)
        return solutions

    def _add_samples(self, samples: Array) -> Sequence[Solution]:
        """In stretches, each up to the sample at which something is due."""
        scheduler, line = self._scheduler, self._intake.line
        solutions: list[Solution] = []
        while len(samples):
            count = 1
            due = min(self._integrity.imu_due, scheduler.wake_at) if self._election.fuses else math.inf
            if scheduler.snapshot:
                due = min(due, self._output.due(line.now, line.shift))
            try:
                events, count = self._intake.take_samples(samples, due, scheduler.snapshot)
                solutions += self._handle(events)
            except Exception as error:
                self._recover(error)
            samples = samples[count:]
        return solutions

    def _on_samples(self, event: ImuRows) -> Solution | None:
        """The IMU sets the pace of the solutions."""
        if not self._election.fuses:
            return None
        scheduler, line, now = self._scheduler, self._intake.line, event.time
        scheduler.imu.extend(event.rows)
        if now >= self._integrity.imu_due:
            verdicts = self._integrity.watch_imu(scheduler.imu.rows, now, scheduler.snapshot is not None)
            if scheduler.snapshot and (turn := scheduler.snapshot.imu_turn):
                self._name_turn(turn)
                self._turn_imu(self._intake.imu.screen.yaw + turn)
            elif any(each.restart for each in verdicts):
                self._stop(keep_after=now - 1, keeps_heading=True)
        if now >= scheduler.wake_at:
            scheduler.work(line.clocks)
        if scheduler.snapshot and now >= line.unsure_until and self._output.is_due(now + line.shift):
            return self._output.predict(scheduler.snapshot, scheduler.imu.rows, line.clocks)
        return None

    def _on_late_sample(self, late: LateSample) -> None:
        is_new = self._election.fuses and self._scheduler.imu.insert(late.row)
        self._log.counters["imu_reordered" if is_new else "imu_duplicates"] += 1

    def _on_reading(self, reading: Reading) -> None:
        if self._election.fuses and self._scheduler.readings.add(reading):
            self._log.counters[SENSORS[type(reading)].counter] += 1

    def _on_baseline(self, phases: BaselinePhases) -> None:
        if phases.heading:
            self._output.sensed_heading.take(Heading(phases.time + self._intake.line.shift, *phases.heading))
        if self._election.fuses and not (
            self._intake.line.imu_is_silent() or self._intake.line.clock.in_doubt
        ):
            self._scheduler.readings.add(phases)

    def _on_swap(self, event: AntennasSwapped) -> None:
        """Start again with the offsets exchanged, as the lever arm was wrong too."""
        self._stop(keep_after=self._intake.line.now - 1)
        self._fusion.memory.turn()
        self._antennas_are_swapped = not self._antennas_are_swapped
        self._configure(self._plugins_for(self.settings), self._background)

    def _on_raw_epoch(self, epoch: RawEpoch) -> Solution | None:
        """Screen its satellites, and let GNSS alone have its say before the fusion does."""
        epoch, clocks = self._integrity.satellites.screen(epoch), self._intake.line.clocks
        source = self._elect(epoch).source
        fix, solution = None, None
        if self._election.filters_gnss:
            solution = self._filter_gnss(epoch, leads=source is Source.GNSS_FILTER)
        elif source is Source.SINGLE_EPOCH or self._election.is_loose:
            fix = epoch.least_squares_fix()
            if fix and source is Source.SINGLE_EPOCH:
                solution = self._output.of_fix(fix, clocks)
        if source is not Source.FUSION:
            self._intake.gnss.place(epoch.tag, solution)
        if self._election.is_loose:
            epoch.fusible = False
            return self._on_epoch(fix or epoch, solution)
        return self._on_epoch(epoch, solution)

    def _on_fix(self, epoch: FixEpoch) -> Solution | None:
        if self._elect(epoch).source is Source.FUSION:
            return self._on_epoch(epoch, None)
        return self._on_epoch(epoch, self._output.of_fix(epoch, self._intake.line.clocks))

    def _elect(self, epoch: Epoch) -> Leader:
        """Decide which filter leads, and stop the fusion if it cannot go on meanwhile."""
        self._is_raw = isinstance(epoch, RawEpoch)
        leader = self.leader
        # The smoother follows one filter at a time.
        cannot_wait = leader.reason is Reason.IMU_DISTRUSTED or (
            leader.reason is Reason.IMU_SILENT and self._history
        )
        if cannot_wait and self._scheduler.snapshot:
            self._stop(keep_after=self._intake.line.now, keeps_heading=True)
        return leader

    def _filter_gnss(self, epoch: RawEpoch, *, leads: bool) -> Solution | None:
        """The filter on GNSS alone checks the fusion or, if it leads, gives the solution."""
        clocks = self._intake.line.clocks
        epoch.gnss_only = self._gnss_only.fuse(epoch, clocks, leads=leads)
        if not (leads and epoch.gnss_only and (snapshot := self._gnss_only.snapshot())):
            return None
        state, status, bounds = snapshot.state, snapshot.status, snapshot.bounds
        return self._output.of_state(state, status, bounds, (0.0, 0.0, 0.0), clocks.of_gps(), snapshot.rivals)

    def _on_epoch(self, epoch: Epoch, without_imu: Solution | None) -> Solution | None:
        """Queue it for the fusion. Unless the fusion then leads, the solution from GNSS alone goes out."""
        line, fuses = self._intake.line, self._election.fuses
        is_silent = line.imu_is_silent()
        if is_silent or not fuses:
            self._log.age(min(line.gnss_period, _LONGEST_PERIOD))
        if fuses and line.clock.in_doubt:
            return None
        if fuses and epoch.fusible and line.now > -math.inf and not self._integrity.distrust:
            self._scheduler.queue(epoch)
            if not is_silent:
                self._gnss_only.end_smoothing()
                self._scheduler.work(line.clocks)
        if without_imu is None or (source := self.leader.source) is Source.FUSION:
            return None
        if self._history and source is Source.SINGLE_EPOCH:
            self._history.add_finished(without_imu)
        return self._output.in_order(without_imu)

    def _fuse(self, job: Job) -> Snapshot | None:
        """This may run in the worker thread."""
        for epoch in job.epochs:
            self._fusion.fuse(job, epoch)
        return self._fusion.coast(job)

    def _on_break(self, event: Break) -> None:
        if event.ends_filter:
            self._stop(event.keep_after, event.keeps_epochs, keeps_heading=event.keep_after < math.inf)
            self._integrity.restart(after_gap=True)
        if event.keep_after == math.inf and event.ends_filter:
            self._gnss_only.stop()
            self._integrity.reset(self._plugins.settings)
        if not event.keeps_epochs:
            self._output.allow_earlier()

    def _stop(
        self, keep_after: float = math.inf, keeps_epochs: bool = True, keeps_heading: bool = False
    ) -> None:
        self._scheduler.stop(keep_after, keeps_epochs)
        self._fusion.stop(keeps_heading)
        self._integrity.restart()

    def _name_turn(self, turn: float) -> None:
        text = (
            f"The IMU is turned {abs(math.degrees(turn)):.0f} deg to the {'left' if turn > 0 else 'right'} "
            "of what is declared, which is now allowed for. Correct imu.axes, or its transform."
        )
        self._log.fault("imu_turned", text)

    def _turn_imu(self, yaw: float) -> None:
        self._stop(keep_after=self._intake.line.now)
        self._fusion.memory.turn()
        self._intake.imu.screen.yaw = self._output.imu_yaw = math.remainder(yaw, math.tau)

    def _plugins_for(self, settings: Settings) -> Plugins:
        swap = {key: settings[other] for key, other in zip(_ANTENNAS, reversed(_ANTENNAS), strict=True)}
        return Plugins(settings.changed(swap) if self._antennas_are_swapped else settings)

    def _configure(self, plugins: Plugins, background: bool) -> None:
        self._plugins, self._election, self._background = plugins, Election(plugins.settings), background
        self._intake.configure(plugins)
        self._gnss_only.configure(self.settings)
        self._scheduler.configure(plugins.settings["timing.max_delay"], background and not self._history)
        self._fusion.configure(plugins)
        self._integrity.configure(plugins.settings)
        self._output.configure(plugins.settings)
        self.shed(self._shed)
        if not self._election.fuses:
            self._stop()
            self._integrity.reset(plugins.settings)

    def _recover(self, error: Exception) -> Sequence[Solution]:
        if isinstance(error, OSError) and self._history:  # the disk is full
            raise error
        text = f"A measurement could not be used, and the filter started again: {error!r:.200}"
        self._log.fault("internal_error", text, Level.ERROR)
        self._stop()
        self._gnss_only.stop()
        return ()
