"""The cloud of particles over many updates."""

import numpy as np
import pytest

from tcnav_ros.filters.cloud import Cloud, Particles, weights_of


def points_of(particles):
    return particles.centre[:, None] + particles.shape @ particles.rows.astype(float)


def test_single_precision_holds_while_every_update_pulls_one_way():
    """As in the stages of one sharp likelihood. Each round's moments are checked in double precision."""
    cloud, memory = Cloud(np.random.default_rng(0), 500, 2), 0.99
    mixing = np.hstack([memory * np.eye(2), np.sqrt(1 - memory**2) * np.eye(2)])
    for _ in range(200):
        white = cloud.draw(2)
        before = np.cov(points_of(white), aweights=cloud.weights.values, bias=True)
        assert before == pytest.approx(np.eye(4), abs=1e-3)
        particles = Particles(mixing @ white.centre, mixing @ white.shape, white.rows)
        points = points_of(particles)
        weights = weights_of(cloud.weights.logs - (points[0] - 1) ** 2 / 2)
        mean, covariance = cloud.keep(particles, weights)
        assert mean == pytest.approx(np.average(points, 1, weights.values), abs=1e-3)
        assert covariance == pytest.approx(np.cov(points, aweights=weights.values, bias=True), abs=1e-3)
