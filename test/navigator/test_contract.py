"""What every combination of filter, noise model and pre-processing must do, on one synthetic drive."""

from functools import cache

import numpy as np
import pytest
from support.drives import open_sky
from support.navigating import MATCHED, between, errors, navigate, rms, rows, with_signals

from tcnav_ros.filters import FILTERS, LIKELIHOODS
from tcnav_ros.navigator import Navigator
from tcnav_ros.noise import MODELS
from tcnav_ros.solution import Mode

DRIVE = open_sky(duration=20, start="turning", gnss_rate=2, imu_rate=25, constellations="GE")
SETTINGS = {
    **MATCHED,
    "particles.count": 300,
    "constant.pseudorange_sigma": 3.5,
    "constant.doppler_sigma": 0.11,
    "adaptive.window": 50,
    "preprocessing.threshold": 4,
}
FUSING = [name for name in FILTERS if name != "wls"]


@cache
def measurements():
    """Signals flicker, and some lack Doppler."""
    rng = np.random.default_rng(0)

    def thin(epoch):
        epoch.signals["doppler"][rng.random(len(epoch.signals)) < 0.1] = np.nan
        return epoch.signals[rng.random(len(epoch.signals)) > 0.15]

    return with_signals(DRIVE.measurements(), thin)


def assert_sound(solutions, fused):
    times, covariances = (
        np.array([getattr(each, name) for each in solutions]) for name in ("time", "covariance")
    )
    assert times[0] < DRIVE.start_time + 0.01 and times[-1] > DRIVE.start_time + 19.8
    assert np.diff(times).min() > 0 and np.diff(times[5:]).max() < (0.15 if fused else 0.51)
    assert covariances == pytest.approx(covariances.transpose(0, 2, 1), abs=1e-9)
    assert np.linalg.eigvalsh(covariances).min() > 0
    late = between(DRIVE, solutions, 15)
    assert {each.mode for each in late} == {Mode.FUSED if fused else Mode.GNSS}
    error, sigma = errors(DRIVE, late), np.sqrt([each.covariance.diagonal() for each in late])
    assert np.nanmax(np.abs(error / sigma)) < 4.5
    assert rms(error[:, :2]) < (1.5 if fused else 3.0) and rms(error[:, 3:5]) < (0.06 if fused else 0.12)


@cache
def run(name, noise, preprocessing):
    settings = {**SETTINGS, "filter": name, "noise": noise, "preprocessing.enabled": preprocessing}
    return navigate(measurements(), settings)


@pytest.mark.parametrize("preprocessing", [False, True])
@pytest.mark.parametrize("noise", MODELS)
@pytest.mark.parametrize("name", FILTERS)
def test_every_combination_tracks_within_its_own_uncertainty(name, noise, preprocessing):
    assert_sound(run(name, noise, preprocessing), name != "wls")


def test_every_choice_has_an_effect():
    choices = [(name, noise, on) for name in FUSING for noise in MODELS for on in (False, True)]
    assert len({run(*each)[-1].position_ecef.tobytes() for each in choices}) == len(choices)


@pytest.mark.parametrize("variant", [*LIKELIHOODS, "loose"])
@pytest.mark.parametrize("name", FUSING)
def test_every_filter_takes_every_likelihood_and_loose_coupling_with_all_the_added_states(name, variant):
    chosen = {"likelihood.pseudorange": variant, "likelihood.doppler": variant}
    settings = {**SETTINGS, "preset": "default", **({"coupling": "loose"} if variant == "loose" else chosen)}
    assert_sound(navigate(measurements(), {**settings, "filter": name}), True)


@pytest.mark.parametrize("name", FUSING)
def test_the_same_seed_gives_the_same_rows_and_only_particles_depend_on_it(name):
    first, again, other = (
        rows(navigate(measurements(), {**SETTINGS, "filter": name, "seed": seed})) for seed in (5, 5, 6)
    )
    assert first == again
    assert (first == other) == (name in ("ekf", "ukf"))


def test_an_unknown_type_is_dropped_with_a_notice_and_the_filter_goes_on():
    measurements = list(DRIVE.measurements())
    navigator, half = Navigator(), len(measurements) // 2
    for each in [*measurements[:half], "a string", None, *measurements[half:]]:
        navigator.add(each)
    health = navigator.health()
    assert [each.code for each in health.faults] == ["unknown_measurement"]
    assert health.counters["unknown_measurement"] == 2 and health.counters["starts"] == 1


def test_the_leader_gives_its_reason():
    measurements = list(DRIVE.measurements())
    navigator = Navigator()
    assert str(navigator.leader) == "the filter on GNSS alone, as the IMU is silent"
    for each in measurements:
        navigator.add(each)
    assert str(navigator.leader) == "the GNSS/INS filter, as the fusion is running"
    assert str(Navigator({"filter": "wls"}).leader) == "each epoch's own fix, as the setting filter is wls"
