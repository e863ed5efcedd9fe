"""Noise models on made-up signals whose variance is known."""

import numpy as np
import pytest

from tcnav_ros.gnss.ranges import RANGE
from tcnav_ros.noise import Innovations, Kind, make_noise
from tcnav_ros.settings import Settings

ADAPTIVE = ("iae", "rae", "rmnce")
SETTINGS = Settings(
    {
        "cn0.model": "light",
        "cn0.pseudorange_scale": 1,
        "cn0.doppler_scale": 1,
        "adaptive.window": 50,
        "adaptive.pseudorange_floor": 0.5,
        "adaptive.doppler_floor": 0.02,
    }
)
UNIT = {Kind.PSEUDORANGE: 1.0, Kind.DOPPLER: 0.04}  # of the sigmas below, in m and m/s
COUNT = 10


def signals_of(count, cn0=40.0):
    signals = np.zeros(count, RANGE)
    signals["key"], signals["cn0"], signals["elevation"] = 11 + 10 * np.arange(count), cn0, np.pi / 6
    return signals


def learnt(name, sigmas, kind=Kind.PSEUDORANGE, *, doppler=True):
    """The sigmas that a model gives a textbook Kalman filter, for true ones (epochs, COUNT); NaN is absence.

    The state, a position and a clock, is a random walk, and the satellites move at hundreds of m/s.
    """
    model, rng, unit = (
        make_noise(SETTINGS.changed({"noise": name}), kind),
        np.random.default_rng(0),
        UNIT[kind],
    )
    lines = rng.standard_normal((COUNT, 3))
    design = np.column_stack([lines / np.linalg.norm(lines, axis=1)[:, None], np.ones(COUNT)])
    walk, speeds = unit * np.array([0.3, 0.3, 0.3, 1.0]), rng.uniform(-800, 800, COUNT)
    truth, x, covariance, found = np.zeros(4), np.zeros(4), np.diag(walk**2), np.full(sigmas.shape, np.nan)
    for time, sigma in enumerate(sigmas):
        truth, covariance = truth + walk * rng.standard_normal(4), covariance + np.diag(walk**2)
        measured = design @ truth + unit * sigma * rng.standard_normal(COUNT)
        signals, seen = signals_of(COUNT), np.isfinite(sigma)
        signals["pseudorange"], signals["rate"] = (
            2e7 + speeds * time + measured,
            speeds if doppler else np.nan,
        )
        signals, jacobian, innovation = signals[seen], design[seen], (measured - design @ x)[seen]
        lesson = Innovations(float(time), signals, innovation, jacobian, covariance)
        variance = model.adapt(lesson, model.variance(signals))
        gain = covariance @ jacobian.T @ np.linalg.inv(jacobian @ covariance @ jacobian.T + np.diag(variance))
        x, covariance = x + gain @ innovation, covariance - gain @ jacobian @ covariance
        model.learn(
            lesson, innovation - jacobian @ gain @ innovation, np.diag(jacobian @ covariance @ jacobian.T)
        )
        found[time, seen] = np.sqrt(variance) / unit
    return found


def level(sigmas):
    return np.sqrt(np.nanmean(sigmas**2, axis=0))


@pytest.mark.parametrize("kind", Kind)
@pytest.mark.parametrize("name", ADAPTIVE)
def test_it_recovers_each_signals_variance(name, kind):
    sigmas = np.linspace(2, 8, COUNT)
    ratios = level(learnt(name, np.tile(sigmas, (1200, 1)), kind)[100:]) / sigmas
    # RMNCE takes the clock from the signals' median, which lends the quiet ones some of the others' noise.
    assert ratios == pytest.approx(1, abs=0.16 if name == "rmnce" else 0.07)
    assert ratios.mean() == pytest.approx(1, abs=0.04)


def test_rmnce_recovers_it_with_no_doppler():
    assert level(learnt("rmnce", np.full((500, COUNT), 6.0), doppler=False)[50:]) == pytest.approx(
        6, rel=0.15
    )


@pytest.mark.parametrize("kind", Kind)
@pytest.mark.parametrize("name", ADAPTIVE)
def test_it_follows_a_step_up_and_down_within_its_window_and_leaves_the_others(name, kind):
    sigmas = np.full((450, COUNT), 2.0)
    sigmas[150:300, :3] = 10
    found = learnt(name, sigmas, kind)
    for span, sigma in [(slice(100, 150), 2), (slice(200, 300), 10), (slice(355, 450), 2)]:
        assert level(found[span, :3]).mean() == pytest.approx(sigma, rel=0.2)
    assert level(found[200:300, 3:]).mean() == pytest.approx(2, rel=0.2)


@pytest.mark.parametrize("name", ADAPTIVE)
def test_a_signal_that_flickers_is_learnt_and_one_that_rises_starts_from_its_cn0(name):
    sigmas = np.full((500, COUNT), 8.0)
    sigmas[np.random.default_rng(1).random(sigmas.shape) < 0.3] = np.nan
    sigmas[:200, 0] = sigmas[200:300, 1] = sigmas[400, 1:] = np.nan
    sigmas[200, 0] = sigmas[300, 1] = 0.0
    found = learnt(name, sigmas)
    assert (np.isfinite(found) == np.isfinite(sigmas)).all()
    assert [found[200, 0], found[300, 1]] == pytest.approx([3.5, 3.5], rel=0.1)
    assert level(found[150:, 2:]).mean() == pytest.approx(8, rel=0.1)


@pytest.mark.parametrize("name", ADAPTIVE)
def test_a_variance_stays_above_its_floor(name):
    assert learnt(name, np.zeros((300, COUNT))).min() == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("settings", "pseudorange", "doppler"),
    [
        ({"noise": "cn0"}, 10 + 22.5, 0.01 + 0.025),
        ({"noise": "cn0", "cn0.model": "harsh"}, 500 + 1000, 0.001 + 0.04),
        ({"noise": "cn0", "cn0.pseudorange_scale": 2, "cn0.doppler_scale": 3}, 4 * 32.5, 9 * 0.035),
        ({"noise": "cn0-elevation"}, 2 * 32.5, 2 * 0.035),
        ({"noise": "constant", "constant.pseudorange_sigma": 2, "constant.doppler_sigma": 0.3}, 4, 0.09),
    ],
)
def test_fixed_models_at_30_db_hz_and_30_degrees(settings, pseudorange, doppler):
    found = [make_noise(SETTINGS.changed(settings), kind).variance(signals_of(1, 30))[0] for kind in Kind]
    assert found == pytest.approx([pseudorange, doppler])


def test_cn0_fade_doubles_the_variance_at_its_setting_below_the_strongest_signal():
    signals, settings = signals_of(3, [50.0, 44.0, 30.0]), SETTINGS.changed({"cn0.fade": 6})
    faded, plain = (
        make_noise(settings.changed({"noise": name}), Kind.PSEUDORANGE).variance(signals)
        for name in ("cn0-fade", "cn0-elevation")
    )
    strongest, middle, weakest = faded / plain
    assert middle == pytest.approx(2) and 1 <= strongest < 1.5 and weakest > 5


@pytest.mark.parametrize(("name", "sigma"), [("iae", 20), ("rmnce", 0.5)])
def test_iae_takes_an_overconfident_filters_own_error_for_noise_and_rmnce_does_not(name, sigma):
    """The manual's reason why IAE can lock on: these signals are flawless, and the position is 20 m off."""
    model, signals = make_noise(SETTINGS.changed({"noise": name}), Kind.PSEUDORANGE), signals_of(COUNT)
    signals["pseudorange"], jacobian = 2e7, np.resize([1.0, -1.0], (COUNT, 1))
    for time in range(60):
        lesson = Innovations(float(time), signals, 20 * jacobian[:, 0], jacobian, np.full((1, 1), 0.01))
        variance = model.adapt(lesson, model.variance(signals))
    assert np.sqrt(variance) == pytest.approx(sigma, rel=0.01)


def test_weak_doppler_counts_for_little_unless_the_carrier_is_locked():
    model, thermal = (
        make_noise(Settings({"noise": name}), Kind.DOPPLER) for name in ("cn0-fade", "cn0-elevation")
    )
    signals = signals_of(4, [30.0, 30.0, 46.0, 46.0])
    signals["phase"] = [2e7, np.nan, 2e7, np.nan]
    ratio = model.variance(signals) / thermal.variance(signals)
    assert ratio[[0, 2]] == pytest.approx(1) and ratio[1] > 10 and ratio[3] < 1.5
    assert model.variance(signals[:2]) == pytest.approx(model.variance(signals)[:2])  # with no strong one too
