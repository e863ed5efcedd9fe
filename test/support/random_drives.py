"""Seeded synthetic drives: a vehicle, its mounting, a source of GNSS, and up to two faults."""

import math
from dataclasses import dataclass, replace

from support.random_faults import KINDS, Fault

from tcnav_ros.simulation import SCENARIOS, Scenario, simulate
from tcnav_ros.simulation.processes import generator

DURATION = 105.0  # s
_FAULTS_START = (28, 40)  # s: late enough for most vehicles to have found their heading
_FAULTS_LAST = (6, 20)  # s: so that at least 15 s are left from half a minute after the last one

_CAR = replace(SCENARIOS["rtk"], sectors=(), outages=(), base_outages=(), imu_height=0.5, ruts=(0.001, 0.1))
# Each vehicle's scenario, the range of its speed (m/s), its routes, and its longest level lever arm (m).
VEHICLES = {
    "car": (replace(_CAR, wheel_rate=10), (6, 16), ("streets", "streets", "highway"), 1.2),
    "tractor": (SCENARIOS["tractor"], (1, 3), ("rows", "shuttle"), 1.5),
    "creeping tractor": (replace(SCENARIOS["tractor"], row_length=10), (0.15, 0.5), ("rows", "shuttle"), 1.5),
    "mower": (SCENARIOS["mower"], (0.3, 0.8), ("rows", "yard"), 0.4),
    "robot": (replace(SCENARIOS["mower"], ruts=(0.002, 0.3), surroundings="town"), (0.8, 2), ("yard",), 0.5),
    "boat": (SCENARIOS["boat"], (1.5, 4), ("rows", "highway"), 2.0),
    "drone": (SCENARIOS["drone"], (3, 8), ("rows", "shuttle"), 0.25),
}
# Each source's scenario fields, and the needs of faults that it meets.
SOURCES = {
    "rtk": ({}, {"raw", "rtk"}),
    "no base": ({"base_rate": 0}, {"raw"}),
    "rtk fixes": ({"fixes": "rtk"}, {"fixes"}),
    "plain fixes": ({"fixes": "single"}, {"fixes"}),
}


@dataclass(frozen=True)
class RandomDrive:
    """Use `dataclasses.replace` to try the same drive with other faults, or none."""

    seed: int
    vehicle: str
    source: str
    scenario: Scenario  # without its faults
    faults: tuple[Fault, ...]

    def __str__(self):
        scenario, faults = self.scenario, "; ".join(map(str, self.faults)) or "sound"
        return f"{self.vehicle} at {scenario.speed:g} m/s, {scenario.start}, {self.source}: {faults}"

    @property
    def settings(self):
        """What its owner would declare: the platform and the true lever arm."""
        return {"platform": self.scenario.platform, "gnss.antenna_offset": self.scenario.antenna_offset}

    def build(self):
        """The simulator's drive, which has the truth, and the list of its measurements with their faults."""
        made = [(each, each.kind.make(each, generator(self.seed, each.name))) for each in self.faults]
        fields = {key: value for each, new in made if not each.kind.changes for key, value in new.items()}
        drive = simulate(replace(self.scenario, **fields), self.seed)
        measurements = list(drive.measurements())
        for fault, change in made:
            if fault.kind.changes:
                measurements = list(_spoiled(measurements, drive.start_time, fault, change))
        return drive, measurements


def _spoiled(measurements, start_time, fault, change):
    for each in measurements:
        if not (isinstance(each, fault.kind.changes) and fault.start <= each.time - start_time < fault.end):
            yield each
        elif (changed := change(each, each.time - start_time - fault.start)) is not None:
            yield changed


def random_drive(seed):
    """The drive of this seed. A third of the seeds are sound."""
    random = generator(seed, "random drive")

    def pick(*choices):
        return choices[random.integers(len(choices))]

    def uniform(low, high):
        return round(float(random.uniform(low, high)), 2)

    vehicle, source = (
        pick(*VEHICLES),
        pick("rtk", "rtk", "rtk", "no base", "no base", "rtk fixes", "rtk fixes", "plain fixes"),
    )
    (usual, speeds, routes, reach), (fields, needs) = VEHICLES[vehicle], SOURCES[source]
    scenario = replace(
        usual,
        **fields,
        duration=DURATION,
        route_seed=seed,
        route=pick(*routes),
        speed=uniform(*speeds),
        start=pick("parked", "parked", "driving", "backing-out"),
        parked_time=uniform(2, 10),
        heading=uniform(0, 360),
        latitude=uniform(-60, 60),
        longitude=uniform(-180, 180),
        start_tow=round(uniform(0, 600_000)),
        constellations=pick("GE", "GE", "GEC", "GRE"),
        gnss_rate=pick(1, 2, 5),
        imu_rate=pick(50, 100),
        imu_delay=uniform(0, 0.04),
        wheel_rate=pick(0, usual.wheel_rate),
        wheel_scale=uniform(0.97, 1.03),
        mount=(uniform(-3, 3), uniform(-3, 3), uniform(-5, 5)),
        antenna_offset=(uniform(-reach, reach), uniform(-reach, reach) / 2, usual.antenna_offset[2]),
    )
    met = {"imu", "gnss", *needs, *(["wheel"] if scenario.wheel_rate else [])}
    possible = [name for name, kind in KINDS.items() if kind.needs in met]
    faults = []
    for name in random.permutation(possible)[: pick(0, 0, 1, 1, 1, 2)].tolist():
        start, span = round(uniform(*_FAULTS_START)), round(uniform(*_FAULTS_LAST))
        end = math.inf if KINDS[name].permanent else start + span
        faults.append(Fault(name, start, end, uniform(*KINDS[name].sizes)))
    return RandomDrive(seed, vehicle, source, scenario, tuple(faults))
