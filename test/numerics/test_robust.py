"""The median and its scatter, against scipy."""

import numpy as np
import pytest
from scipy.stats import median_abs_deviation

from tcnav_ros.numerics.robust import median_scatter


@pytest.mark.parametrize("count", [1, 2, 7, 40])
def test_it_is_the_median_and_the_mad_of_the_finite_values(count):
    rng = np.random.default_rng(count)
    finite = rng.standard_cauchy(count)
    values = rng.permutation([*finite, np.nan, np.inf, -np.inf])
    assert median_scatter(values) == pytest.approx((np.median(finite), median_abs_deviation(finite), count))


def test_nothing_finite_counts_as_none():
    assert median_scatter(np.array([np.nan]))[2] == 0
