"""A base station's epochs: screening, and the faults of a base that is silent, far, moved or misplaced."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.frames import geodesy
from tcnav_ros.gnss.base import MAX_AGE, MAX_BASELINE
from tcnav_ros.gnss.least_squares import solve_position
from tcnav_ros.gnss.receiver import CorrectedEpoch, Receiver
from tcnav_ros.measurements import BaseEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.solution import Level

_POSITION_ROUNDING = 0.005  # m by which two statements of one position may differ
_SURVEY_PERIOD = 10.0  # s between single-point fixes of the base
_RANGE_SIGMA = 1.0  # m, of an uncorrected pseudorange overhead
_MAX_HORIZONTAL_OFFSET, _MAX_VERTICAL_OFFSET = 10.0, 25.0  # m, beyond what the atmosphere does to such a fix
_OFFSET_SIGMAS = 4.0  # of that fix, where its geometry is poor
_MIN_REDUNDANCY = 2  # signals to spare, so that one faulty satellite can be excluded from it
_HYSTERESIS = 0.5  # of those limits, below which a misplaced base is trusted again
_RETURN_TOLERANCE, _RETURN_SIGMAS = 0.05, 3.0  # m and sigmas, within which a moved antenna is back


class BaseIntake:
    def __init__(self, log: FaultLog) -> None:
        self._log = log
        self._station: int | None = None
        self._forget_faults()

    def add(self, epoch: BaseEpoch, receiver: Receiver, settings: Mapping[str, Any]) -> None:
        base, time = receiver.base, float(epoch.time)
        x, y, z = map(float, epoch.position_ecef or settings["base.position_ecef"])
        if not geodesy.is_near_surface((x, y, z)):
            text = "The base station is not used: its position is unknown or not on Earth."
            self._log.fault("base_position", f"{text} Set base.position_ecef.")
            return
        if 0 < base.time - time <= MAX_AGE:
            self._log.counters["base_out_of_order"] += 1
            return
        self._log.counters["base_epochs"] += 1
        distance = math.dist((x, y, z), base.position_ecef)
        is_another = distance > _POSITION_ROUNDING or epoch.station != self._station
        if is_another and base.time > -math.inf:
            name = "" if epoch.station is None else f" to number {epoch.station}"
            text = f"The base station changed{name}: its stated position is {distance:,.2f} m from the last."
            self._log.fault("base_changed", f"{text} Positions now follow the new one.", Level.WARN)
        if is_another or time < base.time:
            base.restart((x, y, z))
            self._station = epoch.station
            self._forget_faults()
        ranges = receiver.base_ranges(time, epoch.signals, (x, y, z))
        if not settings["rtk.enabled"]:
            ranges["phase"] = math.nan
        move, sigma = base.update(time, ranges)
        if any(move):
            self._add_jump(move, sigma)
            base.restart(base.position_ecef)
            base.update(time, ranges)
        if any(move) or self._misplaced or time - self._surveyed >= _SURVEY_PERIOD:
            self._survey(time, ranges, base.position_ecef)
        base.is_trusted = not (self._misplaced or self._shift.any())
        self._report_faults()

    def watch(self, epoch: CorrectedEpoch, receiver: Receiver) -> None:
        """At each of the rover's epochs: name a base that has sent epochs, and is of no use."""
        base, tag = receiver.base, epoch.tag
        if base.time == -math.inf or epoch.corrected is not None:
            return
        if tag - base.time > MAX_AGE:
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

    def _forget_faults(self) -> None:
        self._shift, self._shift_variance = np.zeros(3), 0.0  # of the antenna, since its position was stated
        self._misplaced, self._surveyed = 0.0, -math.inf

    def _add_jump(self, move: Triple, sigma: float) -> None:
        if self._misplaced and not self._shift.any():  # perhaps to where it was said to be
            return
        self._shift, self._shift_variance = self._shift + move, self._shift_variance + sigma**2
        if math.hypot(*self._shift) < _RETURN_TOLERANCE + _RETURN_SIGMAS * math.sqrt(self._shift_variance):
            self._forget_faults()

    def _survey(self, time: float, ranges: Array, stated: Triple) -> None:
        """Where the base's own pseudoranges put it."""
        found = solve_position(ranges, (_RANGE_SIGMA * ranges["spread"]) ** 2, stated, True)
        if found is None or found.redundancy < _MIN_REDUNDANCY:
            return
        axes = geodesy.rot_enu_ecef(geodesy.to_geodetic(np.array(stated)))
        east, north, up = axes @ np.subtract(found.vector, stated)
        variance = (axes @ found.covariance @ axes.T).diagonal()
        horizontal_limit = max(_MAX_HORIZONTAL_OFFSET, _OFFSET_SIGMAS * math.sqrt(variance[0] + variance[1]))
        vertical_limit = max(_MAX_VERTICAL_OFFSET, _OFFSET_SIGMAS * math.sqrt(variance[2]))
        excess = max(math.hypot(east, north) / horizontal_limit, abs(up) / vertical_limit)
        is_wrong = excess > (_HYSTERESIS if self._misplaced else 1.0)
        self._misplaced, self._surveyed = math.dist(found.vector, stated) if is_wrong else 0.0, time

    def _report_faults(self) -> None:
        if self._shift.any():
            text = f"The base station moved by {math.hypot(*self._shift):.2f} m and did not say so."
            self._log.fault("base_moved", f"{text} It is not used until it states its new position.")
        elif self._misplaced:
            text = f"The base station is not used: its own ranges put it {self._misplaced:,.0f} m from its"
            self._log.fault("base_position", f"{text} stated position. Check base.position_ecef.")
