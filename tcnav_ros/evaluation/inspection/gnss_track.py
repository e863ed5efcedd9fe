"""The track that GNSS gives with no other sensor, at one fix a second."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.evaluation.inspection.manoeuvres import MOVING, Manoeuvres
from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import GnssEpoch, NavigationData, PositionFix
from tcnav_ros.navigator import Navigator
from tcnav_ros.settings import Settings

_STEP = 0.95  # s, at least, between the epochs that are solved
_STEP_AT_REST = 2.95
_STAYS_WITHIN = 20.0  # m
_JUMP = 500.0  # m
_UNKNOWN = (math.nan, math.nan)


@dataclass(frozen=True, eq=False)
class GnssTrack:
    time: Array  # (n,) rising
    lag: Array  # (n,) s from each time to the same instant on the clock that stamps the sensors
    geodetic: Array  # (n, 3)
    doppler_velocity_en: Array  # (n, 2); NaN without Doppler

    def __len__(self) -> int:
        return len(self.time)

    def centre_ecef(self) -> Array:
        return np.median(geodesy.to_ecef(self.geodetic), axis=0)

    def top_speed(self) -> float:
        """The speed (m/s) that is kept up for a twentieth of the time; zero for a receiver that stays put."""
        if len(self) < 3:
            return 0.0
        position = geodesy.to_ecef(self.geodetic)
        # Without Doppler, the noise of the fixes looks like motion that leads nowhere.
        if np.percentile(np.linalg.norm(position - self.centre_ecef(), axis=1), 90) < _STAYS_WITHIN:
            speed = np.nan_to_num(np.hypot(*self.doppler_velocity_en.T))
        else:
            chords = np.linalg.norm(np.diff(position, axis=0), axis=1) / np.diff(self.time)
            speed = np.hypot(*self.doppler_velocity_en[1:].T)
            speed = np.where(np.isfinite(speed), speed, chords)
        top = float(np.percentile(speed, 95))
        return top if top > MOVING else 0.0

    def jumps(self) -> Array:
        """Times of the fixes that lie further from their neighbours than reflections can put them."""
        position, steps = geodesy.to_ecef(self.geodetic), np.diff(self.time)
        share = (steps[:-1] / (steps[:-1] + steps[1:]))[:, None]
        off = np.linalg.norm(position[1:-1] - (1 - share) * position[:-2] - share * position[2:], axis=1)
        return self.time[1:-1][(off > _JUMP) & (steps[:-1] + steps[1:] < 10)]

    def manoeuvres(self) -> Manoeuvres:
        if len(self) < 3 or np.isfinite(self.doppler_velocity_en).mean() > 0.5:
            return Manoeuvres.of(self.time, self.doppler_velocity_en, self.lag)
        position, spans = geodesy.to_ecef(self.geodetic), self.time[2:] - self.time[:-2]
        chords = (position[2:] - position[:-2]) / spans[:, None]
        velocity = np.einsum("nij,nj->ni", geodesy.rot_enu_ecef(self.geodetic[1:-1])[:, :2], chords)
        return replace(Manoeuvres.of(self.time[:-2] + spans / 2, velocity, self.lag[1:-1]), rough=True)


class GnssTracker:
    """Solves epochs by least squares as they come, or takes fixes, once the Navigator has screened them."""

    def __init__(self, *, skip_stops: bool = False) -> None:
        self.tried = 0  # epochs
        self._step, self._step_at_rest = _STEP, _STEP_AT_REST if skip_stops else _STEP
        self._navigator = Navigator(Settings({"filter": "wls", "platform": "generic"}))
        self._rows: list[tuple[float, ...]] = []
        self._latest, self._lag = -math.inf, 0.0

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, item: GnssEpoch | PositionFix | NavigationData) -> None:
        if not isinstance(item, GnssEpoch | PositionFix):
            self._navigator.add(item)
            return
        if abs(item.time - self._latest) < self._step:
            return
        self._latest = item.time
        self.tried += 1
        if isinstance(item, GnssEpoch):
            self._lag = 0.0 if item.stamp is None else item.stamp - item.time
            item = GnssEpoch(item.time, item.signals)
        for fix in self._navigator.add(item):
            velocity = _UNKNOWN if fix.velocity_enu is None else fix.velocity_enu[:2].tolist()
            self._rows.append((fix.time, self._lag, *fix.geodetic, *velocity))
            self._step = self._step_at_rest if math.hypot(*velocity) < MOVING / 2 else _STEP

    def track(self) -> GnssTrack:
        rows = np.array(self._rows).reshape(-1, 7)
        rows = rows[(np.abs(rows[:, :5]) < 1e12).all(axis=1)]
        rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
        return GnssTrack(rows[:, 0], rows[:, 1], rows[:, 2:5], rows[:, 5:])
