"""Each fault of an IMU is mended or left out, and named. The drives are synthetic."""

import numpy as np
import pytest
from support.vehicles import car, robot

from tcnav_ros.measurements import ImuSample
from tcnav_ros.solution import Mode


@pytest.fixture(scope="module")
def sound():
    return car().run()


def test_a_sound_drive_raises_no_fault(sound):
    assert not sound.faults and sound.counters["starts"] == 1 and sound.worst_heading(30) < 3


@pytest.mark.parametrize(("column", "size", "count"), [(6, -35.7, 1), (4, 2.0, 3), (1, 78.0, 1)])
def test_a_spike_is_dropped(sound, column, size, count):
    def spike(rows, seconds):
        rows[2000 : 2000 + count, column] += size

    result = car().with_imu(spike).run()
    assert set(result.faults) == {"imu_spikes"}
    assert np.abs(result.solutions[-1].position_ecef - sound.solutions[-1].position_ecef).max() < 0.02


@pytest.mark.parametrize("columns", [slice(1, 7), slice(2, 3)], ids=["all", "one"])
def test_a_stuck_imu_is_left_out_and_comes_back_with_its_calibration(sound, columns):
    def freeze(rows, seconds):
        stuck = (seconds > 40) & (seconds < 52)
        rows[stuck, columns] = rows[stuck][0, columns]

    result = car().with_imu(freeze).run()
    assert set(result.faults) == {"imu_stuck"} and result.beyond_level == 0
    assert result.at(45).mode is Mode.GNSS and result.solutions[-1].mode is Mode.FUSED
    first = next(
        each for each in result.solutions[np.searchsorted(result.elapsed, 50) :] if each.mode is not Mode.GNSS
    )
    assert first.gyro_bias == pytest.approx(sound.at(40).gyro_bias, abs=1e-3)
    assert np.abs(first.gyro_bias).max() > 2e-3


def coarsen(rows, size=1.0):
    """To steps that are several times the noise, so that a value which repeats is no surprise."""
    step = np.repeat([0.15, 0.01], 3) * size
    rows[:, 1:] = np.round(rows[:, 1:] / step) * step


@pytest.mark.parametrize("samples", [1, 2, 5])
def test_an_imu_that_froze_before_it_had_shown_any_noise_is_named(samples):
    def freeze(rows, seconds):
        rows[samples:, 1:] = rows[samples - 1, 1:]

    result = car().with_imu(freeze).run()
    assert "imu_stuck" in result.notices and result.solutions[-1].mode is Mode.GNSS
    assert result.beyond_level == 0 and result.worst(20) < 3


@pytest.mark.parametrize("start", [3, 40])
def test_so_is_a_coarse_one_and_it_is_taken_back(start):
    def freeze(rows, seconds):
        coarsen(rows)
        stuck = (seconds > start) & (seconds < 60)
        rows[stuck, 1:] = rows[stuck][0, 1:]

    result = car().with_imu(freeze).run()
    assert "imu_stuck" in result.faults and result.beyond_level == 0
    assert result.at(59).mode is Mode.GNSS and result.solutions[-1].mode is Mode.FUSED


@pytest.mark.parametrize("trip", [car, robot])
@pytest.mark.parametrize("size", [0.3, 1, 3])
def test_a_coarse_imu_that_works_is_not_taken_for_a_frozen_one(trip, size):
    assert "imu_stuck" not in trip().with_imu(lambda rows, _: coarsen(rows, size)).run().faults


def test_a_coarse_gyro_that_rounds_its_bias_away_at_rest_is_not_believed():
    trip = car(parked_time=40, outages=((52, 68),), gyro_bias=0.5)
    result = trip.with_imu(lambda rows, _: coarsen(rows, 3)).run()
    assert result.beyond_level == 0 and result.worst_heading(50, 52) < 10


def clip(rows, seconds):
    rows[:, 4:] = rows[:, 4:].clip(-0.12, 0.12)


def deaden(rows, seconds):
    rows[:, 4:] *= np.abs(rows[:, 4:]) > 0.03


def shake(rows, seconds):
    rows[:, 1:] += np.random.default_rng(0).normal(0, np.repeat([2.0, 0.25], 3), (len(rows), 6))


@pytest.mark.parametrize(
    ("fault", "code"), [(clip, "imu_saturated"), (deaden, "imu_dead_band"), (shake, "imu_vibration")]
)
def test_the_process_noise_follows_what_the_imu_misses(sound, fault, code):
    result = car().with_imu(fault).run()
    assert set(result.faults) == {code} and result.counters["starts"] == 1
    assert result.beyond_level == 0 and result.worst(20) < sound.worst(20) + 2


@pytest.mark.parametrize("column", [4, 6])
def test_a_large_gyro_bias_is_learnt_at_rest(sound, column):
    def offset(rows, seconds):
        rows[:, column] += 0.2

    result = car().with_imu(offset).run()
    assert set(result.faults) == {"imu_gyro_bias"} and result.worst(20) < sound.worst(20) + 0.3
    learnt = result.solutions[-1].gyro_bias - sound.solutions[-1].gyro_bias
    assert learnt[column - 4] == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize("sizes", [[5], [2, 7, 1, 4]])
def test_bursts_with_one_stamp_are_spread(sound, sizes):
    def bunch(rows, seconds):
        ends = np.cumsum(np.resize(sizes, len(rows))) - 1
        rows[:, 0] = rows[np.minimum(ends[np.searchsorted(ends, np.arange(len(rows)))], len(rows) - 1), 0]

    result = car().with_imu(bunch).run()
    assert set(result.faults) == {"imu_bursts"} and result.counters.get("imu_duplicates", 0) < 7
    assert result.worst(60) == pytest.approx(sound.worst(60), abs=0.1) and result.worst_heading(30) < 3


@pytest.mark.parametrize("degrees", [90, -40, 180])
def test_a_turned_imu_is_turned_back(sound, degrees):
    def turn(rows, seconds):
        for x in (1, 4):
            level = (rows[:, x] + 1j * rows[:, x + 1]) * np.exp(-1j * np.radians(degrees))
            rows[:, x], rows[:, x + 1] = level.real, level.imag

    result = car().with_imu(turn).run()
    assert "imu_turned" in result.faults and result.beyond_level == 0
    turned = result.estimates["imu_yaw"] + result.estimates["mount_yaw"]
    assert abs(np.angle(np.exp(1j * (turned - np.radians(degrees))))) < np.radians(5)
    assert result.worst_heading(50) < 6 and result.worst(50) < sound.worst(50) + 1.5


def test_a_car_that_starts_in_reverse_is_not_taken_for_a_turned_imu():
    assert not car(start="reversing").run().faults


@pytest.mark.parametrize("start", [30, 45, 55])
def test_a_gap_of_seconds_is_bridged(start):
    result = car().changed(ImuSample, lambda each: None, start, start + 2.5).run()
    assert result.counters["starts"] == 1 and result.beyond_level == 0 and result.worst_heading(65) < 5
