"""An IMU that goes wrong while carrier phase pins the antenna. The drives are synthetic."""

import numpy as np
import pytest
from support.rtk import Run, rtk_drive

from tcnav_ros.measurements import ImuSample
from tcnav_ros.solution import Mode


def faulty(change, since=30, **fields):
    """`change(force and rate, seconds since it began)` gives the six readings anew."""
    drive, measurements = rtk_drive(duration=90, **fields)

    def edited(sample):
        values = change(np.array([*sample.accel, *sample.gyro]), sample.time - drive.start_time - since)
        return ImuSample(sample.time, tuple(values[:3].tolist()), tuple(values[3:].tolist()))

    begins = drive.start_time + since
    return Run(drive, [edited(m) if type(m) is ImuSample and m.time > begins else m for m in measurements])


@pytest.mark.parametrize("rate", [1, 5])
@pytest.mark.parametrize(("axis", "bias"), [(0, 0.5), (1, 2.0), (3, 0.02), (5, 0.05)])
def test_a_step_in_a_bias_is_named_and_learnt_and_does_not_bend_the_lever_arm(axis, bias, rate):
    run = faulty(lambda values, _: values + bias * np.eye(6)[axis], since=45, gnss_rate=rate)
    assert set(run.faults) <= {"imu_stepped", "imu_accel_bias"} and run.counters["starts"] == 1
    assert "imu_stepped" in run.faults or (axis, bias) in {
        (0, 0.5),
        (5, 0.05),
    }  # learnt before the filter has settled
    assert (run.error > run.level).sum() <= 1  # no epoch can tell of the first drift before it comes
    assert run.error[run.within(70)].max() < 0.1 and run.solutions[-1].mode is Mode.FUSED


def test_an_early_step_that_passes_for_a_lever_arm_stays_within_the_level():
    run = faulty(lambda values, _: values + 0.5 * np.eye(6)[0], since=30)
    assert (run.error <= run.level).all()


def test_an_imu_that_stays_unsound_counts_for_little_and_rtk_goes_on():
    run = faulty(lambda values, seconds: values + 1.5 * np.sin(seconds) * np.eye(6)[0], since=15, gnss_rate=5)
    assert "imu_distrusted" in run.faults and (run.error > run.level).sum() <= 1
    assert np.median(run.level[run.within(30)]) < 0.5 and run.error[run.within(30)].max() < 0.1


def test_one_shock_is_no_fault():
    run = faulty(lambda values, seconds: values + 3.0 * (seconds < 0.12) * np.eye(6)[1])
    assert not run.faults and run.counters["starts"] == 1 and run.error[run.within(40)].max() < 0.1


def test_the_level_covers_the_declared_lever_arm_until_the_learnt_one_is_written_down():
    arm = (0.6, -0.3, 0.0)
    drive, measurements = rtk_drive(duration=90, antenna_offset=arm)
    undeclared, declared = Run(drive, measurements), Run(drive, measurements, gnss__antenna_offset=arm)
    assert "antenna_offset" in undeclared.faults and undeclared.error[-1] < 0.1
    assert np.hypot(*arm[:2]) < undeclared.level[-1] < 1.2 and declared.level[-1] < 0.3
