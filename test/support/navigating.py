"""Synthetic drives through the Navigator, and how far off it was."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from tcnav_ros.measurements import GnssEpoch
from tcnav_ros.navigator import Navigator

# What `open_sky` drives are made with, so that the filter's model is the true one whatever the defaults.
MATCHED = {
    "preset": "thesis",
    "filter": "ekf",
    "noise": "cn0",
    "cn0.model": "light",
    "cn0.pseudorange_scale": 1,
    "cn0.doppler_scale": 1,
    "likelihood.pseudorange": "gaussian",
    "likelihood.doppler": "gaussian",
    "clock.bias_noise": 0.1,
    "clock.drift_noise": 0.2,
    "imu.gyro_noise": 0.01,
    "imu.accel_noise": 1000,
    "imu.gyro_bias": 50 / 3600,
    "imu.accel_bias": 1,
    "imu.gyro_instability": 50,
    "imu.accel_instability": 1,
    "imu.bias_time": 300,
    "imu.turn_noise": 0,
    "gnss.elevation_mask": 10,
    "output.rate": 10,
}


def navigate(measurements, settings, *, smooth=False):
    """Every solution. The Navigator hides its own exceptions from a vehicle, but not from a test."""
    navigator = Navigator({**settings, "smooth": smooth})
    solutions = [each for measurement in measurements for each in navigator.add(measurement)]
    solutions += navigator.finish()
    faults = {each.code: each.message for each in navigator.health().faults}
    assert not {"internal_error", "not_finite"} & set(faults), faults
    solutions = list(navigator.smoothed()) if smooth else solutions
    navigator.close()
    return solutions


def errors(drive, solutions):
    """Truth minus estimate (n, 9), as in a solution's covariance. Attitude is NaN where there is none."""
    truth = drive.truth([each.time for each in solutions])
    rot_enu_ecef = truth.rot_enu_body @ truth.rot_ecef_body.transpose(0, 2, 1)
    position = truth.position_ecef - [each.position_ecef for each in solutions]
    velocity = truth.velocity_enu - [each.velocity_enu for each in solutions]
    attitude = np.full((len(solutions), 3), np.nan)
    known = [index for index, each in enumerate(solutions) if each.rot_enu_body is not None]
    if known:
        turn = truth.rot_enu_body[known] @ np.array([solutions[index].rot_enu_body.T for index in known])
        attitude[known] = Rotation.from_matrix(turn).as_rotvec()
    return np.hstack([np.einsum("nij,nj->ni", rot_enu_ecef, position), velocity, attitude])


def horizontal(drive, solutions):
    return np.hypot(*errors(drive, solutions)[:, :2].T)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def between(drive, solutions, start, end=np.inf):
    """Those from `start` to `end` seconds into the drive."""
    return [each for each in solutions if start <= each.time - drive.start_time <= end]


def with_signals(measurements, change):
    """`change(epoch)` gives each epoch's new signals."""
    return [
        replace(each, signals=change(each)) if isinstance(each, GnssEpoch) else each for each in measurements
    ]


def rows(solutions):
    """Everything that solutions say, in a form that compares exactly."""
    return [
        [value.tobytes() if isinstance(value, np.ndarray) else repr(value) for value in fields]
        + [[each.signals[name].tobytes() for name in each.signals.dtype.names]]
        for each in solutions
        for fields in [[getattr(each, name) for name in each.__slots__ if name != "signals"]]
    ]
