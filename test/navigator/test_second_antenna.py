"""Heading from two receivers on one vehicle. The drives are synthetic, except nagoya."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from support.two_antennas import FIRST, SECOND, swapped, twin_car, twin_robot, valid
from support.vehicles import Trip

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.measurements import GnssEpoch, ImuSample, SecondEpoch
from tcnav_ros.navigator import Navigator

PARKED = {"parked_time": 50, "duration": 45}


def keeping(count):
    """A change that leaves an epoch its strongest GPS satellites."""

    def change(epoch):
        gps = epoch.signals[epoch.signals["constellation"] == 0]
        strongest = list(dict.fromkeys(gps["prn"][np.argsort(-gps["cn0"])]))[:count]
        return replace(epoch, signals=gps[np.isin(gps["prn"], strongest)])

    return change


def test_a_parked_car_has_its_heading_in_seconds_and_keeps_it_as_it_drives():
    result = twin_car(surroundings="town").run()
    assert not result.faults and result.at(4).at_rest
    assert result.worst_heading(4) < 1


@pytest.mark.slow
def test_an_error_in_the_offset_is_learnt_in_motion():
    trip = twin_car(duration=60)
    result = trip.run({SECOND: np.add(trip.settings[SECOND], (0.018, -0.024, 0.02)).tolist()})
    assert not result.faults and result.worst_heading(4, 8) > 1.2
    assert abs(math.degrees(result.estimates["baseline_turn"])) == pytest.approx(1.7, abs=0.6)
    assert result.worst_heading(50) < 0.6


@pytest.mark.slow
def test_three_satellites_hold_the_heading_against_a_gyro_that_drifts():
    def drift(rows, seconds):
        rows[seconds > 10, 6] += math.radians(0.08)

    trip = twin_car(**PARKED).with_imu(drift)
    settings = {"rest.enabled": False, "side_slip.enabled": False, "imu.gyro_instability": 300}
    narrow = trip.changed(SecondEpoch, keeping(3), 10).run(settings)
    blind = trip.changed(SecondEpoch, lambda _: None, 10).run(settings)
    assert narrow.counters["baselines_resolved"] < 10
    assert narrow.worst_heading(35) < 0.7 and np.nanmax(blind.heading) > 2
    assert "second_antenna_unresolved" in narrow.faults and "second_antenna_silent" in blind.faults


@pytest.mark.slow
def test_slips_with_no_flag_and_a_deep_street_give_no_wrong_heading():
    trip = twin_car(duration=60, hidden_slip_rate=0.02, sectors=((15, 60, "canyon"),))
    assert trip.run().worst_heading(5) < 1.5


@pytest.mark.parametrize("rates", [(5, 1), (1, 5), (5, 2)])
def test_unlike_rates_use_the_epochs_that_they_share(rates):
    result = twin_car(gnss_rate=rates[0], second_rate=rates[1], duration=14).run()
    assert not result.faults and result.worst_heading(5) < 1


def test_epochs_that_never_coincide_are_named():
    result = twin_car(**PARKED).changed(SecondEpoch, lambda each: replace(each, time=each.time + 0.5)).run()
    assert set(result.faults) == {"second_antenna_time"} and not len(valid(result))


@pytest.mark.parametrize("factor", [0.6, 1.25, 3.0])
def test_a_wrong_distance_is_named_with_the_right_one_and_gives_no_heading(factor):
    trip = twin_car(parked_time=50, duration=12)
    first, second = np.array(trip.settings[FIRST]), np.array(trip.settings[SECOND])
    result = trip.run({SECOND: (first + factor * (second - first)).tolist()})
    assert "are 1.00 m apart" in result.faults["second_antenna_distance"] and not len(valid(result))


@pytest.mark.parametrize("vehicle", [twin_car, twin_robot])
def test_swapped_cables_are_named_and_allowed_for_once_it_moves(vehicle):
    trip = vehicle(duration=40)
    result = trip.run(swapped(trip))
    assert "second_antenna_swapped" in result.faults
    assert valid(result, 18).max() < 3 and result.worst_heading(30) < 1.5


def test_swapped_antennas_at_unlike_heights_give_no_heading_even_at_rest():
    trip = twin_car(parked_time=50, duration=12, second_offset=(-0.5, -0.3, 0.6))
    result = trip.run(swapped(trip))
    assert "second_antenna_height" in result.faults and not len(valid(result))


def test_one_stream_on_both_inputs_is_named():
    trip = twin_car(parked_time=50, duration=12).without(SecondEpoch)
    doubled = [
        copy
        for each in trip.measurements
        for copy in ((each, SecondEpoch(each.time, each.signals)) if type(each) is GnssEpoch else (each,))
    ]
    result = Trip(trip.drive, doubled, trip.settings).run()
    assert "one antenna" in result.faults["second_antenna_distance"] and not len(valid(result))


@pytest.mark.parametrize("offset", [None, (0.3, 0.3, 1.5)])
def test_an_offset_that_is_missing_or_straight_above_is_named(offset):
    trip = twin_car(parked_time=50, duration=12)
    settings = {FIRST: trip.settings[FIRST], **({SECOND: offset} if offset else {})}
    result = Trip(trip.drive, trip.measurements, settings).run()
    assert set(result.faults) == {"second_antenna_offset"} and not len(valid(result))


@pytest.mark.slow
def test_spoilt_epochs_of_the_second_receiver_cost_only_themselves():
    random = np.random.default_rng(0)

    def spoil(epoch):
        signals = epoch.signals.copy()
        field = random.choice(["phase", "pseudorange", "doppler", "cn0"])
        signals[field] = random.choice([np.nan, np.inf, 0.0, -1e300, 2e7], len(signals))
        return random.choice(
            [
                replace(epoch, signals=signals),
                replace(epoch, signals=signals),
                replace(epoch, signals=signals[:0]),
                replace(epoch, time=random.choice([np.nan, 0.0, epoch.time + 1e6, epoch.time - 3])),
            ]
        )

    result = twin_car(**PARKED).changed(SecondEpoch, spoil, 5, 35).run()
    assert result.worst_heading(4) < 1.5 and result.counters["starts"] == 1


@pytest.mark.parametrize("platform", ["car", "generic"])
def test_with_no_imu_each_solution_has_the_heading_of_its_own_epoch(platform):
    """The second receiver's epoch comes after the first's, 3 ms apart in true time, through a corner."""
    trip = twin_car(duration=45, start="turning").without(ImuSample)
    result = trip.run({"platform": platform})
    assert np.ptp(np.unwrap(trip.drive.truth([s.time for s in result.solutions]).attitude[3:, 2])) > 0.3
    assert result.worst_heading(3.5) < 0.7 and len(result.solutions) >= 45


def test_with_no_imu_a_car_that_seems_to_keep_reversing_has_no_heading():
    trip = twin_car(duration=60, speed=6).without(ImuSample)
    result = trip.run(swapped(trip))
    assert "heading_disagrees" in result.notices and not len(valid(result, 25))


def test_nagoya(shared, tmp_path):
    """Two real receivers 0.99 m apart, and no IMU. The published positions give a bearing of 13.03 deg."""
    folder = shared / "campaigns" / "nagoya"
    (tmp_path / "campaign.yaml").write_text(
        f"gnss:\n  observations: {folder}/rover.obs.gz\n  navigation: {folder}/brdc.nav\n"
        f"  second_antenna: {{observations: {folder}/base.obs.gz, offset: [0.99, 0, 0]}}\n"
    )
    recording = open_recording(tmp_path)
    navigator = Navigator(recording.settings)
    solved = (each for item in recording.measurements(ReadLog()) for each in navigator.add(item))
    solutions = list(islice(solved, 60))
    assert all(each.heading_valid for each in solutions[3:])
    headings = np.degrees([math.atan2(*each.rot_enu_body[:2, 0]) for each in solutions[3:]])
    assert np.percentile(np.abs(headings - 13.03), 95) < 0.3
