"""Raw GNSS epochs and ephemerides: screening, and the correction of each signal."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tcnav_ros.antennas import Antennas
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.corrections import SatelliteCorrections
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.frames.gpstime import WEEK
from tcnav_ros.gnss.ephemerides import EphemerisStore
from tcnav_ros.gnss.receiver import Receiver
from tcnav_ros.layout import CLOCK_BIAS, POSITION
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, NavigationData, SecondEpoch
from tcnav_ros.navigator.estimates import Snapshot
from tcnav_ros.navigator.events import Event, RawEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.intake.base import BaseIntake
from tcnav_ros.navigator.intake.consistency import Consistency
from tcnav_ros.navigator.intake.precise import PreciseWatch
from tcnav_ros.navigator.intake.second_antenna import SecondAntennaIntake
from tcnav_ros.navigator.intake.time_tags import TimeTags
from tcnav_ros.navigator.intake.timeline import Timeline
from tcnav_ros.navigator.plugins import Plugins
from tcnav_ros.numerics.vectors import triple
from tcnav_ros.signals import SIGNAL
from tcnav_ros.solution import NO_SIGNALS, Solution

MOST_SIGNALS = 4_000  # in an epoch, as the readers allow; a receiver that logs every code can pass 500
_AGE_PERIOD = 8.0  # s between checks of the ephemerides' age: short enough to keep a notice standing
_OUTDATED = 0.3  # the share of satellites with an outdated ephemeris that raises a notice. A few are usual
_LARGEST_TAG = 1e10  # s of GPS time, in the year 2296; a larger one is in the wrong unit
_LARGEST_STAMP = 1e11  # s; the same of a host's clock

Raw = TypeVar("Raw", GnssEpoch, SecondEpoch, BaseEpoch)


class GnssIntake:
    def __init__(self, plugins: Plugins, line: Timeline, log: FaultLog) -> None:
        self.store, self._line, self._log = EphemerisStore(), line, log
        self.report = NO_SIGNALS  # of the latest epoch
        self.early: deque[GnssEpoch] = deque()
        self._tags, self._consistency, self._base = TimeTags(log), Consistency(log), BaseIntake(log)
        self._age_checked_at, self._standard_dtype = -math.inf, SIGNAL
        self._last, self._repeats = (0.0, np.zeros(0)), 0
        self.second = SecondAntennaIntake(log)
        self._precise = PreciseWatch(log)
        self._receiver = Receiver(self.store, plugins.settings, plugins.range_variance, plugins.rate_variance)

    def configure(self, plugins: Plugins) -> None:
        self._settings = plugins.settings
        self.second.configure(plugins)
        self._receiver.configure(plugins.settings, plugins.range_variance, plugins.rate_variance)

    def add_navigation(self, data: NavigationData, prior: Snapshot | None) -> Sequence[Event]:
        self._log.counters["navigation_records"] += 1
        if not self.store.add(data):
            text = (
                "An ephemeris or a set of ionosphere terms was dropped: a value is impossible or not finite."
            )
            self._log.fault("ephemeris_invalid", text)
        return ()

    def add_corrections(self, corrections: SatelliteCorrections, prior: Snapshot | None) -> Sequence[Event]:
        self._log.counters["satellite_corrections"] += 1
        self._receiver.precise.add(corrections)
        return ()

    def add_antennas(self, antennas: Antennas, prior: Snapshot | None) -> Sequence[Event]:
        self._receiver.use_antennas(antennas)
        return ()

    def add_base(self, epoch: BaseEpoch, prior: Snapshot | None) -> Sequence[Event]:
        if self._settings["base.enabled"] and self._is_possible(epoch, 0.0):
            self._base.add(self._with_standard_layout(epoch), self._receiver, self._settings)
        return ()

    def add_second(self, epoch: SecondEpoch, prior: Snapshot | None) -> Sequence[Event]:
        if not self._is_possible(epoch, 0.0):
            return ()
        return self.second.add_second(self._with_standard_layout(epoch))

    def add(self, epoch: GnssEpoch, prior: Snapshot | None) -> Sequence[Event]:
        if not self._is_possible(epoch, epoch.stamp or 0.0):
            return ()
        if epoch.time < self._line.epochs.latest and not len(epoch.signals):  # a receiver that has restarted
            self._log.counters["gnss_out_of_order"] += 1
            return ()
        if self._is_frozen(epoch := self._with_standard_layout(epoch)):
            return ()
        retimed = self._tags.correct(epoch, self._receiver.ranger)
        if self.early or (self._tags.offset > 0 and epoch.stamp is None):
            self.early.append(retimed)
            return self.release(max(epoch.time, self._line.now), prior)
        return self._order(retimed, prior)

    def release(self, now: float, prior: Snapshot | None) -> list[Event]:
        """The events of the held epochs whose true time has come.

        Files are merged by their tags. So if tags lag GPS time, each epoch arrives before the IMU samples of
        its true time, and is held in `early`.
        """
        events: list[Event] = []
        while self.early and not now < self.early[0].time < now + self._tags.offset + 1:
            events += self._order(self.early.popleft(), prior)
        return events

    def place(self, tag: float, solution: Solution | None) -> None:
        """While nothing is fused, take the approximate position and clock from the GNSS-only solution."""
        self._line.solved = solution is not None
        if solution:
            self._receiver.place(tag, triple(solution.position_ecef, 0))
            self._line.receiver_bias = solution.estimates["clock_bias"] / SPEED_OF_LIGHT

    def take(self, epoch: GnssEpoch, prior: Snapshot | None) -> Sequence[Event]:
        """The events of an epoch whose place in the order is settled."""
        line, receiver, tag = self._line, self._receiver, float(epoch.time)
        self._log.counters["gnss_epochs"] += 1
        line.record_epoch(tag)
        if prior and not line.imu_is_silent():
            receiver.place(tag, triple(prior.state.x, POSITION))
            line.receiver_bias = prior.state.x.item(CLOCK_BIAS) / SPEED_OF_LIGHT
        stamp = (tag if epoch.stamp is None else epoch.stamp) - line.shift
        # If a file's tags lead GPS time, its epochs arrive too late to fuse, and say nothing of the clocks.
        is_late = self._tags.offset < 0 and epoch.stamp is None and line.now - tag > line.max_delay
        breaks = (
            [] if is_late else line.relate_clocks(tag - line.receiver_bias, tag, stamp, prior is not None)
        )
        self._base.compare(epoch, receiver)
        ranges, self.report = receiver.ranger.locate(tag, epoch.signals)
        ranges, place = self._consistency.correct_ranges(tag, ranges, self.report, receiver.position_ecef)
        if place is None:
            self._tags.is_verified = False
        elif place is not receiver.position_ecef:
            receiver.place(tag, place)
        if receiver.ensure_position(tag, ranges):
            self._consistency.correct_doppler(tag, ranges, epoch.signals, receiver.position_ecef)
        corrected = receiver.complete(tag, ranges, self.report)
        self._base.watch(corrected, receiver)
        self._precise.watch(tag, receiver.precise.reviews, corrected.source)
        self._check_ephemeris_age(tag, epoch.signals)
        fusible = len(corrected.ranges) > 0 and not (line.clock.in_doubt or is_late)
        raw = RawEpoch(
            line.epoch_time, tag, self.report, line.clock.synchronised, fusible, corrected, receiver
        )
        return [*breaks, *self.second.add_first(raw, epoch.signals, prior, may_wait=line.imu_is_silent())]

    def _order(self, epoch: GnssEpoch, prior: Snapshot | None) -> list[Event]:
        events: list[Event] = [self._line.rewind()] if self._line.takes_fixes else []
        breaks, admitted = self._line.order(epoch, is_stamped=False)
        events += breaks
        prior = None if events else prior
        for each in admitted:
            events += self.take(each, prior)
        return events

    def _check_ephemeris_age(self, tag: float, signals: Array) -> None:
        if abs(tag - self._age_checked_at) < _AGE_PERIOD:
            return
        self._age_checked_at, share = tag, self.store.share_outdated(signals)
        if share > _OUTDATED:
            self._log.fault(
                "ephemeris_outdated",
                f"The ephemerides of {share:.0%} of the satellites are out of date, so those count for less "
                "or are left out. Give a navigation file for this time, or have the receiver send its own.",
            )

    def _is_frozen(self, epoch: GnssEpoch) -> bool:
        """Whether most pseudoranges repeat exactly. True ones never do, as satellites move so fast."""
        tag, before = self._last
        ranges, repeated = _pseudoranges(epoch.signals, before)
        if epoch.time <= tag or 2 * repeated <= max(len(ranges), 2):
            self._last, self._repeats = (epoch.time, ranges), 0
            return False
        self._repeats += 1
        if self._repeats == 1:  # one message sent again, with a wrong time
            self._log.fault(
                "gnss_stray_time", "A GNSS epoch was dropped: it repeats the last under another time."
            )
        else:
            text = "The receiver is frozen: it repeats its pseudoranges under new time tags."
            self._log.fault("gnss_frozen", f"{text} They are left out. Restart it or its driver.")
        return True

    def _with_standard_layout(self, epoch: Raw) -> Raw:
        """With its signals in the form that kernels are compiled for."""
        dtype = epoch.signals.dtype
        if (dtype is self._standard_dtype or dtype == SIGNAL) and epoch.signals.flags.carray:
            self._standard_dtype = dtype  # as `==` compares every field
            return epoch
        return replace(epoch, signals=np.array(epoch.signals, dtype=SIGNAL))

    def _is_possible(self, epoch: GnssEpoch | SecondEpoch | BaseEpoch, stamp: float) -> bool:
        is_timed = WEEK < epoch.time < _LARGEST_TAG and abs(stamp) < _LARGEST_STAMP
        if is_timed and len(epoch.signals) <= MOST_SIGNALS:
            return True
        cause = (
            f"it has over {MOST_SIGNALS} signals"
            if is_timed
            else "its time is unset, impossible or not finite"
        )
        self._log.fault("gnss_invalid", f"A GNSS epoch was dropped: {cause}.")
        return False


@kernel
def _pseudoranges(signals: Array, before: Array) -> tuple[Array, int]:
    """The distinct pseudoranges of an epoch, and how many of them are also in `before`."""
    ranges, count, repeated = np.empty(len(signals)), 0, 0
    for i in range(len(signals)):
        value = float(signals[i]["pseudorange"])
        if value > 0 and not _contains(ranges[:count], value):
            ranges[count], count, repeated = value, count + 1, repeated + _contains(before, value)
    return ranges[:count], repeated


@kernel
def _contains(values: Array, value: float) -> bool:
    count = 0
    for each in values:
        count += each == value
    return count > 0
