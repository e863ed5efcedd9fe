"""A synthetic differential robot: its wheels, heading sensor and odometry, sound and faulty."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support.vehicles import car, robot

from tcnav_ros.aiding.speedometer import Speed
from tcnav_ros.aiding.wheel_check import WheelCheck
from tcnav_ros.measurements import Heading, OdometryPose, PositionFix, WheelSpeed, WheelYawRate

WHEELS = WheelSpeed, WheelYawRate
SENSORS = {"compass_rate": 5, "odometry_rate": 10, "odometry_offset": (0.3, 0.1, 0.4)}


def only(*kept, **fields):
    return robot(**SENSORS, **fields).without(*{*WHEELS, Heading, OdometryPose} - set(kept))


@pytest.mark.slow
def test_it_turns_on_the_spot_creeps_reverses_and_skids_with_no_fault():
    result = robot(duration=130, skids=((104, 108),)).run()
    assert not result.faults and result.counters["starts"] == 1 and result.beyond_level < 0.005
    assert result.worst(10) < 0.15 and result.worst_heading(10) < 5
    assert result.estimates["wheel_scale"] == pytest.approx(1.02, abs=0.005)
    assert result.estimates["wheel_turn_scale"] == pytest.approx(1.15, abs=0.02)


@pytest.mark.parametrize("kept", [WHEELS, (OdometryPose,)], ids=["wheels", "odometry"])
def test_an_odometer_holds_an_outage(kept):
    aided, alone = (only(*each).changed(PositionFix, lambda _: None, 12, 60).run() for each in (kept, ()))
    assert not aided.faults and aided.worst(12, 60) < min(1.0, alone.worst(12, 60) / 2)


def test_fixes_that_freeze_before_it_sets_off_do_not_hold_it_back():
    frozen = only().first(PositionFix, 3)
    result = only().changed(PositionFix, lambda each: replace(frozen, time=each.time), 3, 20).run()
    assert set(result.faults) == {"fix_frozen"} and result.beyond_level < 0.005


def test_a_step_in_precise_fixes_moves_the_position_and_nothing_else():
    step = lambda m: replace(m, geodetic=(m.geodetic[0] + 0.3 / 6.37e6, *m.geodetic[1:]))  # noqa: E731
    result = only().changed(PositionFix, step, 25, 30).run()
    assert set(result.faults) <= {"gnss_jumped", "position_reset"}
    assert result.beyond_level < 0.005 and result.worst(32) < 0.1
    assert abs(result.estimates["antenna_forward"]) < 0.03 and result.worst_heading(20) < 3


def test_wheels_give_heading_with_metre_level_positions_alone():
    trip = robot(fixes="single").changed(
        PositionFix, lambda m: PositionFix(m.time, m.geodetic, m.covariance_enu)
    )
    result = trip.run()
    assert not result.faults and result.worst_heading(40) < 15 and result.beyond_level == 0


def test_the_wheels_yaw_rate_holds_the_heading_of_a_drifting_gyro():
    def drift(rows, seconds):
        rows[:, 6] += np.clip(seconds - 8, 0, None) * 3e-4

    loose = {"imu.gyro_instability": 3000, "side_slip.enabled": False, "rest.enabled": False}
    aided, alone = (
        only(*kept).with_imu(drift).changed(PositionFix, lambda _: None, 12).run(loose)
        for kept in (WHEELS, WHEELS[:1])
    )
    errors = [
        abs(each.solutions[-1].gyro_bias[2] - each.at(7).gyro_bias[2] - 62 * 3e-4) for each in (aided, alone)
    ]
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize("trip", [lambda: only(*WHEELS), lambda: car(wheel_rate=10)], ids=["robot", "car"])
@pytest.mark.parametrize(("factor", "code"), [(3.6, "wheel_unit"), (-1, "wheel_reversed")])
def test_a_wheel_in_km_h_or_reversed_is_mended(trip, factor, code):
    result = trip().changed(WheelSpeed, lambda each: each._replace(speed=each.speed * factor)).run()
    assert code in result.notices and result.beyond_level < 0.005 and result.worst_heading(30) < 5
    assert result.estimates["wheel_scale"] == pytest.approx(1.01, abs=0.03)


@pytest.mark.parametrize("reading", [0.0, 4.0])
def test_a_stuck_wheel_is_left_out_and_taken_back(reading):
    trip = car(wheel_rate=10, wheel_scale=1.03).changed(
        WheelSpeed, lambda m: m._replace(speed=reading), 0, 35
    )
    result = trip.run()
    assert set(result.faults) == {"wheel_stuck"} and not result.notices and result.beyond_level == 0
    assert result.estimates["wheel_scale"] == pytest.approx(1.03, abs=0.01)


@pytest.mark.parametrize(
    ("factor", "faults"), [(-1, {"wheel_yaw_rate"}), (57.3, {"wheel_yaw_rate"}), (0, set())]
)
def test_a_wrong_yaw_rate_does_no_harm(factor, faults):
    result = only(*WHEELS).changed(WheelYawRate, lambda each: each._replace(rate=each.rate * factor)).run()
    assert set(result.faults) == faults and result.worst_heading(10) < 5


def test_a_heading_sensor_gives_heading_at_rest():
    result = only(Heading, compass_offset=90).run({"heading.offset": 90})
    assert result.at(2).at_rest and result.worst_heading(2) < 3 and not result.faults


@pytest.mark.parametrize("degrees", [4, 25, -90, 180])
def test_its_mounting_is_found_once_the_robot_moves(degrees):
    result = (
        only(Heading).changed(Heading, lambda m: m._replace(heading=m.heading + math.radians(degrees))).run()
    )
    assert abs(math.remainder(math.degrees(result.estimates["heading_offset"]) - degrees, 360)) < 2
    assert result.worst_heading(35) < 3 and set(result.faults) == (
        {"heading_offset"} if degrees != 4 else set()
    )


@pytest.mark.parametrize(
    "fault",
    [lambda m: m._replace(heading=m.heading + 0.5), lambda m: m._replace(heading=-m.heading)],
    ids=["disturbed", "anticlockwise"],
)
def test_a_wrong_heading_is_left_out_and_taken_back(fault):
    result = only(Heading).changed(Heading, fault, 20, 40).run()
    assert set(result.faults) == {"heading_disagrees"} and not result.notices and result.worst_heading(2) < 3


@pytest.mark.parametrize("fault", [{"odometry_jumps": ((20, 2, -1, 0),)}, {"odometry_resets": ((20,),)}])
def test_odometry_may_jump_or_reset_in_an_outage(fault):
    result = only(OdometryPose, **fault).changed(PositionFix, lambda _: None, 12, 60).run()
    assert set(result.faults) == {"odometry_disagrees"} and not result.notices and result.worst(12, 60) < 1


def test_odometry_that_loses_track_is_left_out():
    trip = only(OdometryPose)
    lost = trip.first(OdometryPose, 15)
    result = trip.changed(OdometryPose, lambda each: lost._replace(time=each.time), 15, 35).run()
    assert set(result.faults) == {"odometry_disagrees"} and result.worst(10) < 0.15


def test_odometry_that_comes_after_the_filter_has_passed_its_time_is_used():
    trip = only(OdometryPose, gnss_rate=10, odometry_scale=1.04, duration=30)
    trip.measurements.sort(key=lambda each: each.time + 0.4 * (type(each) is OdometryPose))
    assert trip.run().estimates["odometry_scale"] == pytest.approx(1.04, abs=0.01)


@pytest.mark.parametrize(
    ("reading", "code"),
    [
        (lambda time: Heading(time, math.nan), "heading_invalid"),
        (lambda time: WheelYawRate(time, math.inf), "wheel_invalid"),
        (lambda time: OdometryPose(time, (0, 0, 0), (0, 0, 0, 0)), "odometry_invalid"),
        (lambda time: Heading(time + 3600, 0.0), "heading_stray_time"),
    ],
)
def test_an_impossible_reading_is_dropped(reading, code):
    result = robot(duration=10).changed(WheelSpeed, lambda each: reading(each.time), 1).run()
    assert set(result.faults) == {code}


@pytest.mark.parametrize(
    ("reading", "speed", "is_sideways", "code"),
    [
        (0.0, 2.0, True, "vehicle_carried"),
        (0.0, 2.0, False, "wheel_stuck"),
        (2.0, 0.0, True, "wheel_stuck"),
    ],
    ids=["carried", "dead sensor", "held while its wheels run"],
)
def test_a_wheel_is_blamed_for_what_was_seen_while_it_disagreed(reading, speed, is_sideways, code):
    check, settings = WheelCheck(), {"gnss.antenna_offset": (0, 0, 0), "wheel.least_speed": 0.0}
    still = SimpleNamespace(accel=(0, 0, 9.8), gyro=(0, 0, 0))
    for time in range(10):
        check.add(time, reading, 1.0, still)
        check.compare(Speed(time=time, value=speed, sigma=0.01), settings, is_sideways)
    check.add(10, 0.0, 1.0, still)
    assert check.notice.code == code
