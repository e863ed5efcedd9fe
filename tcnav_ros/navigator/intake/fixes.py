"""Screens the fixes that a receiver computed itself, and gives each a usable covariance."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tcnav_ros.compiler.arrays import Matrix3, Triple
from tcnav_ros.frames import geodesy
from tcnav_ros.frames.earth import enu_axes
from tcnav_ros.gnss.exclusions import Exclusions
from tcnav_ros.gnss.least_squares import Estimate
from tcnav_ros.gnss.receiver import Fix
from tcnav_ros.measurements import PositionFix
from tcnav_ros.navigator.estimates import Snapshot
from tcnav_ros.navigator.events import Break, Event, FixEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.intake.fix_checks import CovarianceCheck, FrozenFixCheck, VelocityCheck
from tcnav_ros.navigator.intake.timeline import Timeline
from tcnav_ros.navigator.plugins import Plugins
from tcnav_ros.numerics.vectors import cholesky
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import NO_SIGNALS

_RAW_PRIORITY = 5.0  # s after a raw epoch for which fixes are ignored, as raw epochs are better
_LEVELLING_SAMPLES = 1.5  # s of IMU samples that a restart keeps, so that it can level at once
_NEAR_NULL = 2e-4  # rad (1.3 km) from latitude 0, longitude 0, within which a simulated world may really lie
_UNSTATED_SIGMA = {Carrier.FIXED: 0.03, Carrier.FLOAT: 0.5}  # m, usual for an RTK fix that states none
# Floors, added to any stated sigma. Receivers state formal errors, which leave out multipath.
_LEAST_SIGMA = 0.01  # m
_LEAST_FLOAT_SIGMA = 0.1  # m
_LEAST_SPEED_SIGMA = 0.02  # m/s
_LARGEST = 1e4  # m or m/s: a larger sigma or speed is a driver's way to say "unknown"
_LARGEST_LONGITUDE = 7.0  # rad; some drivers count from 0 to 2 pi
_LARGEST_HEIGHT = 1e5  # m: the edge of space
_LARGEST_STAMP = 1e11  # s; a larger one is in the wrong unit
_SHAPE = np.diag([1.0, 1.0, 4.0])  # of a usual covariance: height is twice as uncertain as east or north
_WHITE_SHARE = 0.5  # of a fix's error that shows from one fix to the next
_OLD_HEIGHT_SIGMA = 100.0  # m, of the last height that was given
_UNKNOWN_HEIGHT_SIGMA = 2000.0  # m, if none ever was: most roads lie within that of the ellipsoid
_HELD_SPEED_SIGMA = 0.05  # m/s, of a receiver that holds its position
_CLIMB_SIGMA = 100.0  # m/s where no vertical velocity is given: so large that it has no effect
_EMPTY = np.zeros(0)


class FixIntake:
    def __init__(self, line: Timeline, log: FaultLog) -> None:
        self._line, self._log = line, log
        self._frozen_check = FrozenFixCheck(log)
        self._covariance_check = CovarianceCheck()
        self._velocity_check = VelocityCheck(log)
        self._has_restarted = False
        self._latest: Triple | None = None  # geodetic
        self._place, self._height = 0j, math.nan  # m east and north of the first fix, and the last one given

    def configure(self, plugins: Plugins) -> None:
        self._settings, self._exclusions = plugins.settings, Exclusions(plugins.settings["gnss.exclude"])

    def add(self, fix: PositionFix, prior: Snapshot | None) -> Sequence[Event]:
        line, events = self._line, list[Event]()
        if self._exclusions.is_outage(fix.time):
            self._log.counters["fixes_excluded"] += 1
            return ()
        if line.epoch_time > -math.inf and not line.takes_fixes:
            if prior or line.solved or not fix.time - line.shift - line.epoch_time > _RAW_PRIORITY:
                self._log.counters["fixes_ignored"] += 1
                return ()
            events.append(line.rewind())
        if not self._is_possible(fix):
            return events
        breaks, admitted = line.order(fix, is_stamped=True)
        return [
            *events,
            *breaks,
            *(event for each in admitted for event in self.take(each, None if breaks else prior)),
        ]

    def take(self, fix: PositionFix, prior: Snapshot | None) -> Sequence[Event]:
        """The events of a fix whose place in the order is settled."""
        line, tag = self._line, fix.time - self._line.shift
        self._log.counters["fixes"] += 1
        line.record_epoch(tag)
        line.takes_fixes = line.solved = True
        breaks = line.relate_clocks(tag, tag, tag, prior is not None)
        if (solved := self._convert(fix, tag, prior)) is None:
            return breaks
        if not self._has_restarted and (self._covariance_check.has_failed or self._velocity_check.has_failed):
            self._has_restarted = True  # the filter has trusted these fixes too much, so it starts again
            breaks.append(Break(True, line.now - _LEVELLING_SAMPLES))
        epoch = FixEpoch(line.epoch_time, tag, NO_SIGNALS, False, not line.clock.in_doubt, solved)
        epoch.carrier, epoch.has_height = fix.carrier or Carrier.NONE, not math.isnan(fix.geodetic[2])
        return [*breaks, epoch]

    def _is_possible(self, fix: PositionFix) -> bool:
        latitude, longitude, height = fix.geodetic
        is_on_earth = abs(latitude) <= math.pi / 2 and abs(longitude) < _LARGEST_LONGITUDE
        if not (is_on_earth and abs(fix.time) < _LARGEST_STAMP) or abs(height) > _LARGEST_HEIGHT:
            self._log.fault(
                "fix_invalid", "A fix was dropped: its position or time is impossible or not finite."
            )
        elif latitude == longitude == 0 and not (self._latest and math.hypot(*self._latest[:2]) < _NEAR_NULL):
            text = "A fix at latitude 0 and longitude 0 was dropped. Its driver should mark it as no fix."
            self._log.fault("fix_null", text)
        else:
            return True
        return False

    def _convert(self, given: PositionFix, time: float, prior: Snapshot | None) -> Fix | None:
        latitude, longitude, height = map(float, given.geodetic)
        self._height = self._height if math.isnan(height) else height
        here = latitude, longitude, 0.0 if math.isnan(self._height) else self._height
        x, y, z = geodesy.to_ecef(here).tolist()
        east, north, up = map(
            float, given.velocity_enu if given.velocity_enu is not None else (math.nan,) * 3
        )
        speed = math.hypot(east, north)
        if not self._frozen_check.is_usable(time, (x, y, z), speed if speed < _LARGEST else 0.0, prior):
            self._log.counters["fixes_repeated"] += 1
            return None
        before, self._latest = self._latest or here, here
        turn = math.remainder(longitude - before[1], math.tau) * math.cos(latitude)
        self._place += geodesy.SEMI_MAJOR_AXIS * complex(turn, latitude - before[0])
        axes, covariance = enu_axes(here), self._covariance(given, time)
        fix = Fix(_estimate((x, y, z), axes, covariance), is_checked=True)
        if self._frozen_check.is_repeat and prior:  # a held position says that the vehicle is at rest
            fix.velocity = _estimate((0.0, 0.0, 0.0), axes, _HELD_SPEED_SIGMA**2 * np.eye(3), redundancy=1)
        elif speed < _LARGEST:
            velocity_covariance = self._usable_covariance(
                given.velocity_covariance_enu, self._settings["fix.speed_sigma"], _LEAST_SPEED_SIGMA
            )
            if self._velocity_check.is_usable(
                time, self._place, complex(east, north), _sigma(covariance), _sigma(velocity_covariance)
            ):
                if not abs(up) < _LARGEST:
                    up, velocity_covariance = 0.0, _without_up(velocity_covariance, _CLIMB_SIGMA)
                x, y, z = ((east, north, up) @ axes).tolist()
                fix.velocity = _estimate((x, y, z), axes, velocity_covariance, redundancy=1)
        return fix

    def _covariance(self, given: PositionFix, time: float) -> Matrix3:
        usual = _UNSTATED_SIGMA.get(given.carrier or Carrier.NONE, self._settings["fix.sigma"])
        covariance = self._usable_covariance(
            given.covariance_enu,
            usual,
            _LEAST_FLOAT_SIGMA if given.carrier == Carrier.FLOAT else _LEAST_SIGMA,
        )
        if shown := self._covariance_check.sigma(
            time, self._place.real, self._place.imag, stated := _sigma(covariance)
        ):
            covariance = covariance + _SHAPE * (shown / _WHITE_SHARE) ** 2
            text = (
                f"The fixes claim {stated:.2g} m but scatter by {shown:.2g} m, so they count for less. "
                "Check that their covariance is in m^2, and their stamps."
            )
            self._log.fault("fix_covariance", text)
        if not math.isnan(given.geodetic[2]):
            return covariance
        text = (
            "The fixes have no altitude, so only the horizontal position is known. Check the receiver's mode."
        )
        self._log.fault("fix_no_altitude", text)
        return _without_up(
            covariance, _UNKNOWN_HEIGHT_SIGMA if math.isnan(self._height) else _OLD_HEIGHT_SIGMA
        )

    def _usable_covariance(self, given: Matrix3 | None, usual: float, least: float) -> Matrix3:
        """The given covariance with the floor `least`, or sigma `usual` if it is absent or impossible."""
        stated = np.zeros((3, 3)) if given is None else np.array(given, float).reshape(3, 3)
        if stated.any():
            level = stated[0, 0] + stated[1, 1]
            if not 0 < stated[2, 2] < math.inf:  # as with no altitude
                stated = _without_up(stated, math.sqrt(2 * level) if level > 0 else 0.0)
            stated = (stated + stated.T) / 2
            if np.isfinite(stated).all() and min(cholesky(stated).diagonal().tolist()) > 0:
                return stated * min(_LARGEST**2 / level, 1.0) + least**2 * np.eye(3)
            text = f"A fix's covariance is impossible, so a sigma of {usual:g} is assumed. Check its driver."
            self._log.fault("fix_covariance", text)
        return _SHAPE * usual**2


def _estimate(vector: Triple, axes: Matrix3, covariance_enu: Matrix3, redundancy: int = 0) -> Estimate:
    return Estimate(vector, 0.0, axes.T @ covariance_enu @ axes, _EMPTY, _EMPTY, redundancy, 0.0)


def _sigma(covariance_enu: Matrix3) -> float:
    return math.sqrt((covariance_enu[0, 0] + covariance_enu[1, 1]) / 2)


def _without_up(covariance_enu: Matrix3, sigma: float) -> Matrix3:
    covariance_enu[2], covariance_enu[:, 2], covariance_enu[2, 2] = 0.0, 0.0, sigma**2
    return covariance_enu
