"""A recording played through the Navigator."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from itertools import islice
from threading import Timer
from time import thread_time
from typing import Any

import numpy as np

from tcnav_ros.calibration import Learnt
from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.inspection import MotionWatch
from tcnav_ros.evaluation.separation import Separation
from tcnav_ros.formats.events.event import Event
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.io.temporary import needing_temporary_room
from tcnav_ros.formats.recordings.recording import Recording
from tcnav_ros.formats.recordings.sample_runs import batches
from tcnav_ros.frames.geodesy import is_near_surface, to_geodetic
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, PositionFix
from tcnav_ros.navigator import Navigator, warm_up
from tcnav_ros.settings import Settings
from tcnav_ros.solution import Health, Level, Solution

Progress = Callable[[float], None]  # takes the share of the work that is done

_BATCH = 2048  # measurements between looks at the clock and the progress
_PATIENCE = 4.0  # s
_FIRST_PASS = 0.35  # its share of the work of smoothing
_LEAST_ANTENNA_HEIGHT = 0.001  # m
_MOST_BASES = 50  # positions that the metrics list
_COMPILING = "Loading the filter. The first use compiles any kernels that were not built, such as a plugin's."


class Playback:
    """One run. Read `solutions()` to its end, then ask for the `account()`."""

    def __init__(self, recording: Recording, settings: Settings, progress: Progress | None = None) -> None:
        self._recording, self._settings, self._progress = recording, settings, progress
        self._log, self._watch = ReadLog(), MotionWatch()
        self._health = Health((), (), {})
        self._last: Solution | None = None
        self._learnt: Mapping[str, Learnt] = {}
        self._epochs, self._seconds = 0, 0.0
        self.separation = Separation()  # of the first pass from the smoothed solutions
        self._bases: dict[Triple, None] = {}  # each position that a base stated, in order

    def solutions(self) -> Iterator[Solution]:
        """Each solution, as it is made. Raises InputError, with the cause, if there is none."""
        with needing_temporary_room("the states that --smooth keeps"):
            _load_kernels(self._settings)
            yield from self._navigate()

    def _navigate(self) -> Iterator[Solution]:
        with closing(Navigator(self._settings)) as navigator:
            for batch in self._forward(navigator):
                self._last = batch[-1] if batch else self._last
                if self._settings["smooth"]:
                    self.separation.add_forward(batch)
                else:
                    yield from batch
            self._health = self._without_what_is_expected(navigator.health())
            self._learnt = learnt.blocks if (learnt := navigator.calibration()) else {}
            if self._last is None:
                raise InputError(self._why_no_solution())
            if self._settings["smooth"]:
                yield from self.separation.tap(self._smoothed(navigator))
                self._health = self._without_what_is_expected(navigator.health())

    @property
    def logged_events(self) -> list[Event]:
        """Those that lay between the observations."""
        return self._log.events

    def account(self) -> dict[str, Any]:
        """Cost, counts and complaints, for the metrics."""
        estimates = dict(self._last.estimates) if self._last else {}
        estimates |= {
            f"{name}_sigma": self._learnt[name].sigmas[0] for name in self._learnt if name in estimates
        }
        return {
            "input": str(self._recording.path),
            "cost": {
                "gnss_epochs": self._epochs,
                "navigator_cpu_s": round(self._seconds, 4),
                "cpu_ms_per_epoch": round(1000 * self._seconds / max(self._epochs, 1), 4),
            },
            "estimates": {
                name: round(float(value), 6) for name, value in estimates.items() if math.isfinite(value)
            },
            "bases": [_place(position) for position in self._bases if is_near_surface(position)],
            **({"separation": self.separation.figures()} if self._settings["smooth"] else {}),
            "counters": {name: int(count) for name, count in sorted(self._health.counters.items())},
            "skipped": dict(self._log.skipped),
            "faults": [
                {"code": each.code, "level": each.level.name, "message": each.message}
                for each in self._health.faults
            ],
            "warnings": self._warnings(),
        }

    def _forward(self, navigator: Navigator) -> Iterator[list[Solution]]:
        for batch in batches(self._watch.tap(self._recording.arrivals(self._log)), _BATCH):
            began = thread_time()
            solutions = [solution for measurement in batch for solution in navigator.add(measurement)]
            self._seconds += thread_time() - began
            kinds = list(map(type, batch))
            self._epochs += kinds.count(GnssEpoch) + kinds.count(PositionFix)
            if BaseEpoch in kinds and len(self._bases) < _MOST_BASES:
                stated = (each.position_ecef for each in batch if isinstance(each, BaseEpoch))
                self._bases |= dict.fromkeys(each or self._settings["base.position_ecef"] for each in stated)
            self._show(self._log.fraction * (_FIRST_PASS if self._settings["smooth"] else 1.0))
            yield solutions
        yield list(navigator.finish())

    def _smoothed(self, navigator: Navigator) -> Iterator[Solution]:
        began = thread_time()
        smoothed = navigator.smoothed(lambda share: self._show(_FIRST_PASS + (1 - _FIRST_PASS) * share))
        while batch := list(islice(smoothed, _BATCH)):
            self._seconds += thread_time() - began
            yield from batch
            began = thread_time()

    def _show(self, share: float) -> None:
        if self._progress:
            self._progress(share)

    def _without_what_is_expected(self, health: Health) -> Health:
        """The Navigator cannot know that no IMU sample is to come."""
        expected = () if "imu" in self._recording.sensors else ("no_imu",)
        notices, faults = (
            tuple(each for each in told if each.code not in expected)
            for told in (health.notices, health.faults)
        )
        return Health(notices, faults, health.counters)

    def _warnings(self) -> list[str]:
        found = self._watch.findings(self._recording, self._settings["platform"])
        findings = [str(each) for each in found if each.level > Level.OK]
        faults = [each.message for each in self._health.faults if each.level > Level.OK]
        skipped = [f"{what}: {count} skipped" for what, count in self._log.skipped.items()]
        return list(dict.fromkeys([*findings, *faults, *self._log.warnings, *self._pole(), *skipped]))

    def _pole(self) -> Iterator[str]:
        """The rover's antenna height is the user's to apply, as results may be wanted of either end."""
        height = self._recording.antenna_height
        if abs(height) > _LEAST_ANTENNA_HEIGHT and "output.offset" not in self._settings.given:
            forward, left, up = self._settings["gnss.antenna_offset"]
            yield (
                f"the rover's RINEX header puts its antenna {height:.3f} m over a marker, which is not "
                f"applied. For the marker, set output.offset to [{forward:g}, {left:g}, {up - height:.4f}]"
            )

    def _why_no_solution(self) -> str:
        causes = dict.fromkeys([*(notice.message for notice in self._health.notices), *self._warnings()])
        told = "\n  ".join(causes) or "it holds no usable GNSS epoch"
        return f"{self._recording.path}: no solution: {told}\n  `tcnav check` may say more."


def _place(position_ecef: Triple) -> dict[str, float]:
    latitude, longitude, height = to_geodetic(np.array(position_ecef)).tolist()
    return {
        "latitude_deg": round(math.degrees(latitude), 9),
        "longitude_deg": round(math.degrees(longitude), 9),
        "height_m": round(height, 4),
    }


def _load_kernels(settings: Settings) -> None:
    """This comes before the clock starts, so that the cost is the navigation's alone."""
    notice = Timer(_PATIENCE, logging.getLogger(__name__).warning, [_COMPILING])
    notice.start()
    try:
        warm_up(settings)
    finally:
        notice.cancel()
