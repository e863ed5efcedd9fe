import itertools

import numpy as np
import pytest

from tcnav_ros.rtk.integers import decorrelate, failure_chance, restore, search, success_rate


def gnss_like(rng, size, position_sigma, noise):
    """Double differences: an unknown position correlates them all."""
    geometry = rng.normal(size=(size, 3))
    return position_sigma**2 * geometry @ geometry.T + noise**2 * (np.eye(size) + 1)


def solve(floats, covariance):
    values, lower, variance, basis = decorrelate(floats, covariance)
    best, distances = search(values, lower, variance)
    return restore(best, basis), distances


@pytest.mark.parametrize("seed", range(40))
def test_the_search_finds_what_brute_force_does(seed):
    rng = np.random.default_rng(seed)
    size = 1 + seed % 5
    covariance, floats = gnss_like(rng, size, 0.4, 0.1), rng.uniform(-1000, 1000, size)
    found, distances = solve(floats, covariance)
    reach = np.sqrt(distances[np.isfinite(distances)][:3].max() * covariance.diagonal()) + 1
    box = [range(int(np.ceil(a - r)), int(np.floor(a + r)) + 1) for a, r in zip(floats, reach, strict=True)]
    grid = np.array(list(itertools.product(*box)))
    every = np.einsum("ij,jk,ik->i", grid - floats, np.linalg.inv(covariance), grid - floats)
    assert found.tolist() == grid[every.argmin()].tolist()
    near = np.sort(every)[:3]
    near = near[near < near[0] + 40]
    assert distances[: len(near)] == pytest.approx(near)


def test_decorrelation_keeps_the_lattice_and_raises_the_success_rate():
    covariance = gnss_like(np.random.default_rng(0), 30, 3.0, 0.03)
    _, lower, variance, basis = decorrelate(np.zeros(30), covariance)
    assert (basis == basis.round()).all()
    assert abs(np.linalg.det(basis)) == pytest.approx(1, rel=1e-4)
    assert basis.T @ (lower * variance) @ lower.T @ basis == pytest.approx(covariance, abs=1e-6)
    assert (
        success_rate(np.linalg.cholesky(covariance).diagonal() ** 2) < 0.01 < 0.999 < success_rate(variance)
    )


@pytest.mark.parametrize("limit", [0.01, 0.001])
def test_accepted_integers_are_wrong_less_often_than_stated(limit):
    rng = np.random.default_rng(1)
    covariance = gnss_like(rng, 7, 1.0, 0.03)
    # Not by the SVD: eigenvalues repeat, so its axes, and with them the draws, would vary with the processor.
    draws = rng.multivariate_normal(np.zeros(7), covariance, 100_000, method="cholesky")
    results = [solve(each, covariance) for each in draws]
    wrong = np.array([found.any() for found, _ in results])
    accepted = np.array([failure_chance(distances, 7) < limit for _, distances in results])
    assert wrong.mean() > 2 * limit
    assert accepted.mean() > 0.02
    assert wrong[accepted].mean() < limit


def test_a_search_that_is_cut_short_is_never_accepted():
    floats = np.random.default_rng(2).uniform(size=80)
    assert failure_chance(solve(floats, 1e-4 * np.eye(80))[1], 80) >= 0.5
