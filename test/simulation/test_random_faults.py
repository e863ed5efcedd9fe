"""The random drives judge the Navigator, so check that their faults act and their verdicts can fail."""

from dataclasses import replace

import numpy as np
import pytest
from support.random_drives import SOURCES, VEHICLES, random_drive
from support.random_faults import KINDS, Fault
from support.trust import PROPERTIES, Run, Trial, breaches


def short(seed, **fields):
    case = random_drive(seed)
    return replace(case, faults=(), scenario=replace(case.scenario, **fields))


def contents(measurements):
    return [
        repr((each.signals.tolist(), getattr(each, "position_ecef", None)))
        if hasattr(each, "signals")
        else repr(each)
        for each in measurements
    ]


def test_a_seed_always_gives_the_same_drive_and_seeds_cover_every_kind():
    cases = [random_drive(seed) for seed in range(400)]
    assert cases[7] == random_drive(7)
    assert {each.vehicle for each in cases} == set(VEHICLES) and {each.source for each in cases} == set(
        SOURCES
    )
    assert {fault.name for each in cases for fault in each.faults} == set(KINDS)
    assert {len(each.faults) for each in cases} == {0, 1, 2}


@pytest.mark.parametrize("name", KINDS)
def test_a_fault_changes_its_own_span_and_nothing_else(name):
    fixes = "rtk" if KINDS[name].needs == "fixes" else "none"
    rates = {"imu_rate": 5, "wheel_rate": 2, "gnss_rate": 5 if fixes == "rtk" else 1}
    sound = short(0, duration=6, start="turning", constellations="G", fixes=fixes, **rates)
    faulty = replace(sound, faults=(Fault(name, 1, 5, KINDS[name].sizes[1]),))

    def span(case):
        drive, measurements = case.build()
        timed = [(each.time - drive.start_time, each) for each in measurements if hasattr(each, "time")]
        return [
            contents(each for time, each in timed if start <= time < end) for start, end in ((0, 1), (1, 5))
        ]

    (before, during), (faulty_before, faulty_during) = span(sound), span(faulty)
    assert before == faulty_before and during != faulty_during


def steady(**changes):
    """A run that is fixed and 2 cm off throughout."""
    columns = {
        "error": 0.02,
        "height_error": 0.0,
        "level": 0.1,
        "fixed": True,
        "without_imu": False,
        "without_heading": False,
    }
    notices = changes.pop("notices", {})
    arrays = {name: np.broadcast_to(value, 100) for name, value in {**columns, **changes}.items()}
    return Run(elapsed=np.arange(100.0), notices=notices, **arrays)


@pytest.mark.parametrize(
    ("changes", "broken"),
    [
        ({}, set()),
        ({"notices": {"imu_gaps": (12, "")}}, set()),
        ({"notices": {"wheel_unit": (12, "")}}, {"blames_fairly"}),
        ({"error": np.repeat([0.2, 0.02], [3, 97])}, {"honest"}),
        ({"level": np.repeat([0.4, 0.1], [1, 99])}, {"honest"}),
        (
            {
                "error": np.repeat([3, 0.02], [20, 80]),
                "level": 0.1 + np.repeat([9, 0], [20, 80]),
                "fixed": False,
            },
            {"no_worse_than_gnss"},
        ),
        ({"level": 9, "fixed": False}, {"recovers"}),
        ({"without_imu": True, "height_error": 1.2}, {"one_point"}),
    ],
)
def test_each_property_catches_its_own_breach(changes, broken):
    trial = Trial(replace(short(0, duration=1, imu_rate=1), faults=(Fault("imu_gap", 10, 20, 0),)))
    trial.fused, trial.alone, trial.fresh = steady(**changes), steady(), steady()
    assert set(breaches(trial)) == broken <= set(PROPERTIES)
