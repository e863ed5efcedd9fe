"""One fault of each kind in a short synthetic drive: it is named, and the position stays good and honest."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.cases import Drive
from benchmarks.faults import play
from benchmarks.injection import KINDS, with_fixes
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, ImuSample, WheelSpeed
from tcnav_ros.navigator import Navigator
from tcnav_ros.signals import satellite_name
from tcnav_ros.simulation import Scenario, simulate
from tcnav_ros.solution import Use

SCENARIO = Scenario(
    duration=110.0, parked_time=4.0, imu_rate=25.0, gnss_rate=1.0, constellations="GE", surroundings="open",
    wheel_rate=5.0, base_rate=1.0,
)  # fmt: skip
START = 40.0  # s


@cache
def drive(needs="gnss"):
    made = simulate(SCENARIO, 1)
    unwanted = tuple(kind for key, kind in (("wheel", WheelSpeed), ("base", BaseEpoch)) if key != needs)
    kept = [each for each in made.measurements() if not isinstance(each, unwanted)]
    whole = Drive(kept, {"output.rate": 5}, made.reference(), made.start_time)
    return with_fixes(whole) if needs == "fixes" else whole


@cache
def sound(needs):
    return play(drive(needs), drive(needs).measurements)


def kind_of(title):
    return next(kind for name, kind in KINDS.items() if name.startswith(title))


@pytest.mark.parametrize("needs", ["gnss", "wheel", "base", "fixes"])
def test_a_sound_drive_raises_no_fault(needs):
    assert not sound(needs).named and not sound(needs).beyond.any()


@pytest.mark.parametrize(
    ("title", "size", "start"),
    [
        ("Satellite short", (0, -30, 0), 0),
        ("Satellite short", (1, -300, 0), START),
        ("Satellite long", (0, 30, 0), 10),
        ("Satellite long", (2, 3000, 0), START),
        ("Satellite ramp", (1, 0, -0.5), 20),
        *[("Doppler", factor, START) for factor in (-1, 0, -0.19, math.nan)],
        ("Doppler", -1, 0),
        *[("Band offset", metres, start) for metres, start in ((-2350, 0), (3e5, START))],
        *[("Time tags", seconds, start) for seconds, start in ((-18, 0), (-18, START), (1, START))],
        ("Receiver frozen", 15, START),
        ("Both sensors pause", 3, START + 0.3),
        *[("IMU clock steps", seconds, START + 0.3) for seconds in (-0.5, 3)],
        ("IMU spike", (5, -35.7), START),
        ("IMU stuck", tuple(range(6)), START),
        ("IMU bursts", 0.2, 0),
        ("IMU gap", 20, START),
        *[("Wheel", factor, START) for factor in (0, -1, 3.6)],
        ("Base moves", 30, START),
        ("Fix at 0, 0", 3, START),
    ],
    ids=str,
)
def test_a_fault_is_named_and_costs_little(title, size, start):
    kind = kind_of(title)
    case = drive(kind.needs)
    outcome = play(case, kind.inject(case, case.start + start, size))
    blamed = {code.split("_")[0] for code in outcome.named} - {code.split("_")[0] for code in kind.codes}
    assert set(outcome.named) & set(kind.codes) and not blamed, outcome.named
    assert not outcome.beyond.any() and outcome.errors.available.mean() > 0.9
    usual = np.percentile(sound("gnss" if kind.needs == "base" else kind.needs).horizontal, 90)
    assert np.percentile(outcome.horizontal, 90) < 1.5 * usual + 0.5


def test_an_excluded_satellite_is_shown_among_the_signals_and_taken_back():
    case = drive()
    faulty = kind_of("Satellite short").inject(case, case.start + 10, (0, -100, 0))
    navigator, shown = Navigator(), {}
    for wrong, right in zip(faulty, case.measurements, strict=True):
        for solution in navigator.add(wrong if getattr(right, "time", 0) < case.start + 30 else right):
            rows = solution.signals[solution.signals["use"] == Use.FAULTY]
            shown[round(solution.time - case.start)] = {
                satellite_name(*row) for row in rows[["constellation", "prn"]]
            }
    (name,) = shown[20]
    assert f"{name} is excluded" in navigator.health().faults[0].message
    assert not shown[5] and not shown[105]


def test_a_cause_that_no_monitor_knows_still_widens_the_protection_level():
    """Every range is tens of metres off, each by its own amount."""
    case = drive()

    def scramble(each):
        if not isinstance(each, GnssEpoch) or each.time < case.start + START:
            return each
        signals = each.signals.copy()
        signals["pseudorange"] += 40 * np.sin(3.0 * signals["prn"] + signals["constellation"])
        return replace(each, signals=signals)

    outcome = play(case, list(map(scramble, case.measurements)))
    level, since = outcome.errors.protection_level, outcome.errors.time - case.start
    assert "contradicted" in outcome.named and not outcome.beyond.any()
    assert np.nanmin(level[since > START + 3]) > 3 * np.nanmedian(level[since < START])


def test_a_reset_forgets_the_epochs_that_wait_for_their_true_time():
    case, navigator = drive(), Navigator()
    moved = [replace(e, time=e.time - 18) if isinstance(e, GnssEpoch) else e for e in case.measurements]
    merged = sorted(moved, key=lambda each: each.time if isinstance(each, GnssEpoch | ImuSample) else 0)
    assert [solution for each in merged[: len(merged) // 2] for solution in navigator.add(each)]
    navigator.reset()
    assert not navigator.finish()


@pytest.mark.parametrize("seconds", [-18, 18])
def test_tags_that_put_a_file_out_of_step_with_the_imu_are_mended(seconds):
    case = drive()
    moved = [replace(e, time=e.time + seconds) if isinstance(e, GnssEpoch) else e for e in case.measurements]
    merged = sorted(moved, key=lambda each: each.time if isinstance(each, GnssEpoch | ImuSample) else 0)
    outcome = play(case, merged)
    assert set(outcome.named) == {"gnss_time_tags"} and not outcome.beyond.any()
    assert outcome.errors.available.mean() > 0.95 and outcome.horizontal.max() < 5
