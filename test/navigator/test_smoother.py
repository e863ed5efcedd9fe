import numpy as np
import pytest
from support.drives import open_sky
from support.navigating import MATCHED, between, errors, horizontal, navigate, rms
from support.probes import Tide

from tcnav_ros.navigator import Navigator
from tcnav_ros.solution import Mode

FIELDS = {"duration": 100, "start": "turning", "imu_rate": 25, "outages": [(45, 80)]}


def test_a_linear_state_gets_the_batch_estimate_from_all_its_readings():
    drive, log = open_sky(duration=15, imu_rate=25), []
    settings = {**MATCHED, "aiding.plugins": "support.probes:Tide", "plugin.log": log}
    solutions = [
        each for each in navigate(drive.measurements(), settings, smooth=True) if "tide" in each.estimates
    ]
    times, readings = np.array(log[len(log) // 2 :]).T  # those of the second pass

    def prior(one, other):
        return Tide.SIGMA**2 * np.exp(-np.abs(np.subtract.outer(one, other)) / Tide.LASTS)

    weights = np.linalg.solve(prior(times, times) + Tide.VARIANCE * np.eye(len(times)), readings)
    assert len(solutions) > 1.8 * len(times) > 100
    batch = prior([each.stamp for each in solutions], times) @ weights
    assert [each.estimates["tide"] for each in solutions] == pytest.approx(batch, abs=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        MATCHED,
        {**MATCHED, "filter": "upf"},
        {**MATCHED, "coupling": "loose"},
        {**MATCHED, "preset": "default"},
    ],
    ids=["ekf", "upf", "loose", "added states"],
)
def test_it_bridges_an_outage_with_no_jump_and_ends_where_the_filter_does(settings):
    drive = open_sky(carrier_phase=True, **FIELDS)
    measurements = list(drive.measurements())
    forward, smoothed = (
        between(drive, navigate(measurements, settings, smooth=smooth), 1) for smooth in (False, True)
    )
    times = [each.time for each in smoothed]
    assert np.diff(times).min() > 0 and np.diff(times).max() < 0.13 and times[-1] > drive.start_time + 99.9
    assert horizontal(drive, smoothed).max() < horizontal(drive, forward).max() / 2
    assert np.abs(np.diff(errors(drive, smoothed)[:, :3], axis=0)).max() < 0.1
    spread, smoothed_spread = (
        np.array([s.covariance[:3, :3].trace() for s in each]) for each in (forward, smoothed)
    )
    for start in range(1, 100, 10):
        assert (
            smoothed_spread[10 * start : 10 * start + 20].mean() < spread[10 * start : 10 * start + 20].mean()
        )
    assert np.linalg.eigvalsh([each.covariance for each in smoothed]).min() > 0
    assert smoothed[-1].position_ecef == pytest.approx(forward[-1].position_ecef, abs=0.5)


def test_it_goes_on_across_a_restart():
    drive = open_sky(**{**FIELDS, "duration": 50, "outages": []}, imu_gaps=[(20, 25)])
    forward, smoothed = (navigate(drive.measurements(), MATCHED, smooth=smooth) for smooth in (False, True))
    assert (
        np.diff([each.time for each in smoothed]).min() > 0
        and np.diff([each.time for each in smoothed]).max() < 2.1
    )
    assert {each.mode for each in between(drive, smoothed, 22.5, 24.5)} == {Mode.GNSS}
    for span in [(1, 19), (27, 50)]:
        before, after = (
            rms(errors(drive, between(drive, each, *span))[:, :3]) for each in (forward, smoothed)
        )
        assert after < before


def test_it_must_be_asked_for_beforehand():
    with pytest.raises(ValueError, match="setting smooth"):
        Navigator({"smooth": False}).smoothed()
