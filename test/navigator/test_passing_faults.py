"""A fault that passes leaves no verdict behind, and no false notice. The drives are synthetic."""

from dataclasses import replace

import numpy as np
import pytest
from support.vehicles import car, robot

from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.frames.gpstime import WEEK
from tcnav_ros.measurements import GnssEpoch, ImuSample, PositionFix
from tcnav_ros.navigator import Navigator
from tcnav_ros.signals import Constellation
from tcnav_ros.solution import Mode


@pytest.mark.parametrize("start", [0.0, 30.7])
def test_half_a_second_on_a_bump_does_not_convict_the_gyro(start):
    def bump(rows, seconds):
        rows[(seconds >= start) & (seconds < start + 0.3), 5] += 0.8
        rows[(seconds >= start + 0.3) & (seconds < start + 0.5), 5] -= 1.2

    result = robot().with_imu(bump).run()
    assert "imu_gyro_unit" not in result.faults and result.at(start + 8).mode is not Mode.GNSS


def test_a_gyro_in_the_wrong_unit_is_taken_back_once_it_is_mended():
    def degrees_at_first(rows, seconds):
        rows[seconds < 15, 4:] *= 180 / np.pi

    result = car(gyro_bias=1.0).with_imu(degrees_at_first).run()
    assert "imu_gyro_unit" in result.faults and result.at(14).mode is Mode.GNSS
    assert "imu_gyro_unit" not in result.notices and result.solutions[-1].mode is Mode.FUSED


@pytest.mark.parametrize("weeks", [-1, 1])
def test_fixes_with_a_wrong_week_number_cost_only_themselves(weeks):
    result = (
        robot().changed(PositionFix, lambda each: replace(each, time=each.time + weeks * WEEK), 30, 32).run()
    )
    assert set(result.faults) == {"gnss_stray_time"} and result.counters["gnss_stray_time"] == 4
    assert result.counters["starts"] == 1 and result.worst(30) < 0.3


def test_a_week_number_that_lasts_is_believed():
    trip = robot().without(ImuSample)
    trip = trip.changed(PositionFix, lambda each: replace(each, time=each.time - WEEK), 0, 30)
    navigator = Navigator(trip.settings)
    solutions = [solution for each in trip.measurements for solution in navigator.add(each)]
    assert sum(each.time > trip.drive.start_time + 40 for each in solutions) > 55


def test_stamps_that_were_apart_are_taken_back_when_they_agree():
    result = robot().changed(PositionFix, lambda each: replace(each, time=each.time + 3), 0, 25).run()
    assert "+3.0 s" in result.faults["stamps_apart"] and "stamps_apart" not in result.notices
    assert result.solutions[-1].mode is Mode.FUSED and result.horizontal[-100:].max() < 0.3


def lengthened(metres, start, end, others):
    """Galileo's signals, lengthened for a while. Without `others`, only the first of them is kept."""

    def change(epoch):
        signals = epoch.signals.copy()
        galileo = np.flatnonzero(signals["constellation"] == Constellation.GALILEO)
        signals["pseudorange"][galileo] += metres
        return replace(epoch, signals=signals if others else np.delete(signals, galileo[1:]))

    return car(constellations="GE").without(ImuSample).changed(GnssEpoch, change, start, end).run()


@pytest.mark.parametrize(("start", "milliseconds"), [(0, 20), (30, 20), (30, -1)])
def test_a_range_that_is_whole_milliseconds_off_is_no_bias_of_its_band(start, milliseconds):
    result = lengthened(milliseconds * SPEED_OF_LIGHT / 1000, start, start + 10, others=False)
    assert set(result.faults) == {"range_milliseconds"} and result.beyond_level == 0 and result.worst(5) < 5
    assert f"{abs(milliseconds)} ms too" in result.faults["range_milliseconds"]


@pytest.mark.parametrize(("seconds", "faults"), [(1, set()), (10, {"band_offset"})])
def test_a_band_is_blamed_only_for_an_offset_that_lasts(seconds, faults):
    result = lengthened(SPEED_OF_LIGHT / 1000, 30, 30 + seconds, others=True)
    assert set(result.faults) == faults and not result.notices & faults and result.worst(5) < 5


def test_a_clock_that_is_jolted_under_a_narrow_sky_is_not_taken_for_a_climb():
    """Its drift swings by 8 m/s in seconds, with only the strongest satellites in view."""
    trip = car(constellations="GE").without(ImuSample)

    def jolt(epoch):
        since = epoch.time - trip.drive.start_time - 30
        signals = np.sort(epoch.signals, order="cn0")[-5:]
        signals["pseudorange"] += 8 * (1 - np.cos(since))
        signals["doppler"] -= 8 * np.sin(since) * 1575.42e6 / SPEED_OF_LIGHT
        return replace(epoch, signals=signals)

    result = trip.changed(GnssEpoch, jolt, 30, 30 + 4 * np.pi).run()
    climb = [each.velocity_enu[2] for each in result.solutions[25:50]]
    assert np.abs(climb).max() < 1.5 and result.beyond_level == 0
