"""A base station's epochs: screening, and the faults of a base that is silent, far, moved or misplaced."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.frames import geodesy
from tcnav_ros.gnss.base import MAX_AGE, MAX_BASELINE, BaseCorrections
from tcnav_ros.gnss.base_survey import BaseSurvey, SameReceiver
from tcnav_ros.gnss.displacement import AntennaMotion
from tcnav_ros.gnss.receiver import CorrectedEpoch, Receiver
from tcnav_ros.measurements import BaseEpoch, GnssEpoch
from tcnav_ros.navigator.faults import FaultLog

_POSITION_ROUNDING = 0.005  # m by which two statements of one position may differ
_POSITION_WAIT = 60.0  # s; a caster sends RTCM 1005 or 1006 at least every 30 s
_MAX_OFFSET = 100.0  # m; a wrong datum or a height above the sea explains less, and a wrong station more
_MAX_SHIFT = 5.0  # m; beyond it, a position with no base is nearer the truth than one that follows it


class BaseIntake:
    def __init__(self, log: FaultLog) -> None:
        self._log = log
        self._station: int | None = None
        self._unplaced_since = math.nan  # the time of the first epoch that came with no position
        self._motion, self._survey, self._same_receiver = AntennaMotion(), BaseSurvey(), SameReceiver()

    def add(self, epoch: BaseEpoch, receiver: Receiver, settings: Mapping[str, Any]) -> None:
        base, time = receiver.base, float(epoch.time)
        if (position := self._stated_position(epoch, settings)) is None:
            return
        if 0 < base.time - time <= MAX_AGE:
            self._log.counters["base_out_of_order"] += 1
            return
        self._log.counters["base_epochs"] += 1
        self._follow_station(epoch, position, base)
        self._same_receiver.add_base(time, epoch.signals)
        ranges = receiver.base_ranges(time, epoch.signals, position)
        if not settings["rtk.enabled"]:
            ranges["phase"] = math.nan

        interval, position_error = time - base.time, self._survey.distance
        changes = base.update(time, ranges)
        has_jumped = interval < math.inf and self._motion.update(ranges, changes, interval, position_error)
        if has_jumped:
            base.restart(position)
            base.update(time, ranges)
        if has_jumped or interval > MAX_AGE:
            self._survey.restart()
        self._survey.update(time, ranges, position)
        if (
            has_jumped and position_error and not self._survey.distance
        ):  # it has come to where it was said to be
            self._motion.reset()
        self._judge(base)

    def compare(self, epoch: GnssEpoch, receiver: Receiver) -> None:
        """Take each of the rover's epochs before it is corrected, in case the base is the rover itself."""
        if receiver.base.time > -math.inf and self._same_receiver.add_rover(float(epoch.time), epoch.signals):
            self._judge(receiver.base)

    def watch(self, epoch: CorrectedEpoch, receiver: Receiver) -> None:
        """At each of the rover's epochs: name a base that has sent epochs, and is of no use."""
        base, tag = receiver.base, epoch.tag
        if base.time == -math.inf:
            return
        if epoch.corrected is not None:
            self._log.resolve("base_silent")
        elif tag - base.time > MAX_AGE:
            text = f"The base station has been silent for {tag - base.time:.0f} s, so it is not used."
            self._log.fault("base_silent", f"{text} Check the link that brings its corrections.")
        elif base.time - tag > MAX_AGE:
            text = (
                f"The base station's time is {base.time - tag:,.0f} s after the rover's, so it is not used."
            )
            self._log.fault("base_time", f"{text} Check its date.")
        elif base.baseline > MAX_BASELINE:
            text = f"The base station is {base.baseline / 1000:,.0f} km away, so it is not used."
            self._log.fault("base_too_far", f"{text} Choose one within 30 km.")

    def _stated_position(self, epoch: BaseEpoch, settings: Mapping[str, Any]) -> Triple | None:
        x, y, z = map(float, epoch.position_ecef or settings["base.position_ecef"])
        if geodesy.is_near_surface((x, y, z)):
            self._unplaced_since = math.nan
            return x, y, z
        self._log.counters["base_without_position"] += 1
        if math.isnan(self._unplaced_since):
            self._unplaced_since = epoch.time
        is_awaited = not any((x, y, z)) and abs(epoch.time - self._unplaced_since) < _POSITION_WAIT
        if not (is_awaited and epoch.station is not None):  # only RTCM numbers stations, and sends positions
            text = "The base station is not used: its position is unknown or not on Earth."
            self._log.fault("base_position", f"{text} Set base.position_ecef.")
        return None

    def _follow_station(self, epoch: BaseEpoch, position: Triple, base: BaseCorrections) -> None:
        """Start anew for another station, another stated position, or a time that has gone back."""
        distance = math.dist(position, base.position_ecef)
        is_another = distance > _POSITION_ROUNDING or epoch.station != self._station
        if is_another and base.time > -math.inf:
            name = "" if epoch.station is None else f" to number {epoch.station}"
            text = f"The base station changed{name}: its stated position is {distance:,.2f} m from the last."
            self._log.fault("base_changed", f"{text} Positions now follow the new one.")
        if is_another or epoch.time < base.time:
            base.restart(position)
            self._station = epoch.station
            self._motion, self._same_receiver = AntennaMotion(), SameReceiver()
            self._survey.restart(is_another=True)

    def _judge(self, base: BaseCorrections) -> None:
        """Say whether the base is used and how far its datum is in doubt, and name what is wrong with it."""
        shift, offset = math.hypot(*self._motion.shift), self._survey.distance
        # After a sound base, a misplaced one would move the track by tens of metres.
        is_misplaced = offset > _MAX_OFFSET or self._survey.has_stepped
        base.is_trusted = not (shift > _MAX_SHIFT or is_misplaced or self._same_receiver.is_same)
        base.shift = self._motion.distance
        base.offset_ecef = self._survey.offset_ecef if base.is_trusted else (0.0, 0.0, 0.0)
        if self._same_receiver.is_same:
            text = "The base station is not used: its pseudoranges are the rover's own."
            self._log.fault("base_is_rover", f"{text} Give the observations of another receiver as the base.")
        elif shift:
            result = "It is not used" if not base.is_trusted else "The protection level covers that"
            text = f"The base station moved by {shift:,.2f} m and did not say so."
            self._log.fault("base_moved", f"{text} {result} until it is back or states its new position.")
        elif not base.is_trusted:
            text = f"The base station is not used: its own ranges put it {offset:,.0f} m from its"
            self._log.fault("base_position", f"{text} stated position. Check base.position_ecef.")
        elif offset:
            self._log.fault(
                "base_offset",
                f"The base station's own ranges put it {offset:.0f} m from its stated position. It stays in "
                "use, so positions are in its datum, and may all be as far off. Check base.position_ecef.",
            )
