import numpy as np
import pytest

from tcnav_ros.numerics.sequential import SequentialTest, Symptom

SYMPTOM = Symptom(if_sound=0.1, if_faulty=0.9)


def test_false_alarms_are_no_commoner_than_stated():
    test, alarms = SequentialTest(false_alarm_interval=200.0), 0
    for time, is_seen in enumerate(np.random.default_rng(0).random(100_000) < SYMPTOM.if_sound):
        if test.observe(time, SYMPTOM, is_seen):
            alarms += 1
            test.reset()
    assert 0 < alarms <= 100_000 / 200


@pytest.mark.parametrize("rate", [1, 5, 50])
def test_a_fault_is_found_as_soon_at_any_rate_of_looks(rate):
    test = SequentialTest()
    test.observe(0.0, SYMPTOM, False)
    found = next(k / rate for k in range(1, 1000) if test.observe(k / rate, SYMPTOM, True))
    assert found == pytest.approx(np.log(86_400) / np.log(9), abs=1 / rate)


def test_an_alarm_stands_through_a_lull_and_clears_however_long_the_fault_lasted():
    test = SequentialTest()
    standing = [test.observe(time, SYMPTOM, time < 1000) for time in range(1010)]
    assert all(standing[6:1005]) and not any(standing[1005:])
