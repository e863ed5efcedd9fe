"""The two antennas' measurement model, against numerical derivatives and plain double differences."""

import copy

import numpy as np
import pytest
from scipy.linalg import block_diag

from tcnav_ros.aiding import Motion
from tcnav_ros.aiding.second_antenna import SecondAntenna
from tcnav_ros.frames import geodesy
from tcnav_ros.gnss.baseline import DIFFERENCE, BaselinePhases, fit_phases
from tcnav_ros.inertial import alignment
from tcnav_ros.inertial.blocks import Block
from tcnav_ros.inertial.samples import COLUMNS, GYRO, TIME, window
from tcnav_ros.inertial.state import State
from tcnav_ros.settings import Settings

BASELINE = np.array([0.4, -0.7, 0.5])


def phases(count=12):
    """Of two families, each with a clock, and with whole cycles and 2 mm of noise."""
    random, rows = np.random.default_rng(1), np.zeros(count, DIFFERENCE)
    directions = random.normal(size=(count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    rows["x"], rows["y"], rows["z"] = directions.T
    rows["family"], rows["variance"] = np.arange(count) * 2 // count, random.uniform(4e-6, 2e-5, count)
    rows["wavelength"] = np.where(rows["family"], 0.244, 0.190)
    ranges = -directions @ BASELINE + random.normal(0, 0.002, count)
    rows["phase"] = (
        ranges + 12.345 * (1 + rows["family"]) + rows["wavelength"] * random.integers(-99, 99, count)
    )
    return rows, directions, ranges


def test_eliminating_the_clocks_equals_double_differencing():
    rows, directions, ranges = phases()
    one = np.hstack([-np.ones((5, 1)), np.eye(5)])
    differencing = block_diag(one, one)
    design = -differencing @ directions
    weight = np.linalg.inv(differencing @ np.diag(rows["variance"]) @ differencing.T)
    normal = design.T @ weight @ design
    fit = fit_phases(rows, BASELINE + 0.01, 10.0)
    np.testing.assert_allclose(fit.information, normal, atol=0.01 * normal.max())
    expected = np.linalg.solve(normal, design.T @ weight @ differencing @ ranges)
    np.testing.assert_allclose(fit.baseline, expected, atol=2e-5)


def test_a_phase_that_is_half_a_cycle_off_is_left_out():
    rows, _, _ = phases(20)
    rows["phase"][3] += 0.095
    fit = fit_phases(rows, BASELINE + 0.01, 10.0)
    assert np.flatnonzero(fit.inliers < 0.5).tolist() == [3]
    assert fit.baseline == pytest.approx(BASELINE, abs=0.003)


def test_the_jacobian_is_the_residuals_derivative_in_a_turn():
    settings = Settings({"gnss.second_antenna.offset": (0.8, -0.5, 0.2)})
    state = State(10.0, settings)
    state.x[:3] = geodesy.to_ecef((0.7, 0.2, 100.0))
    alignment.level(state, (1.0, -2.0, 9.0), 0.01)
    alignment.set_yaw(state, 1.0, 0.1)
    state.declare(Block("time_offset", 0.1, value=0.02))
    samples = np.zeros((100, COLUMNS))
    samples[:, TIME], samples[:, GYRO : GYRO + 3] = np.linspace(9.5, 10, 100), (0.1, -0.2, 0.5)
    rows = phases()[0]
    reading = BaselinePhases(9.9, rows, fit_phases(rows, BASELINE, 10.0), None)
    motion = Motion(0.2, window(samples, 9.8, 10), readings={BaselinePhases: [reading]}, samples=samples)
    aid = SecondAntenna(settings)
    aid.prepare(state, motion)
    seen, numerical = aid.observe(state, motion), []
    for step in np.eye(len(state.x)) * 1e-6:
        moved = copy.deepcopy(state)
        moved.correct(step)
        numerical.append((seen.residual - aid.observe(moved, motion).residual) / 1e-6)
    np.testing.assert_allclose(seen.jacobian, np.transpose(numerical), atol=3e-3)
