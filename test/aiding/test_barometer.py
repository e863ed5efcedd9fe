"""A synthetic barometer on a synthetic car that loses its RTK fixes for 50 s."""

from dataclasses import replace

import numpy as np
import pytest
from support.navigating import errors, navigate
from support.pressures import air_pressure, with_barometer
from support.states import moved, numerical_jacobian, true_state
from support.vehicles import car

from tcnav_ros.aiding import Motion
from tcnav_ros.aiding.barometer import Barometer, pressure_altitude
from tcnav_ros.filters.ekf import kalman
from tcnav_ros.frames.earth import geodetic_of
from tcnav_ros.layout import POSITION, VELOCITY, block
from tcnav_ros.measurements import PositionFix, Pressure
from tcnav_ros.settings import Settings

LOST, BACK = 30, 80  # s
FREE = {"platform": "generic", "output.rate": 5}


def trip():
    """The accelerometer's vertical bias changes by 1 mg as the outage begins."""

    def shift(rows, seconds):
        rows[:, 3] += 0.01 * (seconds > LOST)

    return car(duration=85, fixes="rtk", outages=((LOST, BACK),)).with_imu(shift)


def worst_in_outage(result):
    levels = np.array([each.vertical_level for each in result.solutions])
    assert np.all(np.abs(result.vertical) < levels)
    return np.abs(result.vertical[(result.elapsed > LOST) & (result.elapsed < BACK)]).max()


def ramp(seconds, start, end):
    return np.clip((seconds - start) / (end - start), 0, 1)


@pytest.mark.parametrize(("pressure", "height"), [(101_325, 0), (89_874.6, 1000), (54_019.9, 5000)])
def test_the_pressure_altitude_is_that_of_the_standard_atmospheres_table(pressure, height):
    assert pressure_altitude(pressure) == pytest.approx(height, abs=0.1)


def test_without_it_the_height_runs_away():
    result = with_barometer(trip()).run({**FREE, "barometer.enabled": False})
    assert worst_in_outage(result) > 6 and "pressures" not in result.counters


@pytest.mark.parametrize(
    ("fault", "notices"),
    [
        pytest.param(lambda t, p: p, set(), id="sound"),
        pytest.param(lambda t, p: p - 400 * t / 3600, set(), id="a storm's 4 hPa an hour"),
        pytest.param(lambda t, p: p + 80 * (ramp(t, 50, 51) - ramp(t, 53, 55)), {"step"}, id="gust"),
        pytest.param(lambda t, p: p + 150 * (ramp(t, 31, 32) - ramp(t, 79, 80)), {"step"}, id="tunnel"),
        pytest.param(lambda t, p: p - 28 * (t > 45), set(), id="a fan's small step"),
        pytest.param(lambda t, p: p / 100, {"unit"}, id="hPa"),
        pytest.param(lambda t, p: np.where(t < 45, p, p / 1000), {"unit"}, id="kPa from half way"),
        pytest.param(lambda t, p: np.round(p, -1), set(), id="steps of 0.1 hPa"),
        pytest.param(lambda t, p: np.where(t % 9 < 0.1, np.nan, p), {"invalid"}, id="NaN"),
    ],
)
def test_it_holds_the_height_through_an_outage(fault, notices):
    result = with_barometer(trip(), fault).run(FREE)
    assert set(result.faults) == {f"barometer_{each}" for each in notices}
    assert worst_in_outage(result) < 1.0 and result.at(BACK - 1).vertical_level < 10


def test_a_pitot_tube_is_named_and_left_out():
    result = with_barometer(trip(), lambda t, p: 150 + t).run(FREE)
    assert "barometer_implausible" in result.faults
    assert result.vertical == pytest.approx(trip().run(FREE).vertical, abs=1e-6)


def test_it_does_not_hold_on_to_a_height_that_gnss_corrects():
    def lifted(fix):
        return replace(fix, geodetic=(*fix.geodetic[:2], fix.geodetic[2] + 20))

    wrong = car(duration=70, fixes="rtk").changed(PositionFix, lifted, end=25)
    result = with_barometer(wrong).run(FREE)
    assert np.abs(result.vertical[result.elapsed > 40]).max() < 0.2


def test_the_smoother_takes_it_through_a_tunnel():
    tunnel = with_barometer(trip(), lambda t, p: p + 150 * (ramp(t, 31, 32) - ramp(t, 79, 80)))
    solutions = navigate(tunnel.measurements, FREE, smooth=True)
    assert np.abs(errors(tunnel.drive, solutions)[:, 2]).max() < 1


@pytest.fixture
def scene():
    drive, aid = trip().drive, Barometer(Settings())
    state = true_state(drive, drive.start_time + 25, Settings())
    reading = Pressure(state.time - 0.15, air_pressure(290.0))
    motion = Motion(0.2, None, readings={Pressure: [reading]})
    aid.prepare(state, motion)
    return aid, state, motion


def test_its_jacobian_is_the_numerical_one(scene):
    aid, state, motion = scene
    state = moved(state, np.random.default_rng(0).normal(0, 0.1, len(state.x)))
    numerical = -numerical_jacobian(lambda each: aid.observe(each, motion).residual, state)
    assert aid.observe(state, motion).jacobian == pytest.approx(numerical, abs=0.01)


def climb(aid, state, height, pressure, earlier):
    """Take the filter up a mountain at 2 m/s, with a height that is known."""
    up = state.x[block(POSITION)] / np.linalg.norm(state.x[block(POSITION)])
    for _ in range(round(height / 2)):
        state.time += 1.0
        state.restart(block(POSITION), state.x[block(POSITION)] + 2 * up, 0.02)
        state.restart(block(VELOCITY), 2 * up, 0.02)
        reading = Pressure(state.time, pressure(geodetic_of(tuple(state.x[:3]))[2]))
        motion = Motion(1.0, None, readings={Pressure: [reading]}, earlier={Pressure: earlier})
        aid.prepare(state, motion)
        if observation := aid.observe(state, motion):
            state.update(kalman, [observation])
        earlier = reading


def test_on_a_mountain_it_learns_the_airs_temperature(scene):
    aid, state, motion = scene
    climb(aid, state, 400, air_pressure, *motion.readings[Pressure])
    # The hypsometric equation: the standard atmosphere's 285 K at that height, against the true 303 K.
    rate = state.x[state.blocks["barometer_scale"]] + state.x[state.blocks["barometer_drift"]] / 2
    assert rate == pytest.approx(285.5 / 303 - 1, abs=0.005) and aid.notice is None


def test_one_that_sticks_is_named_and_left_out(scene):
    aid, state, motion = scene
    (first,) = motion.readings[Pressure]
    before = state.sigma(state.blocks["barometer_offset"])
    climb(aid, state, 20, lambda height: first.pressure, first)
    assert aid.notice.code == "barometer_stuck" and state.sigma(state.blocks["barometer_offset"]) >= before
