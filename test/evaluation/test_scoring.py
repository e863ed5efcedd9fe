import numpy as np
import pytest
from support.trajectories import road, solutions

from tcnav_ros.evaluation.scoring import Scorer, score
from tcnav_ros.formats.trajectories.trajectory import to_rows


def test_the_trajectory_is_interpolated_to_the_reference_and_nothing_is_aligned():
    errors = score(to_rows(solutions(np.arange(0, 5, 0.5), [3, -4, 2])), road([0.1, 1.33, 4.4]))
    assert errors.error_enu == pytest.approx(np.tile([3, -4, 2], (3, 1)), abs=1e-3)
    assert errors.horizontal == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize(
    ("times", "available"),
    [
        ([9.4, 10.6], True),
        ([9.39, 10.1], False),
        ([9.9, 10.61], False),
        ([9.8, 9.9], False),
        ([10.1, 10.2], False),
        ([10.0], True),
        ([9.006, 10.006, 11.006], True),  # a receiver's epochs are milliseconds off the second
        ([9.02, 10.02, 11.02], False),
    ],
)
def test_an_epoch_needs_a_solution_within_reach_on_both_sides(times, available):
    assert score(to_rows(solutions(times)), road([10.0])).available.tolist() == [available]


@pytest.mark.parametrize("size", [1, 2, 7, 100])
def test_the_size_of_the_blocks_changes_nothing(size):
    random = np.random.default_rng(0)
    times = np.cumsum(random.choice([0.004, 0.1, 0.5, 0.9, 3], 300))
    rows = to_rows(solutions(times, random.normal(size=(300, 3))))
    reference = road(
        np.unique([*random.uniform(-2, times[-1] + 2, 500), *times[::3] + 0.003, *times[1::3] - 0.003])
    )
    scorer = Scorer(reference)
    for first in range(0, len(rows), size):
        scorer.add(rows[first : first + size])
    whole = score(rows, reference)
    assert 0.2 < whole.available.mean() < 0.8
    np.testing.assert_allclose(scorer.errors().error_enu, whole.error_enu, atol=1e-6)


def test_heading_is_interpolated_through_south_and_is_unknown_until_valid():
    rows = to_rows(solutions([0, 1]) + solutions([2], heading_valid=False))
    rows["attitude"][:2, 2] = np.radians([179, -177])
    errors = score(rows, road([0.5, 1.5]))
    assert np.degrees(errors.heading_error[0]) == pytest.approx(181 - 90)
    assert np.isnan(errors.heading_error[1])


@pytest.mark.parametrize(("error", "inside"), [([3, 3, 0], True), ([1, -1, 0], False), ([6, 6, 0], False)])
def test_the_ellipse_leans_with_the_correlation(error, inside):
    rows = to_rows(solutions([0], error, [[4, 3.8], [3.8, 4]]))
    assert score(rows, road([0])).inside_ellipse.tolist() == [inside]
