"""A second receiver's epochs: pairing them with the first's, resolving the baseline, and its faults."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from tcnav_ros.aiding.second_antenna import TURN
from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.frames.earth import enu_axes, geodetic_of
from tcnav_ros.gnss.arcs import Arcs
from tcnav_ros.gnss.baseline import BaselinePhases, Mounting, level_heading
from tcnav_ros.gnss.least_squares import solve_velocity
from tcnav_ros.gnss.ranges import Ranger
from tcnav_ros.measurements import SecondEpoch
from tcnav_ros.navigator.estimates import Snapshot
from tcnav_ros.navigator.events import AntennasSwapped, Event, RawEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.plugins import Plugins
from tcnav_ros.rtk.baseline_search import Geometry
from tcnav_ros.rtk.differences import clock_of, differences, subtracted
from tcnav_ros.rtk.moving_base import MovingBase

_SAME_INSTANT = 0.02  # s between two tags. A clock that is not steered is let drift by some milliseconds
_MOST_WAITING = 64  # epochs of each receiver: over a second's worth at any usual rate
_LEAST_REACH = 0.2  # m; with antennas closer than this, a centimetre is three degrees
_LEAST_PHASES = 2  # that make a double difference
_NEGLIGIBLE_LAG = 2e-5  # s between the receivers' instants, in which a vehicle moves under a millimetre
_PATIENCE = 10.0  # s without a pair of epochs, before that is named
_RESOLVING_PATIENCE = 30.0  # s without integers, likewise
_LARGE_TURN = math.radians(8)  # of the baseline, beyond what an IMU that is mounted askew explains
_SWAPPED = math.radians(150)
_TURN_SIGMAS = 4.0


class _First(NamedTuple):
    """An epoch of the first receiver that waits for its partner."""

    epoch: RawEpoch
    signals: Array  # SIGNAL rows: the epoch's own ranges may hold a base's corrections


class SecondAntennaIntake:
    """Either receiver's epoch may come first. Only epochs of the same instant are used."""

    def __init__(self, log: FaultLog) -> None:
        self._log = log
        self._firsts: deque[_First] = deque(maxlen=_MOST_WAITING)
        self._seconds: deque[SecondEpoch] = deque(maxlen=_MOST_WAITING)
        self._mounting: Mounting | None = None
        self._waiting: RawEpoch | None = None
        self._first_tag = self._second_tag = self._second_period = math.nan
        self._start(-math.inf)

    def configure(self, plugins: Plugins) -> None:
        self._settings, self._rate_variance = plugins.settings, plugins.rate_variance
        self._is_enabled = self._settings["gnss.second_antenna.enabled"]
        is_placed = self._is_enabled and "gnss.second_antenna.offset" in plugins.given
        mounting = Mounting.of(self._settings) if is_placed else None
        if mounting != self._mounting:
            self._mounting, self._solver = mounting, MovingBase()

    def add_first(
        self, epoch: RawEpoch, signals: Array, prior: Snapshot | None, *, may_wait: bool
    ) -> Sequence[Event]:
        """The epoch, after its baseline. With no IMU it `may_wait` for a partner that is due.

        Its solution would otherwise have the heading of the epoch before.
        """
        if not (self._mounting and self._mounting.reach >= _LEAST_REACH):
            return (epoch,)
        if not 0 < epoch.tag - self._first_tag < _PATIENCE:  # a start, a loop of a bag, or a tunnel
            self._start(epoch.tag)
        self._first_tag, overdue = epoch.tag, self.release()
        self._firsts.append(_First(epoch, signals))
        if self._is_swapped(prior):
            return (*overdue, AntennasSwapped(), epoch)
        partner = next((each for each in self._seconds if abs(each.time - epoch.tag) < _SAME_INSTANT), None)
        if partner:
            return (*overdue, *self._pair(self._firsts[-1], partner), epoch)
        self._name_silence(epoch.tag)
        if may_wait and abs(self._second_tag + self._second_period - epoch.tag) < _SAME_INSTANT:
            self._waiting = epoch
            return overdue
        return (*overdue, epoch)

    def release(self) -> Sequence[Event]:
        """The first receiver's epoch that waits for its partner, if any."""
        waiting, self._waiting = self._waiting, None
        return (waiting,) if waiting else ()

    def add_second(self, epoch: SecondEpoch) -> Sequence[Event]:
        if not self._is_enabled:
            return ()
        self._log.counters["second_epochs"] += 1
        if self._mounting is None:
            self._fault(
                "offset",
                "A second receiver's epochs are not used, as its antenna's place is unknown. "
                "Set gnss.second_antenna.offset, or put its frame in /tf_static.",
            )
        elif self._mounting.reach < _LEAST_REACH:
            self._fault(
                "offset",
                f"The offsets put the antennas {self._mounting.reach:.2f} m apart on the level, and a "
                f"heading needs {_LEAST_REACH} m. Check gnss.antenna_offset and gnss.second_antenna.offset.",
            )
        else:
            self._heard_at, self._second_period = self._first_tag, epoch.time - self._second_tag
            self._second_tag = epoch.time
            self._seconds.append(epoch)
            for first in self._firsts:
                if abs(first.epoch.tag - epoch.time) < _SAME_INSTANT:
                    return (*self._pair(first, epoch), *self.release())
        return self.release()

    def _start(self, tag: float) -> None:
        self._solver, self._arcs = MovingBase(), Arcs()
        self._firsts.clear()
        # These are tags of the first receiver.
        self._first_tag = self._heard_at = self._paired_at = self._resolved_at = tag
        self._waiting = None

    def _pair(self, first: _First, second: SecondEpoch) -> Sequence[Event]:
        assert self._mounting is not None
        epoch, mounting = first.epoch, self._mounting
        while self._firsts and self._firsts[0].epoch.tag <= epoch.tag:  # pairs must keep their order
            self._firsts.popleft()
        self._seconds.remove(second)
        self._paired_at = epoch.tag
        if not (len(epoch.corrected.ranges) and (found := self._differences(first, second))):
            self._name_failure(epoch.tag, 0)
            return ()
        rows, clock = found
        axes = enu_axes(geodetic_of(epoch.corrected.place))
        solved = self._solver.solve(
            epoch.tag, rows, Geometry(mounting.length, mounting.rise, mounting.sigma, axes)
        )
        if solved is None:
            self._name_failure(epoch.tag, len(set(rows["satellite"].tolist())))
        else:
            self._resolved_at = epoch.tag
            if not solved.has_stated_length:
                self._name_distance(math.hypot(*solved.fit.baseline), mounting.length)
                return ()
            self._log.counters["baselines_resolved"] += 1
        fit = solved.fit if solved else None
        heading = level_heading(fit, mounting, axes) if fit else None
        return (BaselinePhases(epoch.time - clock, rows, fit, heading),)

    def _differences(self, first: _First, second: SecondEpoch) -> tuple[Array, float] | None:
        """DIFFERENCE rows at the first receiver's instant, and the seconds by which its tag is ahead."""
        epoch, place = first.epoch, first.epoch.corrected.place
        ones = _ranges(epoch.receiver.ranger, epoch.tag, first.signals, place)
        others = _ranges(epoch.receiver.ranger, second.time, second.signals, place)
        if min(len(ones), len(others)) < _LEAST_PHASES:
            return None
        clock = clock_of(ones, place)
        lag, velocity = (second.time - epoch.tag) - (clock_of(others, place) - clock), (0.0, 0.0, 0.0)
        if abs(lag) > _NEGLIGIBLE_LAG:
            moving = solve_velocity(others, self._rate_variance(others), place, True) or epoch.velocity()
            if moving is None or not abs(lag) < 2 * _SAME_INSTANT:
                return None
            velocity = moving.vector
        ranges = subtracted(ones, others, place, velocity, lag)
        self._arcs.number(epoch.tag, ranges)
        if len(ranges) < _LEAST_PHASES:
            return None
        return differences(ranges, place, self._settings["rtk.phase_sigma"]), clock

    def _name_silence(self, tag: float) -> None:
        if tag - self._heard_at > _PATIENCE:
            text = f"The second receiver has sent nothing for {tag - self._heard_at:.0f} s."
            self._fault("silent", f"{text} Check its cable, and gnss/second_observations.")
        elif tag - self._paired_at > _PATIENCE:
            lead = self._second_tag - tag
            self._fault(
                "time",
                f"The two receivers share no epoch: the second's latest is {lead:+.2f} s from the "
                "first's. Give them the same rate, or one a multiple of the other, in GPS time.",
            )

    def _name_failure(self, tag: float, satellites: int) -> None:
        if (wait := tag - self._resolved_at) > _RESOLVING_PATIENCE:
            self._fault(
                "unresolved",
                f"The two antennas have given no heading for {wait:.0f} s. They share the carrier phase of "
                f"{satellites} satellites. Check that both see the sky, and their offsets.",
            )

    def _name_distance(self, measured: float, stated: float) -> None:
        advice = (
            "Both streams come from one antenna."
            if measured < _LEAST_REACH / 4
            else "Check gnss.antenna_offset and gnss.second_antenna.offset."
        )
        text = f"The antennas are {measured:.2f} m apart, and their offsets say {stated:.2f} m"
        self._fault("distance", f"{text}, so they give no heading. {advice}")

    def _is_swapped(self, prior: Snapshot | None) -> bool:
        """Whether the fusion is sure that the baseline points backwards. Any other large turn is named."""
        if not (prior and prior.status.heading_valid and self._mounting) or prior.rivals or prior.imu_turn:
            return False
        turn = math.remainder(prior.state.estimates().get(TURN, 0.0), math.tau)
        if abs(turn) > _SWAPPED:
            self._fault(
                "swapped",
                "The two antennas are the other way round than their offsets say, which is now allowed for. "
                "Until they are swapped back, the heading is reversed at each start.",
            )
        elif abs(turn) > _LARGE_TURN + _TURN_SIGMAS * self._mounting.sigma / self._mounting.reach:
            self._fault(
                "turned",
                f"The line between the antennas is turned {math.degrees(turn):+.0f} deg clockwise from their "
                "offsets, which is now allowed for. Correct gnss.second_antenna.offset.",
            )
        return abs(turn) > _SWAPPED

    def _fault(self, what: str, message: str) -> None:
        self._log.fault(f"second_antenna_{what}", message)


def _ranges(ranger: Ranger, tag: float, signals: Array, place: Triple) -> Array:
    return ranger.correct(tag, *ranger.locate(tag, signals), place)
