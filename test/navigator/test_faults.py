"""Bad messages and silent sensors, and what the Navigator says of them. Every drive is synthetic."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.navigating import rows
from support.streams import Run, between, drive, elapsed, spoilt, with_imu

from tcnav_ros.filters.ekf import Ekf
from tcnav_ros.measurements import GnssEpoch, ImuSample, PositionFix, WheelSpeed
from tcnav_ros.solution import Level, Mode

GOOD = 4.0  # m; the drive's own range errors leave about 2


def assert_recovers(run, simulated, by=25.0):
    errors = run.errors(simulated)
    errors.assert_none_is_confidently_wrong()
    assert errors.worst(by) < GOOD and run.solutions[-1].mode is Mode.FUSED
    assert np.diff(errors.elapsed).min() > 0 and errors.elapsed[-1] > simulated.scenario.duration - 0.2


def at(measurement, time):
    is_tuple = isinstance(measurement, ImuSample)
    return measurement._replace(time=time) if is_tuple else replace(measurement, time=time)


@pytest.fixture(scope="module")
def clean():
    return Run().play(drive()[1])


def test_a_clean_drive_ends_with_nothing_to_say(clean):
    health = clean.navigator.health()
    assert not health.notices and not health.faults


@pytest.mark.parametrize(
    ("extra", "counters"),
    [
        pytest.param(lambda each: each, {"imu_duplicates", "gnss_duplicates"}, id="duplicates"),
        pytest.param(lambda each: at(each, math.nan), {"imu_invalid", "gnss_invalid"}, id="NaN time"),
        pytest.param(
            lambda each: at(each, each.time + 1e7), {"imu_stray_time", "gnss_stray_time"}, id="future"
        ),
        pytest.param(
            lambda each: at(each, each.time - 1e4), {"imu_stray_time", "gnss_stray_time"}, id="past"
        ),
        pytest.param(lambda each: WheelSpeed(each.time, math.inf), {"wheel_invalid"}, id="wheel"),
        pytest.param(lambda each: WheelSpeed(each.time + 1e3, 1.0), {"wheel_stray_time"}, id="wheel's time"),
        pytest.param(lambda each: PositionFix(each.time, (0.0, 0.0, 0.0)), {"fixes_ignored"}, id="fix"),
    ],
)
def test_a_message_that_cannot_be_used_is_counted_and_changes_nothing(clean, extra, counters):
    run = Run().play(spoilt(drive()[1], lambda each: [each, extra(each)]))
    assert rows(run.solutions) == rows(clean.solutions)
    assert set(run.counters) - set(clean.counters) == counters


def test_a_stream_whose_very_first_stamp_is_far_ahead_recovers():
    simulated, measurements = drive()
    kinds = (ImuSample, GnssEpoch)
    strays = [at(next(e for e in measurements if isinstance(e, kind)), 2e9) for kind in kinds]
    assert_recovers(Run().play([*strays, *measurements]), simulated)


def test_imu_samples_out_of_order_are_put_back_in_place(clean):
    simulated, measurements = drive()
    random = np.random.default_rng(0)
    run = Run().play(
        sorted(measurements, key=lambda e: elapsed(e) + random.uniform(0, 0.07) * isinstance(e, ImuSample))
    )
    assert run.counters["imu_reordered"] > 50 and run.counters["starts"] == 1
    assert_recovers(run, simulated)


@pytest.mark.parametrize("changes", [{"outages": ((28, 34),)}, {"gnss_rate": 0.5}], ids=["outage", "slow"])
def test_a_long_wait_between_epochs_is_not_blamed_on_the_imu(changes):
    simulated, measurements = drive(**changes)
    run = Run().play(between(measurements, 0, 10))
    run.said.clear()
    run.play(between(measurements, 10, 45))
    assert "no_imu" not in run.said and run.counters["starts"] == 1
    assert Mode.GNSS not in {each.mode for each in run.solutions if elapsed(each) > 10}


def test_positions_are_from_gnss_alone_while_the_imu_is_silent():
    simulated, measurements = drive(imu_gaps=((20, 25),))
    run = Run().play(between(measurements, 0, 24.9))
    assert "silent" in run.notices()["no_imu"]
    assert [each.mode for each in run.solutions if elapsed(each) > 21.2] == [Mode.GNSS] * 7
    assert_recovers(run.play(between(measurements, 24.9, 45)), simulated, by=35)
    assert "5.0 s" in run.said["imu_gaps"]


def test_a_receiver_that_restarts_without_the_time_costs_no_restart_of_the_filter():
    (_, before), (simulated, after) = drive(), drive(clock_bias=-2.1e6, clock_drift=-150.0)

    def timeless(each):
        if isinstance(each, ImuSample):
            return each
        return GnssEpoch(elapsed(each) + (0 if elapsed(each) < 24 else 1e9), each.signals[:0])

    run = Run().play([*between(before, 0, 20), *map(timeless, between(before, 20, 28))])
    assert run.solutions[-1].mode is Mode.COASTING and {"coasting", "gnss_invalid"} <= set(run.notices())
    assert_recovers(run.play(between(after, 28, 45)), simulated, by=33)
    assert run.counters["starts"] == 1


@pytest.mark.parametrize(
    ("accel", "gyro", "code"),
    [
        (lambda a: a * [1, -1, -1], lambda w: w * [1, -1, -1], "imu_axes"),
        (lambda a: a / 9.80665, lambda w: w, "imu_units"),
        (lambda a: a * 1000 / 9.80665, lambda w: w, "imu_units"),
        (lambda a: a, np.degrees, "imu_gyro_unit"),
        (lambda a: a / 25, lambda w: w / 25, "imu_increments"),
        (lambda a: a - [0, 0, 9.805], lambda w: w, "imu_gravity"),
    ],
)
@pytest.mark.parametrize("changes", [{}, {"start": "driving", "gyro_bias": 0.0}], ids=["parked", "driving"])
def test_an_imu_in_the_wrong_axes_or_units_is_named_and_not_fused(accel, gyro, code, changes):
    simulated, measurements = drive(**changes)
    run = Run().play(with_imu(measurements, accel, gyro))
    worst = run.navigator.health().notices[0]
    assert (worst.code, worst.level, run.solutions[-1].mode) == (code, Level.ERROR, Mode.GNSS)
    run.errors(simulated).assert_none_is_confidently_wrong()


def test_an_imu_that_is_mended_is_fused_again():
    simulated, measurements = drive()
    run = Run().play(with_imu(between(measurements, 0, 10), lambda a: a / 9.80665))
    assert_recovers(run.play(between(measurements, 10, 45)), simulated)
    assert not run.notices()


def test_each_wait_at_the_start_is_explained_in_turn():
    _, measurements = drive()
    ephemerides = [each for each in measurements if elapsed(each) < 0]
    timed, run = measurements[len(ephemerides) :], Run()
    assert set(run.notices()) == {"no_gnss", "no_imu"}
    assert set(run.play(between(timed, 0, 1)).notices()) == {"no_ephemeris"}
    few = [replace(e, signals=e.signals[:3]) if isinstance(e, GnssEpoch) else e for e in between(timed, 1, 2)]
    assert set(run.play([*ephemerides, *few]).notices()) == {"few_satellites"}
    assert set(run.play(between(timed, 2, 4)).notices()) == {"no_heading"}
    assert not run.play(between(timed, 4, 30)).notices()


@pytest.mark.parametrize("background", [False, True])
def test_a_filter_that_raises_is_named_and_started_again(monkeypatch, background):
    simulated, measurements = drive()
    run = Run(background=background).play(between(measurements, 0, 20))
    with monkeypatch.context() as patch:
        patch.setattr(Ekf, "update", lambda *_: 1 / 0)
        run.play(between(measurements, 20, 25)).navigator.finish()
    for each in between(measurements, 25, 45):  # at a pace that the worker can keep
        run.play([each]).navigator.finish()
    assert "ZeroDivisionError" in run.said.pop("internal_error")
    assert_recovers(run, simulated, by=38)
    run.navigator.close()


@pytest.mark.parametrize("mount", [(0.0, 0.0, 0.0), (10.0, 25.0, 0.0)])
def test_hard_turns_with_a_tilted_and_biased_imu_raise_no_false_alarm(mount):
    _, measurements = drive(start="turning", duration=90.0, mount=mount, gyro_bias=2.0)
    run = Run({"imu.gyro_bias": 2.0, "side_slip.enabled": False}).play(measurements)
    assert not [code for code in run.said if code.startswith("imu_")]
