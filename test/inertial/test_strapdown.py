"""The strapdown against python-ins and closed forms, and its error dynamics against numerical ones."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.drives import flawless
from support.states import difference, imu_rows, moved, numerical_jacobian, true_state

from tcnav_ros.frames import geodesy
from tcnav_ros.frames.earth import gravity_at
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ACCEL_BIAS, ATTITUDE, CLOCK_BIAS, GYRO_BIAS, POSITION, VELOCITY, block
from tcnav_ros.settings import Settings

FLIP = np.diag([1.0, -1.0, -1.0])  # between forward-left-up and forward-right-down
SWAP = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])  # between east-north-up and north-east-down


def state_of(row):
    """Of a row of a python-ins trajectory."""
    place, state = [*np.radians([row.lat, row.lon]), row.alt], State(float(row.name), Settings())
    rot_ecef_ned = geodesy.rot_enu_ecef(place).T @ SWAP
    rot_ned_frd = Rotation.from_euler("xyz", [row.roll, row.pitch, row.heading], degrees=True).as_matrix()
    state.x[block(POSITION)] = geodesy.to_ecef(place)
    state.x[block(VELOCITY)] = rot_ecef_ned @ [row.VN, row.VE, row.VD]
    state.rot_ecef_body = rot_ecef_ned @ rot_ned_frd @ FLIP
    return state


def sizes(truth, estimate):
    """Of the errors of position (m), velocity (m/s) and attitude (rad)."""
    return np.linalg.norm(difference(truth, estimate)[:9].reshape(3, 3), axis=1)


def sway(time, latitude, hertz):
    """python-ins's trajectory and error-free IMU for a body that weaves, climbs and cones; and our rows."""
    sim = pytest.importorskip("pyins.sim")
    slow, quick = time[:, None] * [0.3, 0.2, 0.5], 2 * np.pi * hertz * time
    velocity = [10, -5, 0] + np.sin(slow) * [6, 8, 1] + 0.05 * np.outer(np.cos(quick), [1, 1, 0])
    angles = np.column_stack([3 * np.sin(quick), 3 * np.cos(quick), 90 * np.sin(slow[:, 1])])
    trajectory, imu = sim.generate_imu(time, [latitude, 179.999, 300], angles, velocity)
    accel, gyro = (imu[[f"{name}_{axis}" for axis in "xyz"]].to_numpy() @ FLIP for name in ("accel", "gyro"))
    return trajectory, imu, np.column_stack([time, accel, gyro])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The copy keyword")
@pytest.mark.parametrize(("rate", "jitter", "latitude"), [(100, 0, 45), (200, 0.9, -33), (25, 0, 80)])
def test_it_follows_python_ins_for_a_minute(rate, jitter, latitude):
    strapdown = pytest.importorskip("pyins.strapdown")
    time = (np.arange(60 * rate) + jitter * np.random.default_rng(0).uniform(-0.5, 0.5, 60 * rate)) / rate
    trajectory, imu, rows = sway(time, latitude, 0.2)
    theirs = strapdown.Integrator(trajectory.iloc[0]).integrate(
        strapdown.compute_increments_from_imu(imu, "rate")
    )
    ours = state_of(trajectory.iloc[0])
    ours.advance(rows, time[-1])
    assert (sizes(state_of(theirs.iloc[-1]), ours) < [0.02, 1e-3, 2e-6]).all(), sizes(
        state_of(theirs.iloc[-1]), ours
    )


def test_coning_and_sculling_match_a_far_finer_integration_of_the_same_readings():
    rows = sway(np.arange(500) / 50, 45, 3)[2]
    fine = np.linspace(0, rows[-1, 0], 499 * 100 + 1)
    states = []
    for samples in (rows, np.column_stack([np.interp(fine, rows[:, 0], column) for column in rows.T])):
        states.append(true_state(flawless(duration=1), flawless(duration=1).start_time))
        states[-1].time = 0.0
        states[-1].advance(samples, rows[-1, 0])
    assert (sizes(*states) < [2e-3, 3e-4, 1e-5]).all(), sizes(*states)


def test_gravity_is_that_of_python_ins():
    earth = pytest.importorskip("pyins.earth")
    for latitude, height in [(0, 0), (45, 300), (-60, 1000), (90, 0)]:
        place = [np.radians(latitude), 2.0, height]
        found = geodesy.rot_enu_ecef(place) @ gravity_at(tuple(geodesy.to_ecef(place).tolist()))
        assert found == pytest.approx([0, 0, -earth.gravity(latitude, height)], abs=2e-5)


@pytest.mark.parametrize(
    "fields", [{"start": "parked", "parked_time": 60}, {"start": "turning", "imu_jitter": 0.5}]
)
def test_known_sensor_errors_are_removed_and_steps_may_end_between_samples(fields):
    drive = flawless(duration=30, **fields)
    rows, start = imu_rows(drive), drive.start_time + 0.013
    state = true_state(drive, start, {"imu.gyro_scale": 1})
    biases, scales = [0.1, -0.2, 0.3, 0.01, 0.02, -0.03], np.array([0.01, -0.02, 0.03])
    state.x[ACCEL_BIAS : GYRO_BIAS + 3], state.x[block(state.scale_at)] = biases, scales
    rows[:, 4:] /= 1 - scales
    rows[:, 1:] += biases
    for time in start + np.sort(np.random.default_rng(0).uniform(0, 29.9, 200)):
        state.advance(rows, time)
    found = sizes(true_state(drive, state.time, {"imu.gyro_scale": 1}), state)
    assert (found < [0.02, 1e-3, 1e-5]).all(), found


@pytest.mark.parametrize("span", [0.1, 5.0])
def test_the_transition_is_the_numerical_one(span):
    drive = flawless(duration=8, start="turning")
    rows, state = imu_rows(drive), true_state(drive, drive.start_time + 1, {"imu.gyro_scale": 1})
    state.add("lasting", 1.0, lasts=10.0)
    state.lagged = np.eye(len(state.x))

    def advanced(start):
        end = start.copy()
        end.advance(rows, start.time + span)
        end.advance_clock(span)
        return end

    nominal = advanced(state)
    numerical = numerical_jacobian(lambda start: difference(advanced(start), nominal), state)
    for row in range(0, len(state.x), 3):
        for column in range(0, len(state.x), 3):
            ours, theirs = (each[block(row), block(column)] for each in (nominal.lagged, numerical))
            change = np.abs(theirs - (row == column) * np.eye(*theirs.shape)).max()
            # Terms of third order in the step are left out.
            floor = 2e-3 if row == POSITION and column >= GYRO_BIAS else 2e-6
            assert np.abs(ours - theirs).max() < 0.015 * change + floor, (row, column, ours, theirs)


@pytest.mark.slow
def test_the_covariance_is_the_scatter_of_noisy_runs():
    settings = {"imu.gyro_noise": 0.05, "imu.accel_noise": 2000, "imu.turn_noise": 0, "imu.bias_time": 50}
    settings |= {"imu.gyro_instability": 100, "imu.accel_instability": 2}
    drive, rng = flawless(duration=11, start="turning", imu_rate=50), np.random.default_rng(0)
    rows, start = imu_rows(drive), true_state(drive, drive.start_time, settings)
    sigmas = np.repeat([0.1, 0.02, 1e-3, 5e-3, 1e-4, 0], 3)[:17]
    start.covariance = np.diag(sigmas**2)
    white = np.repeat([2e-3 * 9.80665, np.radians(0.05)], 3) * np.sqrt(50)
    walk = np.repeat([2e-3 * 9.80665, np.radians(100 / 3600)], 3) * np.sqrt(2 / 50 / 50)
    truth, found = true_state(drive, start.time + 10), []
    for _ in range(500):
        biases = np.cumsum(walk * rng.standard_normal((len(rows), 6)), axis=0)
        noisy, state = rows.copy(), moved(start, sigmas * rng.standard_normal(17))
        noisy[:, 1:] += biases + white * rng.standard_normal(biases.shape)
        state.advance(noisy, truth.time)
        truth.x[ACCEL_BIAS : GYRO_BIAS + 3] = biases[500]
        found.append(difference(truth, state)[:15])
    whitened = np.linalg.solve(np.linalg.cholesky(state.covariance[:15, :15]), np.transpose(found))
    assert whitened @ whitened.T / 500 == pytest.approx(np.eye(15), abs=0.22)
    assert np.mean(whitened**2) == pytest.approx(1, abs=0.05)


def test_the_clock_has_the_textbook_covariance_in_one_step_or_many():
    for steps in (1, 20):
        state = State(0.0, Settings({"clock.bias_noise": 0.1, "clock.drift_noise": 0.2}))
        for _ in range(steps):
            state.advance_clock(2 / steps)
        expected = [[0.01 * 2 + 0.04 * 8 / 3, 0.04 * 4 / 2], [0.04 * 4 / 2, 0.04 * 2]]
        assert state.covariance[CLOCK_BIAS:17, CLOCK_BIAS:17] == pytest.approx(np.array(expected))


def test_a_gauss_markov_block_decays_and_keeps_its_variance():
    drive = flawless(duration=11, imu_rate=20)
    state = true_state(drive, drive.start_time)
    lasting, walking = state.add("lasting", 2.0, lasts=10.0), state.add("walking", 2.0, walk=0.5)
    state.x[[lasting, walking]] = 1.0
    state.advance(imu_rows(drive), state.time + 10)
    assert state.x[[lasting, walking]] == pytest.approx([np.exp(-1), 1], rel=1e-5)
    assert state.covariance.diagonal()[[lasting, walking]] == pytest.approx([4, 4 + 0.25 * 10], rel=1e-3)


def test_a_correction_turns_the_body_on_the_rotation_group():
    drive = flawless(duration=1)
    for size in (1e-5, 2.0):
        state = true_state(drive, drive.start_time)
        error = size * np.random.default_rng(0).uniform(-1, 1, len(state.x))
        expected = moved(state, error)
        state.correct(error)
        assert state.rot_ecef_body == pytest.approx(expected.rot_ecef_body, abs=1e-14)
        assert state.x.tolist() == expected.x.tolist() and not state.x[block(ATTITUDE)].any()
