"""A stated heading and a saved pose, each of which motion confirms or refutes. The drives are synthetic."""

import math

import numpy as np
import pytest
from support.two_antennas import twin_car, valid
from support.vehicles import Result, car, robot

from tcnav_ros.measurements import WheelSpeed, WheelYawRate
from tcnav_ros.navigator import Navigator

SIGMA = math.radians(8)


def run(trip, hint, at=-math.inf):
    """`hint(navigator)` is called once the drive is `at` seconds old."""
    navigator, solutions = Navigator(trip.settings), []
    for each in trip.measurements:
        if hint and getattr(each, "time", 0.0) - trip.drive.start_time >= at:
            hint = hint(navigator)
        solutions += navigator.add(each)
    return Result(trip.drive, navigator, solutions)


def stating(trip, error_deg):
    heading = trip.drive.truth([trip.drive.start_time + 1]).attitude[0, 2] + math.radians(error_deg)
    return lambda navigator: navigator.suggest_heading(heading, SIGMA)


def saved(trip, error_deg=0.0, moved=0.0):
    """What a run that ends before the vehicle sets off would save, and then a turn or a move north."""
    first = run(trip.until(4.5), stating(trip, 0))
    parked = first.navigator.parked()
    north = trip.drive.truth([trip.drive.start_time]).rot_ecef_body[0] @ first.at(4).rot_enu_body[1]
    antenna = tuple((parked.antenna + moved * north).tolist())
    return lambda navigator: navigator.resume(
        parked._replace(antenna=antenna, yaw=parked.yaw + math.radians(error_deg))
    )


VEHICLES = {
    "robot": lambda: robot(duration=20),
    "robot with no wheels": lambda: robot(duration=20).without(WheelSpeed, WheelYawRate),
    "car": lambda: car(duration=25),
}


@pytest.mark.parametrize("vehicle", VEHICLES)
@pytest.mark.parametrize("hint", [stating, saved])
def test_a_right_hint_is_valid_from_the_start_and_stays_so(vehicle, hint):
    trip = VEHICLES[vehicle]()
    assert not trip.run().at(4).heading_valid
    result = run(trip, hint(trip, 4))
    assert not result.faults and result.worst_heading(2.5) < 8


@pytest.mark.parametrize("vehicle", VEHICLES)
@pytest.mark.parametrize("error", [40, -90, 180])
def test_a_wrong_one_is_refuted_in_the_first_metres(vehicle, error):
    trip = VEHICLES[vehicle]()
    result = run(trip, saved(trip, error))
    truth = trip.drive.truth([each.time for each in result.solutions]).position_ecef
    way = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(truth, axis=0), axis=1))])
    assert way[result.heading > 15].max() < (15 if vehicle == "car" else 3)
    assert not result.heading[-1] > 8
    assert "saved_pose_refuted" in result.faults or error == 40  # the filter can mend that by itself


@pytest.mark.parametrize("moved", [1.0, 500.0])
def test_a_robot_that_was_carried_starts_with_no_heading(moved):
    trip = robot(duration=20)
    result = run(trip, saved(trip, 90, moved))
    assert "saved_pose_moved" in result.faults and valid(result).max() < 10


def test_a_stated_heading_replaces_an_earlier_one():
    trip = robot(duration=20, parked_time=10)
    navigator = Navigator(trip.settings)
    saved(trip, 90)(navigator)
    solutions = [s for each in trip.until(4).measurements for s in navigator.add(each)]
    stating(trip, 0)(navigator)
    solutions += [
        s for each in trip.measurements[len(trip.until(4).measurements) :] for s in navigator.add(each)
    ]
    result = Result(trip.drive, navigator, solutions)
    assert result.worst_heading(3, 4) > 80 and result.worst_heading(5) < 5


def test_it_does_not_replace_a_heading_that_motion_has_proven():
    trip = robot(duration=20)
    result = run(trip, stating(trip, 120), at=16)
    assert "initial_pose_refuted" in result.faults and result.worst_heading(15) < 5


def test_two_antennas_overrule_it_at_rest():
    trip = twin_car(parked_time=50, duration=12)
    result = run(trip, stating(trip, 120))
    assert result.worst_heading(4) < 1


def test_nothing_is_parked_while_it_drives_or_has_no_heading():
    trip = robot(duration=20)
    assert trip.until(4).run().navigator.parked() is None
    assert trip.until(9).run().navigator.parked() is None
