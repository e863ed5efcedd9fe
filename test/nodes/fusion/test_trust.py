from dataclasses import replace

import numpy as np
import pytest

from tcnav_ros.frames import geodesy
from tcnav_ros.nodes.fusion import trust
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import Mode, Solution

PLACE = (0.8, 0.2, 100.0)
TIMES = np.arange(300) / 10
NO_ARM = (0.0, 0.0, 0.0)


def solution(time, level=0.1, *, east=0.0, **changes):
    position = geodesy.to_ecef(PLACE) + east * geodesy.rot_enu_ecef(PLACE)[0]
    covariance = np.eye(9) * (level / 5.5) ** 2
    sound = Solution(
        time, time, Mode.FUSED, position, PLACE, np.zeros(3), covariance, level, 9, np.eye(3), True
    )
    return replace(sound, **changes)


def judged(solutions, *, creep=0.0, arm=NO_ARM, hysteresis=2.0):
    judge = trust.Trust(0.5, hysteresis, creep)
    return [judge.judge(each, trust.steering_level(each, arm)) for each in solutions]


def stops(solutions, **options):
    return np.array([each.stop for each in judged(solutions, **options)])


def test_a_level_that_crosses_the_limit_between_epochs_stops_the_vehicle_once():
    levels = [0.1 + (5 <= time < 21) * 0.6 * (time % 1) for time in TIMES]
    solutions = list(map(solution, TIMES, levels))
    assert (np.diff(stops(solutions, hysteresis=0.0).astype(int)) > 0).sum() == 16
    stopped = TIMES[stops(solutions)]
    assert (stopped[0], stopped[-1], len(stopped)) == pytest.approx((5.7, 22.9, 173))


def test_nothing_over_the_limit_or_without_heading_is_ever_trusted():
    random = np.random.default_rng(0)
    times = np.arange(3000) / 10
    levels = np.repeat(random.choice([0.1, 0.45, 0.6, np.nan], 100, p=[0.6, 0.2, 0.1, 0.1]), 30)
    has_heading = np.repeat(random.random(60) < 0.8, 50)
    stopped = stops(
        solution(*each[:2], heading_valid=each[2]) for each in zip(times, levels, has_heading, strict=True)
    )
    assert stopped[~(levels <= 0.5) | ~has_heading].all() and stopped.mean() < 0.7


def test_a_level_just_within_the_limit_is_trusted_in_the_end():
    stopped = stops(solution(time, 0.6 if time < 1 else 0.49) for time in TIMES)
    assert TIMES[stopped][-1] == pytest.approx(10.9)


def test_the_first_heading_and_the_first_fix_count_at_once():
    verdicts = judged(
        solution(time, heading_valid=time >= 3, carrier=Carrier.FIXED if time >= 3 else Carrier.NONE)
        for time in TIMES
    )
    assert verdicts[29] == (trust.NO_HEADING, True, True, Carrier.NONE)
    assert verdicts[30] == ("", False, False, Carrier.FIXED)


def test_a_fix_that_comes_and_goes_reads_as_float_throughout():
    carriers = [Carrier.FLOAT if 5 <= time < 20 and time % 1 > 0.55 else Carrier.FIXED for time in TIMES]
    verdicts = judged(solution(time, carrier=each) for time, each in zip(TIMES, carriers, strict=True))
    floating = TIMES[[each.carrier == Carrier.FLOAT for each in verdicts]]
    assert (floating[0], floating[-1], len(floating)) == pytest.approx((5.6, 21.9, 164))


def test_a_clock_that_steps_back_does_not_prolong_the_wait():
    assert not stops(solution(time - 1000 * (time > 2), 0.6 if time < 1 else 0.1) for time in TIMES)[
        50:
    ].any()


def test_with_no_heading_it_may_creep_so_far_and_no_further():
    """An interval with no trusted position neither counts nor grants the distance again."""
    levels = [0.9 if 2 <= time < 3 else 0.1 for time in TIMES]
    verdicts = judged(
        (solution(t, level, east=t / 4, heading_valid=False) for t, level in zip(TIMES, levels, strict=True)),
        creep=2.0,
    )
    moving = TIMES[[not each.stop for each in verdicts]]
    assert len(moving) / 10 / 4 == pytest.approx(2.0, abs=0.06) and not ((moving >= 2) & (moving < 5)).any()
    assert all(each.reason for each in verdicts) and verdicts[-1].reason == trust.CREPT_TOO_FAR


def test_the_antennas_arm_does_not_forbid_the_creep_that_would_place_it():
    def aligning(antenna_sigma):
        return [solution(0.0, 5.5 * antenna_sigma + 0.6, heading_valid=False)]

    assert not stops(aligning(0.02), creep=2.0, arm=(0.6, 0.0, 0.3))[0]
    assert stops(aligning(0.2), creep=2.0, arm=(0.6, 0.0, 0.3))[0]


def test_with_no_imu_creeping_would_show_nothing_and_is_not_allowed():
    assert stops([solution(0.0, mode=Mode.GNSS, rot_enu_body=None, heading_valid=False)], creep=2.0)[0]
