"""What raw measurements allow that fixes do not, on synthetic drives."""

import numpy as np
import pytest
from support.drives import open_sky
from support.navigating import MATCHED, between, errors, horizontal, navigate, rms, with_signals

from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.solution import Mode

FIELDS = {"duration": 110, "start": "turning", "imu_rate": 25}
NARROW = (50, 100)  # s


def narrowed(drive, count):
    """Only the first satellites of one list are left for a while."""
    measurements = list(drive.measurements())
    first = next(drive.gnss_epochs()).signals
    kept = first["prn"][np.argsort(-first["cn0"])][:count]

    def thin(epoch):
        narrow = NARROW[0] < epoch.time - drive.start_time <= NARROW[1]
        return epoch.signals[np.isin(epoch.signals["prn"], kept)] if narrow else epoch.signals

    return with_signals(measurements, thin)


def test_each_of_one_to_three_satellites_is_used_and_lessens_the_drift():
    drives, sigmas, drifts = [open_sky(seed, **FIELDS) for seed in range(4)], [], []
    for count in range(4):
        ends = [between(each, navigate(narrowed(each, count), MATCHED), 0, NARROW[1])[-1] for each in drives]
        error = np.array([errors(drive, [end])[0, :3] for drive, end in zip(drives, ends, strict=True)])
        sigma = np.sqrt([end.covariance.diagonal()[:3] for end in ends])
        assert {(end.mode, end.satellites) for end in ends} == {
            (Mode.FUSED if count else Mode.COASTING, count)
        }
        assert np.abs(error / sigma).max() < 4
        sigmas.append(rms(sigma))
        drifts.append(rms(error))
    assert (np.diff(sigmas) < 0).all() and sigmas[3] < sigmas[0] / 2
    assert drifts[3] < drifts[0] / 2


@pytest.mark.parametrize("name", ["ukf", "pf", "upf", "upf-split"])
@pytest.mark.parametrize("count", [1, 3])
def test_the_other_filters_do_the_same_with_so_few(name, count):
    drive = open_sky(**FIELDS)
    measurements = narrowed(drive, count)
    ekf, other = (
        between(drive, navigate(measurements, {**MATCHED, "filter": each}), 0, NARROW[1])[-1]
        for each in ("ekf", name)
    )
    apart = np.diff(errors(drive, [ekf, other])[:, :3], axis=0)[0]
    assert other.satellites == count
    assert apart @ np.linalg.solve(ekf.covariance[:3, :3], apart) < 1
    assert other.covariance.diagonal() == pytest.approx(ekf.covariance.diagonal(), rel=0.3)


def test_loose_coupling_coasts_with_three_satellites_and_recovers_after():
    drive = open_sky(**FIELDS)
    solutions = navigate(narrowed(drive, 3), {**MATCHED, "coupling": "loose"})
    assert {each.mode for each in between(drive, solutions, NARROW[0] + 3, NARROW[1])} == {Mode.COASTING}
    assert solutions[-1].mode is Mode.FUSED and horizontal(drive, solutions[-1:]) < 3


@pytest.mark.parametrize("smooth", [False, True])
def test_slow_gnss_is_fused_like_any_other(smooth):
    drive = open_sky(**{**FIELDS, "duration": 60}, gnss_rate=0.625, clock_bias=-3e6)
    solutions = between(drive, navigate(drive.measurements(), MATCHED, smooth=smooth), 30)
    assert {each.mode for each in solutions} == {Mode.FUSED}
    assert rms(horizontal(drive, solutions)) < 2


def test_whole_millisecond_clock_jumps_leave_the_track_as_it_was():
    fields = {**FIELDS, "duration": 40}
    steady, jumping = open_sky(**fields), open_sky(**fields, clock_jumps=[(20, 1), (30, -3)])
    plain, jumped = (navigate(each.measurements(), MATCHED) for each in (steady, jumping))
    apart = np.abs(errors(jumping, jumped) - errors(steady, plain))[:, :6].max(axis=1)
    # A jump moves the epochs, so each may be fused one row sooner or later.
    assert np.sum(apart > 0.02) <= 20 and apart[-5] < 0.02
    moved = jumped[-5].estimates["clock_bias"] - plain[-5].estimates["clock_bias"]
    assert moved == pytest.approx(-2e-3 * SPEED_OF_LIGHT, abs=1)


def test_each_further_constellations_clock_offset_is_estimated():
    def delay(epoch):
        epoch.signals["pseudorange"] += np.array([0, 25, -12, 40])[epoch.signals["constellation"]]
        return epoch.signals

    drive = open_sky(**{**FIELDS, "duration": 40}, constellations="GREC")
    last = navigate(with_signals(drive.measurements(), delay), MATCHED)[-1]
    assert [last.estimates[f"delay_{name}"] for name in ("R1", "E1", "C2")] == pytest.approx(
        [25, -12, 40], abs=1
    )
    assert horizontal(drive, [last]) < 0.6


def test_the_lever_arm_is_taken_out():
    arm = (2.0, -1.0, 1.5)
    drive = open_sky(**{**FIELDS, "duration": 50}, antenna_offset=arm, constellations="GREC")
    declared, ignored = (
        errors(
            drive,
            between(drive, navigate(drive.measurements(), {**MATCHED, "gnss.antenna_offset": each}), 35),
        )
        for each in (arm, (0, 0, 0))
    )
    assert rms(declared[:, :3]) < 0.4 and rms(ignored[:, :3]) > 1.2


def test_the_gyros_bias_is_calibrated_at_rest_before_heading_is_known():
    drive = open_sky(duration=20, parked_time=30, imu_rate=25, gyro_bias=0.5)
    last = navigate(drive.measurements(), {**MATCHED, "imu.gyro_bias": 0.5})[-1]
    truth = drive.truth(last.time)
    assert last.mode is Mode.ALIGNING and last.at_rest and not last.heading_valid
    assert np.degrees(last.gyro_bias) == pytest.approx(np.degrees(truth.gyro_bias[0]), abs=0.02)
    assert last.rot_enu_body[2] == pytest.approx(truth.rot_enu_body[0, 2], abs=0.004)
