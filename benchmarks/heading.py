"""Heading from two antennas, on nagoya's two real receivers. It rewrites the table in docs/heading.md.

python benchmarks/heading.py [--campaigns DIR]

The receivers stood still. For the hybrid cases, their measurements are given the ranges of a synthetic drive.
"""

from __future__ import annotations

import argparse
import math
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from heapq import merge
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks import pages
from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.rinex import read_navigation, read_observations
from tcnav_ros.frames import geodesy
from tcnav_ros.gnss.ephemerides import EphemerisStore
from tcnav_ros.gnss.ranges import KEYS, Ranger, sight
from tcnav_ros.measurements import GnssEpoch, Measurement, SecondEpoch
from tcnav_ros.navigator import Navigator
from tcnav_ros.rtk.differences import clock_of
from tcnav_ros.settings import Settings
from tcnav_ros.signals import Lock
from tcnav_ros.simulation import SCENARIOS, Scenario, simulate
from tcnav_ros.simulation.drive import Drive
from tcnav_ros.simulation.streets import Streets

FIRST, SECOND = "gnss.antenna_offset", "gnss.second_antenna.offset"
# The publisher's positions of the two antennas.
PLACE: dict[str, Any] = {"latitude": 35.134699010, "longitude": 136.977575490, "height": 104.863}
ROVER = geodesy.to_ecef((math.radians(PLACE["latitude"]), math.radians(PLACE["longitude"]), PLACE["height"]))
BASE = np.array([-3817681.1213, 3562839.4311, 3650159.1593])
WHEN: dict[str, Any] = {"start_week": 2320, "start_tow": 116_400.0, "duration": 300.0, "imu_rate": 50}

CAR = Scenario(
    **PLACE, **WHEN, surroundings="open", antenna_offset=(-0.3, 0, 0.9), second_offset=(0.69, 0, 0.9)
)
PARKED = replace(CAR, parked_time=400.0)
MOWER = replace(
    SCENARIOS["mower"], **PLACE, **WHEN, antenna_offset=(0.1, 0.25, 0.3), second_offset=(0.1, -0.25, 0.3)
)
STREET_PHASE_NOISE = 0.005  # m: the scale of a Student-t with 3 degrees of freedom, added to each phase
WRONG = 15.0  # deg


@dataclass(frozen=True)
class Case:
    scenario: Scenario
    settings: Mapping[str, Any] = field(default_factory=dict)
    every: int = 1  # of the second receiver's epochs is kept


CASES = {
    "Parked": Case(PARKED),
    "Car, open sky": Case(CAR),
    "Car, GPS and Galileo on L1": Case(CAR, {"gnss.constellations": "GE", "gnss.all_bands": False}),
    "Car, deep streets from 40 s": Case(replace(CAR, sectors=((40, 300, "canyon"),))),
    "Car, glass towers throughout": Case(replace(CAR, surroundings="glass")),
    "Car, one antenna shaded for 200 s": Case(replace(CAR, second_sectors=((60, 260, "canyon"),))),
    "Car, second receiver at 0.2 Hz": Case(CAR, every=5),
    "Car, offset 3 cm wrong sideways": Case(CAR, {SECOND: (0.69, 0.03, 0.9)}),
    "Car, distance 30 cm wrong": Case(CAR, {SECOND: (0.99, 0, 0.9)}),
    "Car, cables swapped": Case(CAR, {FIRST: CAR.second_offset, SECOND: CAR.antenna_offset}),
    "Mower, antennas 0.5 m apart": Case(MOWER),
    "Mower, cables swapped": Case(MOWER, {FIRST: MOWER.second_offset, SECOND: MOWER.antenna_offset}),
}


class Nagoya:
    def __init__(self, folder: Path) -> None:
        self.navigation = list(read_navigation(folder / "brdc.nav", ReadLog()))
        self.rover, self.base = (
            list(read_observations(folder / f"{name}.obs.gz", ReadLog()))[:300] for name in ("rover", "base")
        )
        store = EphemerisStore()
        for each in self.navigation:
            store.add(each)
        self._ranger = Ranger(store, Settings({}))
        self._hybrids: dict[Scenario, tuple[Drive, list[GnssEpoch], list[GnssEpoch]]] = {}

    def hybrid(self, scenario: Scenario) -> tuple[Drive, list[GnssEpoch], list[GnssEpoch]]:
        if scenario not in self._hybrids:
            drive = simulate(scenario, 1)
            first = self._moved(self.rover, ROVER, drive, scenario.antenna_offset, scenario.sectors)
            sectors = (*scenario.sectors, *scenario.second_sectors)
            second = self._moved(self.base, BASE, drive, scenario.second_offset, sectors)
            self._hybrids[scenario] = drive, list(first), list(second)
        return self._hybrids[scenario]

    def _moved(
        self, epochs: list[GnssEpoch], home: Array, drive: Drive, offset: Triple, sectors: Any
    ) -> Iterator[GnssEpoch]:
        """Behind a wall a signal is lost, or comes off the opposite wall as a mirror image."""
        streets, still = Streets(0, drive.scenario.surroundings, sectors), (0.0, 0.0, 0.0)
        random, was_reflected, way = np.random.default_rng(int(-home[0] * 1e3)), np.zeros(KEYS, bool), 0.0
        for epoch in epochs:
            ranges = self._ranger.correct(
                epoch.time, *self._ranger.locate(epoch.time, epoch.signals), tuple(home)
            )
            truth = drive.truth(epoch.time - clock_of(ranges, tuple(home)) + np.array([-0.01, 0, 0.01]))
            arms = truth.rot_ecef_body @ offset
            before, antenna, after = truth.position_ecef + arms
            velocity = tuple((after - before) / (truth.time[2] - truth.time[0]))
            here = np.array([sight(each, tuple(antenna), velocity)[1:] for each in ranges])
            directions, *there = zip(*(sight(each, tuple(home), still) for each in ranges), strict=True)
            metres, rates = here.T - there

            speed = np.linalg.norm(truth.velocity_enu[1:2], axis=1)
            way += speed[0]
            bearing, elapsed = (
                ranges["azimuth"] - truth.attitude[1, 2],
                np.array([epoch.time - drive.start_time]),
            )
            street = streets.reception(
                elapsed, np.array([way]), speed, bearing[None], ranges["elevation"][None]
            )
            reflected, left = street.reflected[0], truth.rot_ecef_body[1, :, 1]
            metres += street.extra_path[0] + reflected * 2 * (directions @ left) * (arms[1] @ left)
            multipath = street.multipath_sigma[0]
            noise = np.clip(STREET_PHASE_NOISE * random.standard_t(3, len(ranges)), -0.045, 0.045)

            signals = epoch.signals[ranges["row"]]
            signals["pseudorange"] += metres + multipath * random.standard_normal(len(ranges))
            signals["phase"] += (metres + noise * (multipath > 0)) / ranges["wavelength"]
            signals["doppler"] -= (rates + street.extra_rate[0]) / ranges["wavelength"]
            signals["cn0"] -= street.loss[0]
            signals["lock"][reflected != was_reflected[ranges["key"]]] |= Lock.SLIP.value
            was_reflected[ranges["key"]] = reflected
            yield GnssEpoch(epoch.time, signals[street.heard[0]])


def figures(
    settings: Mapping[str, Any], measurements: list[Measurement], true_heading: Callable[[Array], Any]
) -> list[str]:
    """Seconds to the first valid heading, the share of solutions with one, its errors, and the time wrong."""
    navigator = Navigator({**settings, "output.rate": 5})
    solutions = [each for measurement in measurements for each in navigator.add(measurement)]
    assert "internal_error" not in navigator.health().counters
    valid = [(each.time, each.rot_enu_body) for each in solutions if each.heading_valid]
    if not valid:
        return ["never", "0%", "", ""]
    times, rotations = map(np.array, zip(*valid, strict=True))
    error = np.arctan2(rotations[:, 0, 0], rotations[:, 1, 0]) - true_heading(times)
    error = np.abs(np.degrees((error + math.pi) % math.tau - math.pi))
    period = (solutions[-1].time - solutions[0].time) / len(solutions)
    sound = error[error < WRONG]
    return [
        f"{times[0] - solutions[0].time:.0f}",
        f"{len(valid) / len(solutions):.0%}",
        f"{np.percentile(sound, 95):.2f}/{sound.max():.1f}" if len(sound) else "",
        f"{np.count_nonzero(error >= WRONG) * period:.0f}",
    ]


def rows(nagoya: Nagoya) -> Iterator[list[str]]:
    def stream(first: list[GnssEpoch], second: list[GnssEpoch], *others: Any) -> list[Measurement]:
        seconds = (SecondEpoch(each.time, each.signals) for each in second)
        return [*nagoya.navigation, *merge(first, seconds, *others, key=lambda each: each.time)]

    east, north, _ = geodesy.rot_enu_ecef(geodesy.to_geodetic(ROVER)) @ (BASE - ROVER)
    recorded = figures(
        {SECOND: (0.99, 0, 0)}, stream(nagoya.rover, nagoya.base), lambda _: math.atan2(east, north)
    )
    yield ["As recorded", "no", *recorded]
    for name, case in CASES.items():
        drive, first, second = nagoya.hybrid(scenario := case.scenario)
        stated = {
            "platform": scenario.platform,
            FIRST: scenario.antenna_offset,
            SECOND: scenario.second_offset,
        }
        aboard = (drive.wheel_speeds(), drive.wheel_yaw_rates(), drive.imu_samples())
        for label, others in (("yes", aboard), ("no", ()))[: 1 if scenario is PARKED else 2]:
            measurements = stream(first, second[:: case.every], *others)
            found = figures(
                {**stated, **case.settings}, measurements, lambda t, d=drive: d.truth(t).attitude[:, 2]
            )  # type: ignore[misc]
            yield [name if others else "", label, *found]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--campaigns", type=Path, default=pages.CAMPAIGNS, help="the folder of the drives")
    folder = parser.parse_args().campaigns / "nagoya"
    if not folder.is_dir():
        parser.error(f"{folder} is missing")
    header = (
        "Case",
        "IMU",
        "First valid (s)",
        "Valid",
        "Error, p95/max (°)",
        f"Valid and over {WRONG:g}° off (s)",
    )
    table = pages.table(header, rows(Nagoya(folder)), text_columns=2)
    pages.rewrite(pages.DOCS / "heading.md", {"antennas": table})
    print(table)


if __name__ == "__main__":
    main()
