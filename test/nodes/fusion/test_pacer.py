import numpy as np
import pytest

from tcnav_ros.nodes.fusion.pacer import Pacer

RATE = 50.0


def stream(kind, start, end, period, *, delay=0.0, clock=0.0):
    """(arrival, kind, stamp)"""
    return [(time + delay, kind, time + clock) for time in np.arange(start, end, period) + 1e9]


def steps(*streams):
    pacer, times = Pacer(), []
    for _, kind, stamp in sorted((each for one in streams for each in one), key=lambda each: each[0]):
        if kind == "wheel":
            time = pacer.hear_wheels(stamp)
        else:
            time = stamp if (pacer.hear_imu if kind == "imu" else pacer.hear_solution)(stamp) else None
        if time is not None and pacer.is_due(time, RATE):
            pacer.step_to(time)
            times.append(time - 1e9)
    return np.array(times)


def assert_unbroken(times, end, longest):
    assert times[0] < longest and end - longest < times[-1] <= end
    assert np.diff(times).min() > 0 and np.diff(times).max() < longest


def test_while_the_imu_flows_nothing_else_sets_the_pace():
    late_imu = stream("imu", 0, 10, 0.005, delay=0.3)
    times = steps(late_imu, stream("wheel", 0.5, 10, 0.05), stream("solution", 1, 10, 1.0, delay=0.9))
    assert np.diff(times) == pytest.approx(1 / RATE, abs=1e-5)


@pytest.mark.parametrize("clock", [0.0, 0.04, -100.0, 3600.0])
def test_the_wheels_bridge_a_silent_imu_whatever_their_clock(clock):
    imu = stream("imu", 0, 3, 0.01) + stream("imu", 8, 10, 0.01, delay=0.03)
    assert_unbroken(steps(imu, stream("wheel", 0.01, 10, 0.05, clock=clock)), 10, 0.21)


def test_samples_that_were_held_up_do_not_take_it_back():
    held = [(1e9 + 7 + 1e-4 * n, "imu", 1e9 + 3 + 0.01 * n) for n in range(400)]
    imu = stream("imu", 0, 3, 0.01) + held + stream("imu", 7, 10, 0.01, delay=0.05)
    assert_unbroken(steps(imu, stream("wheel", 0.01, 10, 0.05)), 10, 0.21)


def test_with_no_sensor_the_solutions_set_it_and_give_way_when_one_comes():
    times = steps(stream("solution", 0, 10, 1.0, delay=0.1), stream("imu", 5.05, 10, 0.01))
    assert_unbroken(times, 10, 1.1)
    assert np.diff(times[times > 5.2]).max() < 0.03


@pytest.mark.parametrize("stray", [-1e6, -0.05, 0.0, 1e6])
def test_one_wrong_stamp_is_never_stepped_to(stray):
    assert_unbroken(steps(stream("imu", 0, 2, 0.01), stream("imu", 1, 1.005, 1, clock=stray)), 2, 0.05)


def test_a_clock_that_steps_back_is_followed_rather_than_waited_for():
    times = steps(stream("imu", 0, 5, 0.01), stream("imu", 5, 10, 0.01, clock=-2.0))
    assert (np.diff(times) < 0).sum() == 1 and len(times) >= 10 * RATE - 1
