"""An IMU that goes wrong while carrier phase pins the antenna. The drives are synthetic."""

import numpy as np
import pytest
from support.rtk import Run, rtk_drive

from tcnav_ros.measurements import ImuSample
from tcnav_ros.rtk.misfit import Misfit, level_move, level_spread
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
    assert "carrier phase" in run.faults["restarts"] and "antenna_offset" not in run.faults
    assert (run.error > run.level).sum() <= 1  # no epoch can tell of the first drift before it comes
    assert run.error[run.within(70)].max() < 0.1 and run.solutions[-1].mode is Mode.FUSED


def test_an_early_step_that_passes_for_a_lever_arm_stays_within_the_level():
    run = faulty(lambda values, _: values + 0.5 * np.eye(6)[0], since=30)
    assert (run.error <= run.level).all()


def test_an_imu_that_no_restart_mends_is_left_out_and_the_fix_goes_on():
    run = faulty(lambda values, seconds: values + 1.5 * np.sin(seconds) * np.eye(6)[0], since=15)
    alone = np.array([each.mode is Mode.GNSS for each in run.solutions]) & run.within(15)
    assert "imu_distrusted" in run.faults and alone.sum() > 20
    assert run.fixed[alone].mean() > 0.9 and run.error[alone].max() < 0.1


def test_one_knock_restarts_nothing():
    run = faulty(lambda values, seconds: values + 3.0 * (seconds < 0.12) * np.eye(6)[1])
    assert not run.faults and run.counters["starts"] == 1 and run.error[run.within(40)].max() < 0.1


def test_the_level_covers_the_declared_lever_arm_until_the_learnt_one_is_written_down():
    arm = (0.6, -0.3, 0.0)
    drive, measurements = rtk_drive(duration=90, antenna_offset=arm)
    undeclared, declared = Run(drive, measurements), Run(drive, measurements, gnss__antenna_offset=arm)
    assert "antenna_offset" in undeclared.faults and undeclared.error[-1] < 0.1
    assert np.hypot(*arm[:2]) < undeclared.level[-1] < 1.2 and declared.level[-1] < 0.2


def test_the_moves_of_a_consistent_filter_are_as_large_as_it_expects():
    """Against a Kalman update that is written out, on errors that are drawn from its own covariance."""
    rng, pole = np.random.default_rng(0), (0.0, 0.0, 6.4e6)
    root, jacobian, seen = rng.normal(size=(6, 6)), rng.normal(size=(6, 6)), rng.normal(size=(4, 6))
    before = root @ root.T
    gain = before @ seen.T @ np.linalg.inv(seen @ before @ seen.T + np.eye(4))
    expected = level_spread(pole, jacobian, before) - level_spread(
        pole, jacobian, before - gain @ seen @ before
    )
    errors = (gain @ (seen @ root @ rng.normal(size=6) + rng.normal(size=4)) for _ in range(4000))
    moves = np.array([level_move(pole, jacobian, each) for each in errors])
    assert np.abs(moves[:, 2]).max() < 1e-9
    assert (moves**2).sum(axis=1).mean() == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("rate", [1, 5, 20])
def test_a_steady_drift_gives_the_same_misfit_at_any_rate(rate):
    misfit = Misfit()
    for count in range(10 * rate):
        misfit = misfit.after(count / rate, (0.2 / rate, 0.0, 0.0), 0.0)
    assert misfit.metres == pytest.approx(0.2, rel=1e-3)
