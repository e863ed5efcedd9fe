"""Late GNSS, clocks that are wrong, and the worker thread. Every drive is synthetic."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from support import tokyo
from support.streams import (
    Run,
    as_fixes,
    between,
    delayed,
    drive,
    elapsed,
    jitter,
    on_host,
    restamped,
)

from tcnav_ros.filters.ekf import Ekf
from tcnav_ros.measurements import GnssEpoch, ImuSample, PositionFix
from tcnav_ros.navigator import Navigator
from tcnav_ros.settings import Settings
from tcnav_ros.solution import Mode

GOOD = 4.0  # m; the drive's own range errors leave about 2
LONG = {"duration": 90.0, "gnss_rate": 5.0}
STEP_AT = 40.0  # s


def late_but_stamped_in_gps_time(measurements, latency):
    return [replace(e, stamp=None) if isinstance(e, GnssEpoch) else e for e in delayed(measurements, latency)]


def apart(one, other):
    return float(np.linalg.norm(one.position_ecef - other.position_ecef))


def is_fused(run):
    return run.solutions[-1].mode is Mode.FUSED


@pytest.mark.parametrize("latency", [0.05, 0.3, 0.9])
def test_late_gnss_is_applied_at_its_own_time_and_gives_the_same_state(latency):
    _, measurements = drive(outages=((42, 46),))  # so that both have had every epoch by the end
    prompt = Run().play(measurements)
    late = Run().play(late_but_stamped_in_gps_time(measurements, lambda _: latency))
    # A prompt epoch is fused up to 30 ms before the IMU reaches it, so the two are not exactly alike.
    assert apart(prompt.solutions[-1], late.solutions[-1]) < 0.01
    np.testing.assert_allclose(
        late.solutions[-1].covariance.diagonal(), prompt.solutions[-1].covariance.diagonal(), rtol=0.02
    )


def test_gnss_beyond_the_longest_delay_is_dropped_and_named():
    simulated, measurements = drive()
    late = late_but_stamped_in_gps_time(measurements, lambda time: 1.8 * (29.9 < time < 35))
    run = Run().play(late)
    assert "timing.max_delay" in run.said["gnss_too_late"] and run.errors(simulated).worst() < GOOD
    assert "gnss_too_late" not in Run({"timing.max_delay": 2}).play(late).said


@pytest.mark.parametrize(("offset", "drift"), [(37.0, 50e-6), (-1e9, -50e-6), (0.0, 0.0)])
def test_a_host_clock_that_is_off_and_drifts_is_related_to_gps_time(offset, drift):
    simulated, measurements = drive(**LONG)
    run = Run().play(on_host(measurements, lambda time: offset + drift * time, jitter(0.05, 0.25)))
    start = simulated.start_time
    errors = run.errors(simulated, lambda each: start + max(each.stamp - offset - start, 0) / (1 + drift))
    errors.assert_none_is_confidently_wrong()
    assert errors.worst(45) < GOOD and run.counters["starts"] == 1
    assert run.solutions[-1].time - start == pytest.approx(errors.elapsed[-1], abs=0.03)


def test_an_undeclared_delay_of_the_imu_is_estimated():
    _, measurements = drive(**LONG, imu_delay=0.2)
    run = Run().play(measurements)
    assert run.solutions[-1].estimates["time_offset"] == pytest.approx(0.2, abs=0.03)
    assert "time_offset" not in run.said


@pytest.mark.slow
def test_tokyos_imu_made_late_is_found_to_30_ms_and_costs_under_a_tenth(shared):
    measurements, _ = tokyo.recorded(shared)
    late = [e._replace(time=e.time + 0.2) if isinstance(e, ImuSample) else e for e in measurements]
    offsets, errors = [], []
    for stream in (measurements, sorted(late, key=elapsed)):
        navigator = Navigator()
        solutions = [solution for each in stream for solution in navigator.add(each)]
        offsets.append(solutions[-1].estimates["time_offset"])
        errors.append(
            tokyo.p90(shared, np.array([s.time for s in solutions]), [s.position_ecef for s in solutions])
        )
    # The recording has an offset of its own, of about 20 ms.
    assert offsets[1] - offsets[0] == pytest.approx(0.2, abs=0.03) and errors[1] < 1.1 * errors[0]


@pytest.mark.parametrize("delay", [-0.8, 0.8])
def test_a_delay_far_beyond_the_one_allowed_for_is_named(delay):
    _, measurements = drive(**LONG, imu_delay=delay)
    assert "timing.offset_sigma" in Run().play(measurements).said["time_offset"]
    run = Run({"timing.offset_sigma": 0.5}).play(measurements)
    assert run.solutions[-1].estimates["time_offset"] == pytest.approx(delay, abs=0.03)
    assert not run.notices()


def stepped(measurements, step, latency):
    """The run, and its errors after the step."""
    stream = on_host(measurements, lambda time: 37 + step * (time >= STEP_AT), latency)
    first = next(
        i for i, e in enumerate(delayed(measurements, lambda _: 0.15)) if elapsed(e) >= STEP_AT + 0.3
    )
    run = Run().play(stream[:first])
    count = len(run.solutions)
    return run.play(stream[first:]), {"true_time": lambda each: each.stamp - 37 - step, "start": count}


@pytest.mark.parametrize("step", [-3600.0, -2.0, -0.2, 0.8, 3600.0])
def test_a_step_of_the_host_clock_is_taken_out_with_no_restart(step):
    simulated, measurements = drive(**LONG)
    run, after = stepped(measurements, step, jitter(0.05, 0.25))
    assert f"{step:+.2f} s" in run.said["clock_steps"] and run.counters["starts"] == 1
    errors = run.errors(simulated, **after)
    assert errors.worst() < GOOD and errors.elapsed[0] < STEP_AT + 1


@pytest.mark.parametrize(("step", "rate"), [(0.16, 5.0), (0.35, 5.0), (0.6, 1.0), (1.1, 1.0)])
def test_a_step_that_looks_like_a_gap_is_found_from_the_epochs_after_it(step, rate):
    simulated, measurements = drive(**{**LONG, "gnss_rate": rate})
    run, after = stepped(measurements, step, jitter(0.05, 0.25))
    assert {"time_restarts", "imu_gaps"} & set(run.said) and is_fused(run)
    assert run.errors(simulated, **after).worst(STEP_AT + 20) < GOOD


@pytest.mark.parametrize(("gap", "rate"), [(0.16, 5.0), (0.35, 5.0), (0.6, 1.0)])
def test_a_true_gap_is_not_taken_for_a_step(gap, rate):
    simulated, measurements = drive(**{**LONG, "gnss_rate": rate})
    kept = [e for e in measurements if not (isinstance(e, ImuSample) and elapsed(e) % 10 > 10 - gap)]
    run = Run().play(on_host(kept, lambda _: 37.0, jitter(0.05, 0.25)))
    assert not {"clock_steps", "time_restarts"} & set(run.said) and run.counters["imu_gaps_bridged"] > 5
    assert run.errors(simulated, lambda each: each.stamp - 37).worst(45) < GOOD


@pytest.mark.parametrize("stray", [-1e5, 1e5])
def test_one_epoch_with_a_stray_stamp_moves_no_clock(stray):
    simulated, measurements = drive()
    stream = on_host(measurements, lambda _: 37.0, lambda _: 0.05)
    index = next(i for i, each in enumerate(stream) if isinstance(each, GnssEpoch) and elapsed(each) > 30)
    stream[index] = replace(stream[index], stamp=stream[index].stamp + stray)
    run = Run().play(stream)
    assert run.counters["starts"] == 1 and run.errors(simulated, lambda each: each.stamp - 37).worst() < GOOD


def test_old_epochs_that_a_port_had_buffered_do_not_set_the_clock():
    simulated, measurements = drive(**LONG)
    stream = [each for each in measurements if not (isinstance(each, ImuSample) and elapsed(each) < 10)]
    run = Run().play(on_host(stream, lambda _: 37.0, lambda time: max(10.05 - time * 0.999, 0.05)))
    first = next(i for i, each in enumerate(run.solutions) if each.time > simulated.start_time + 12)
    errors = run.errors(simulated, lambda each: each.stamp - 37, first)
    errors.assert_none_is_confidently_wrong()
    assert errors.elapsed[0] < 13 and errors.worst(45) < GOOD and is_fused(run)


@pytest.mark.parametrize("kind", ["raw", "fixes"])
@pytest.mark.parametrize("gap", [3.0, -18.0, 9 * 3600.0])
def test_two_sensors_whose_stamps_are_far_apart_are_fused_in_the_imus_time_and_named(gap, kind):
    simulated, measurements = drive()
    stream = as_fixes(simulated, np.eye(3) / 4) if kind == "fixes" else measurements
    run = Run().play(restamped(between(stream, 0, 45), lambda time: time + gap, lambda time: time))
    # An epoch that precedes every IMU sample can only be answered on its own clock.
    errors = run.errors(simulated, lambda each: each.stamp - gap, start=1)
    errors.assert_none_is_confidently_wrong()
    assert errors.worst(35) < GOOD and is_fused(run) and f"{-gap:+.1f} s" in run.notices()["stamps_apart"]


def test_a_host_that_sets_its_clock_while_gnss_keeps_its_own_time_recovers():
    simulated, measurements = drive(**LONG)
    run = Run().play(restamped(between(measurements, 0, 40), lambda time: time - 500, lambda time: time))
    count = len(run.solutions)
    errors = run.play(between(measurements, 40, 90)).errors(simulated, start=count + 1)
    errors.assert_none_is_confidently_wrong()
    assert "+500.0 s" in run.said["time_restarts"] and not run.notices() and errors.worst(60) < GOOD


def test_a_step_of_the_clock_that_stamps_finished_fixes_is_taken_out():
    simulated, _ = drive()
    fixes = as_fixes(simulated, np.eye(3) / 4)
    run = Run().play(between(fixes, 0, 30.2))
    count = len(run.solutions)
    run.play(
        replace(each, time=each.time - 90)
        if isinstance(each, PositionFix)
        else each._replace(time=each.time - 90)
        for each in between(fixes, 30.2, 45)
    )
    assert run.counters["starts"] == 1
    assert run.errors(simulated, lambda each: each.stamp + 90, count).worst() < GOOD


@pytest.mark.parametrize("is_on_host", [False, True])
def test_a_recording_that_loops_is_navigated_again_and_never_from_its_end(is_on_host):
    simulated, measurements = drive()
    stream = on_host(measurements, lambda _: 37.0, lambda _: 0.1) if is_on_host else measurements
    run = Run().play([*stream, *stream])
    errors = run.errors(simulated, lambda each: each.stamp - 37 * is_on_host)
    errors.assert_none_is_confidently_wrong()
    (seam,) = np.flatnonzero(np.diff(errors.elapsed) < 0)
    assert errors.elapsed[seam + 1] < 2 and errors.worst() < GOOD and is_fused(run)


def test_the_week_rolls_over_unnoticed():
    simulated, measurements = drive(start_tow=604_770.0)
    run = Run().play(measurements)
    assert run.counters["starts"] == 1 and run.errors(simulated).horizontal[-150:].max() < GOOD


def test_the_worker_thread_gives_the_state_that_the_caller_would():
    _, measurements = drive(outages=((42, 46),))
    plain, threaded = (Run(background=each).play(between(measurements, 0, 44.5)) for each in (False, True))
    for run in (plain, threaded):
        run.navigator.finish()
        run.play(between(measurements, 44.5, 45)).navigator.close()
    assert apart(plain.solutions[-1], threaded.solutions[-1]) < 0.05
    assert not any(each.name.startswith("tcnav") for each in threading.enumerate())


def test_the_output_goes_on_while_the_worker_is_held_in_an_update(monkeypatch):
    simulated, measurements = drive()
    run = Run().play(between(measurements, 0, 30.2))
    run.navigator.reconfigure(Settings(), background=True)
    update, entered, released = Ekf.update, threading.Event(), threading.Event()

    def held(*arguments):
        if threading.current_thread() is not threading.main_thread():  # the GNSS-only filter is not held
            entered.set()
            assert released.wait(60)
        return update(*arguments)

    monkeypatch.setattr(Ekf, "update", held)
    for each in between(measurements, 30.2, 32.2):
        run.play([each])
        entered.wait(0.01)
    assert entered.wait(60) and elapsed(run.solutions[-1]) > 32
    released.set()
    assert run.play(between(measurements, 32.2, 45)).errors(simulated).worst() < GOOD
    run.navigator.close()


def test_finish_fuses_the_epochs_that_waited_for_a_slow_worker(monkeypatch):
    _, measurements = drive()
    run = Run().play(between(measurements, 0, 30.2))
    run.navigator.reconfigure(Settings(), background=True)
    update, released, fused = Ekf.update, threading.Event(), []

    def held(*arguments):
        if threading.current_thread() is not threading.main_thread():
            fused.append(released.wait(60))
        return update(*arguments)

    monkeypatch.setattr(Ekf, "update", held)
    run.play(late := between(measurements, 30.2, 32.5))
    released.set()
    run.navigator.finish()
    assert len(fused) == sum(type(each) is GnssEpoch for each in late) > 1
    run.navigator.close()


def test_settings_and_the_thread_change_with_no_break_in_the_output():
    simulated, measurements = drive()
    run = Run().play(between(measurements, 0, 27))
    run.navigator.reconfigure(Settings({"filter": "ukf", "noise": "iae"}), background=True)
    run.play(between(measurements, 27, 36)).navigator.reconfigure(Settings({"output.rate": 5}))
    errors = run.play(between(measurements, 36, 45)).errors(simulated)
    assert errors.worst() < GOOD and run.counters["starts"] == 1
    assert np.diff(errors.elapsed[errors.elapsed > 20]).max() < 0.21
    assert np.sum(errors.elapsed > 40) == pytest.approx(25, abs=1)


def test_a_change_to_least_squares_and_back_starts_the_filter_again():
    simulated, measurements = drive()
    run = Run().play(between(measurements, 0, 15))
    run.navigator.reconfigure(Settings({"filter": "wls"}))
    assert run.play(between(measurements, 15, 20)).solutions[-1].mode is Mode.GNSS
    run.navigator.reconfigure(Settings({}))
    errors = run.play(between(measurements, 20, 45)).errors(simulated)
    errors.assert_none_is_confidently_wrong()
    assert errors.worst(35) < GOOD and is_fused(run)


def test_shedding_leaves_one_update_a_second_until_it_ends():
    simulated, measurements = drive(**LONG)
    run = Run().play(between(measurements, 0, 30))
    run.navigator.shed(2)
    assert run.play(between(measurements, 30, 40)).counters["gnss_shed"] == pytest.approx(40, abs=1)
    run.navigator.shed(0)
    assert run.play(between(measurements, 40, 50)).counters["gnss_shed"] == pytest.approx(40, abs=1)
    assert run.errors(simulated).worst() < GOOD
