import json

import numpy as np
import pytest
from support.trajectories import road, solutions

from tcnav_ros.evaluation.metrics import assess, summary
from tcnav_ros.formats.trajectories.trajectory import in_blocks
from tcnav_ros.solution import Mode


def figures(made, reference=None):
    return json.loads(json.dumps(assess(in_blocks(made), reference).figures(), allow_nan=False))


def test_percentiles_availability_and_protection_of_known_errors():
    times = np.arange(101.0)
    made = solutions(times, np.outer(times, [0, 0.1, 0]), protection_level=7.95)
    accuracy = figures(made, road(np.arange(202.0)))["accuracy"]
    expected = {"p50": 5, "p75": 7.5, "p90": 9, "p95": 9.5, "p99": 9.9, "max": 10, "rms": 33.5**0.5}
    assert accuracy["horizontal_m"] == pytest.approx(expected, abs=1e-3)
    assert (accuracy["scored_epochs"], accuracy["availability"]) == (101, 0.5)
    assert accuracy["protection_level_exceeded"] == pytest.approx(21 / 101, abs=1e-6)
    assert accuracy["median_sigma_over_rms"] == pytest.approx((2 / 33.5) ** 0.5, abs=1e-3)


def test_the_vertical_level_is_exceeded_by_errors_up_and_down():
    times = np.arange(10.0)
    errors = np.outer([-3, -2.1, -1.9, 0, 0, 0, 1, 1.9, 2.1, 30], [0, 0, 1])
    accuracy = figures(solutions(times, errors, vertical_level=2.0), road(times))["accuracy"]
    assert (accuracy["vertical_level_exceeded"], accuracy["median_vertical_level_m"]) == (0.4, 2.0)
    assert figures(solutions(times, errors), road(times))["accuracy"]["vertical_level_exceeded"] is None


def test_a_steady_offset_is_reported_and_is_removed_only_in_its_own_figures():
    times = np.arange(100.0)
    wobble = np.outer((-1) ** times, [0.3, 0.4, 0])
    accuracy = figures(solutions(times, [8, -6, 1] + wobble), road(times))["accuracy"]
    assert accuracy["mean_offset_enu_m"] == pytest.approx([8, -6, 1], abs=0.01)
    assert accuracy["horizontal_offset_removed_m"]["max"] == pytest.approx(0.5, abs=0.01)
    assert accuracy["horizontal_m"]["p50"] == pytest.approx(10, abs=0.02)


@pytest.mark.parametrize(("stated", "share"), [(1, 0.95), (0.25, 1 - 0.05**0.25), (0, 0)])
def test_the_ellipse_holds_the_share_that_chi_square_gives(stated, share):
    times, covariance = np.arange(4000) / 10, np.array([[4, -2.5], [-2.5, 2]])
    errors = np.pad(np.random.default_rng(1).multivariate_normal([0, 0], covariance, 4000), ((0, 0), (0, 1)))
    accuracy = figures(solutions(times, errors, stated * covariance), road(times))["accuracy"]
    assert accuracy["inside_95_ellipse"] == pytest.approx(share, abs=0.015)


def test_a_trajectory_is_described_with_no_reference():
    made = solutions(np.arange(0, 10), mode=Mode.ALIGNING, heading_valid=False)
    made += solutions(np.arange(10, 20)) + solutions(np.arange(50, 70), mode=Mode.COASTING)
    found = figures(made)
    expected = {
        "rows": 40,
        "duration_s": 69,
        "distance_m": 380,
        "longest_gap_s": 31,
        "heading_valid_after_s": 10,
    }
    assert {name: found["trajectory"][name] for name in expected} == expected
    assert found["trajectory"]["mode_shares"] == {"gnss": 0, "aligning": 0.25, "fused": 0.25, "coasting": 0.5}
    assert "No reference" in summary(found)


def test_a_reference_of_another_day_scores_nothing():
    found = figures(solutions([0, 1]), road([86_400, 86_401]))
    assert (found["accuracy"]["availability"], found["accuracy"]["horizontal_m"]) == (0, None)
    assert "No solution at any reference epoch" in summary(found)


def test_a_long_trajectory_keeps_a_bounded_even_sample_with_both_ends():
    block = next(in_blocks(solutions(np.arange(1000) / 10)))

    def blocks():
        for index in range(100):
            rows = block.copy()
            rows["time"] += 100 * index
            yield rows

    overview = assess(blocks(), None).overview
    elapsed = overview.sample["time"] - block["time"][0]
    assert overview.count == 100_000 and 3000 <= len(elapsed) <= 6001
    assert elapsed[[0, -1]] == pytest.approx([0, 9999.9])
    assert np.ptp(np.diff(elapsed[:-1])) < 1e-5
