import numpy as np
import pytest

from tcnav_ros.numerics.vectors import cholesky, inverse, multiply, solve_lower


@pytest.mark.parametrize("size", range(11))
def test_products_and_factors_are_numpys_at_every_remainder_of_four_rows(size):
    rng = np.random.default_rng(size)
    sparse, dense = rng.normal(size=(6, size)) * (rng.random((6, size)) < 0.6), rng.normal(size=(size, 13))
    symmetric = dense @ dense.T
    lower = np.linalg.cholesky(symmetric)
    np.testing.assert_allclose(multiply(sparse, dense), sparse @ dense, atol=1e-12)
    np.testing.assert_allclose(cholesky(symmetric), lower, atol=1e-12)
    np.testing.assert_allclose(lower @ solve_lower(lower, dense), dense, atol=1e-12)
    np.testing.assert_allclose(inverse(symmetric) @ symmetric, np.eye(size), atol=1e-10)


def test_a_singular_matrix_has_a_zero_column_in_its_factor():
    assert cholesky(np.array([[4.0, 2, 2], [2, 1, 1], [2, 1, 10]])).tolist() == [
        [2, 0, 0],
        [1, 0, 0],
        [1, 0, 3],
    ]
