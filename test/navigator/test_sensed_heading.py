"""A heading sensor with no IMU, on synthetic drives."""

import math

import numpy as np
import pytest
from support.streams import Run, drive, elapsed

from tcnav_ros.formats.trajectories.trajectory import in_blocks
from tcnav_ros.measurements import Heading, ImuSample

ARM = (1.5, 0.5, 1.0)


def driven(settings=None, change=lambda each: each, imu_until=-1.0, **scenario):
    """The run, and each solution's time, and its heading's error (deg) or NaN."""
    simulated, measurements = drive(
        **{"compass_rate": 5.0, "parked_time": 8.0, "antenna_offset": ARM, **scenario}
    )
    kept = (
        change(each) if isinstance(each, Heading) else each
        for each in measurements
        if not isinstance(each, ImuSample) or elapsed(each) < imu_until
    )
    run = Run({"gnss.antenna_offset": ARM, **(settings or {})}).play(filter(None, kept))
    truth = simulated.truth([each.time for each in run.solutions])
    turns = [
        (each.rot_enu_body @ true.T)[:2, 0] if each.heading_valid else (math.nan, math.nan)
        for each, true in zip(run.solutions, truth.rot_enu_body, strict=True)
    ]
    errors = np.degrees([math.atan2(sin, cos) for cos, sin in turns])
    return run, simulated, truth.time - simulated.start_time, errors


@pytest.mark.parametrize("settings", [{}, {"filter": "wls"}])
def test_heading_is_valid_at_rest_and_through_a_corner(settings):
    run, _, times, errors = driven(settings | {"heading.offset": 40.0}, compass_offset=40.0)
    assert np.abs(errors[times > 1]).max() < 3 and "heading_disagrees" not in run.said
    roll, pitch, heading = next(in_blocks(run.solutions))["attitude"][-1]
    assert math.isnan(roll) and math.isnan(pitch) and math.isfinite(heading)


def test_it_places_the_lever_arm():
    run, simulated, _, _ = driven(fixes="rtk")
    blind = driven({"heading.enabled": False}, fixes="rtk")[0]
    assert run.errors(simulated).worst(1) < 0.2 and blind.errors(simulated).worst(1) > 1.5
    assert run.solutions[-1].protection_level < 0.8 * blind.solutions[-1].protection_level


@pytest.mark.parametrize("offset", [90.0, -45.0, 180.0])
def test_a_sensor_that_is_mounted_otherwise_than_declared_is_left_out_once_the_car_moves(offset):
    run, _, times, errors = driven(compass_offset=offset, speed=12.0)
    assert np.isnan(errors[times > 22]).all() and "heading_disagrees" in run.said


def test_one_that_the_fusion_found_wrong_is_not_believed_when_the_imu_falls_silent():
    _, _, times, errors = driven(
        {"platform": "generic"}, imu_until=42.0, duration=48.0, compass_errors=((30, 50, 90),)
    )
    assert np.isfinite(errors[(times > 35) & (times < 42)]).all() and np.isnan(errors[times > 43]).all()
    assert times[-1] > 47


@pytest.mark.parametrize(
    "spoil",
    [
        lambda each: None,
        lambda each: each._replace(heading=math.nan),
        lambda each: each._replace(sigma=1.0),
        lambda each: each._replace(time=each.time + 3600),
    ],
    ids=["silent", "not a number", "poor by its own word", "on another clock"],
)
def test_heading_lapses_with_the_readings_and_comes_back_with_them(spoil):
    _, _, times, errors = driven(change=lambda each: spoil(each) if 20 < elapsed(each) < 30 else each)
    assert np.isnan(errors[(times > 22) & (times < 30)]).all() and np.abs(errors[times > 31]).max() < 3
