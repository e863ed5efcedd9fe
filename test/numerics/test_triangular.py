import numpy as np
import pytest

from tcnav_ros.numerics.triangular import downdate, factor, project, substitute
from tcnav_ros.numerics.vectors import inverse


@pytest.mark.parametrize("count", [1, 3, 4, 9])
def test_the_steps_make_the_textbook_s_update(count):
    rng = np.random.default_rng(count)
    root, jacobian = rng.normal(size=(11, 11)), rng.normal(size=(count, 11)) * (rng.random((count, 11)) < 0.5)
    covariance = root @ root.T
    precision = np.linalg.inv(jacobian @ covariance @ jacobian.T + np.eye(count))
    expected = covariance - covariance @ jacobian.T @ precision @ jacobian @ covariance
    shared, upper = project(jacobian, covariance)
    upper += np.eye(count)
    assert inverse(upper) == pytest.approx(precision)
    factor(upper)
    substitute(upper, shared)
    downdate(covariance, shared)
    assert covariance == pytest.approx(expected)


def test_a_singular_matrix_gets_a_generalised_inverse():
    root = np.array([[1.0, 0.0], [2.0, 0.0], [1.0, 3.0]])
    matrix = root @ root.T
    assert matrix @ inverse(matrix) @ matrix == pytest.approx(matrix)
