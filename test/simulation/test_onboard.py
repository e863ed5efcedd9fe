import numpy as np
import pytest
from support.drives import flawless, open_sky

from tcnav_ros.frames.geodesy import EARTH_RATE, STANDARD_GRAVITY, to_ecef
from tcnav_ros.simulation.processes import gauss_markov, oscillator

FLU_TO_FRD = np.array([1, -1, -1])


def readings(drive):
    samples = list(drive.imu_samples())
    return np.array([s.time for s in samples]), np.array([s.accel + s.gyro for s in samples])


@pytest.mark.parametrize(
    "fields",
    [
        {"start": "reversing", "mount": (3, -5, 10)},
        {"start": "turning", "latitude": -33, "longitude": 179.999, "heading": 270, "imu_jitter": 0.5},
        {"start": "driving", "route": "highway", "speed": 35, "latitude": 70},
        {"route": "yard", "speed": 1, "parked_time": 1, "turn_centre": 0.4, "skids": ((5, 8.5),)},
        {
            "start": "backing-out",
            "parked_time": 1,
            "speed": 1.5,
            "ruts": (0.02, 1.5),
            "imu_height": 1.2,
            "imu_rate": 400,
        },
        {
            "route": "rows",
            "start": "driving",
            "speed": 2.5,
            "swell": (0.2, 3),
            "imu_height": 2,
            "crab": 12,
            "imu_rate": 200,
        },
        {
            "route": "rows",
            "parked_time": 1,
            "speed": 6,
            "row_spacing": 25,
            "multirotor": True,
            "imu_rate": 200,
        },
    ],
)
def test_python_ins_integrates_a_flawless_imu_to_the_truth(fields):
    strapdown = pytest.importorskip("pyins.strapdown")
    pandas = pytest.importorskip("pandas")
    drive = flawless(duration=60, **fields)
    time, values = readings(drive)
    truth = drive.truth(time[[0, -1]])
    names = [f"{sensor}_{axis}" for sensor in ("accel", "gyro") for axis in "xyz"]
    imu = pandas.DataFrame(values * np.tile(FLU_TO_FRD, 2), index=time - time[0], columns=names)
    first = [*np.degrees(truth.geodetic[0, :2]), truth.geodetic[0, 2]]
    first += [*truth.velocity_enu[0, [1, 0, 2]] * [1, 1, -1], *np.degrees(truth.attitude[0])]
    index = ["lat", "lon", "alt", "VN", "VE", "VD", "roll", "pitch", "heading"]
    integrator = strapdown.Integrator(pandas.Series(first, index=index, name=0.0))

    last = integrator.integrate(strapdown.compute_increments_from_imu(imu, "rate")).iloc[-1]

    position = to_ecef([np.radians(last.lat), np.radians(last.lon), last.alt])
    assert np.linalg.norm(position - truth.position_ecef[1]) < 0.03
    assert truth.velocity_enu[1] == pytest.approx([last.VE, last.VN, -last.VD], abs=1e-3)
    assert [last.roll, last.pitch, last.heading] == pytest.approx(np.degrees(truth.attitude[1]), abs=1e-3)


def test_a_parked_imu_feels_gravity_and_the_earths_turn():
    drive = flawless(duration=2, latitude=0, height=0)
    time, values = readings(drive)
    rot_enu_body = drive.truth(time[0]).rot_enu_body[0]
    assert rot_enu_body @ values[0, :3] == pytest.approx([0, 0, 9.7803253], abs=1e-6)
    assert rot_enu_body @ values[0, 3:] == pytest.approx([0, EARTH_RATE, 0], abs=1e-10)


def test_imu_errors_are_the_true_bias_plus_white_noise_of_the_stated_density():
    fields = {"duration": 100, "imu_rate": 50, "gyro_bias": 0.5, "accel_bias": 20}
    drive = open_sky(seed=3, **fields)
    time, values = readings(drive)
    truth = drive.truth(time)
    perfect = readings(flawless(duration=100, imu_rate=50))[1]
    noise = values - perfect - np.hstack([truth.accel_bias, truth.gyro_bias])
    noise /= np.repeat([1e-3 * STANDARD_GRAVITY, np.radians(0.01)], 3) * np.sqrt(50)
    assert np.abs(noise.mean(axis=0)).max() < 0.05
    assert noise.std(axis=0) == pytest.approx(1, abs=0.04)
    assert np.abs(np.mean(noise[1:] * noise[:-1], axis=0)).max() < 0.05


def test_gauss_markov_has_unit_variance_and_its_correlation_time_across_blocks():
    start, later = gauss_markov(0, "test", 10, 4000, 20.0).at(np.array([25.0, 45.0]))
    assert [start.var(), later.var()] == pytest.approx([1, 1], abs=0.08)
    assert np.mean(start * later) == pytest.approx(np.exp(-1), abs=0.05)


def test_clock_steps_have_the_textbook_covariance():
    states = oscillator(0, 0.5, np.zeros(2), 0.1, 0.2).at(np.arange(0, 20_000, 2.0))
    shocks = states[1:] - states[:-1] @ np.array([[1, 0], [2, 1]])
    expected = [[0.01 * 2 + 0.04 * 8 / 3, 0.04 * 4 / 2], [0.04 * 4 / 2, 0.04 * 2]]
    assert np.cov(shocks.T) == pytest.approx(np.array(expected), rel=0.05)


def test_wheels_read_scaled_forward_speed_and_the_car_does_not_slip():
    drive = flawless(duration=40, start="reversing", wheel_rate=10, wheel_scale=1.03)
    time, speed = np.array(list(drive.wheel_speeds())).T
    truth = drive.truth(time)
    velocity_body = np.einsum("nji,nj->ni", truth.rot_enu_body, truth.velocity_enu)
    assert speed.min() < -2 and speed.max() > 5
    assert speed == pytest.approx(1.03 * velocity_body[:, 0], abs=1e-5)
    assert np.abs(velocity_body[:, 1:]).max() < 1e-9


def test_stamps_can_be_uneven_late_and_missing():
    drive = flawless(duration=10, imu_jitter=0.8, imu_delay=0.2, imu_gaps=((4, 6),))
    elapsed = readings(drive)[0] - drive.start_time
    steps = np.sort(np.diff(elapsed))
    assert elapsed[0] == pytest.approx(0.2, abs=0.004)
    assert 0 < steps[0] < 0.004 < 0.016 < steps[-2] < 0.02
    assert steps[-1] == pytest.approx(2.01, abs=0.01)
