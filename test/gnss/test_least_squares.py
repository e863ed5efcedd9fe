"""Single-epoch fixes: on a real receiver, and on synthetic signals whose truth is known."""

from itertools import islice

import numpy as np
import pytest
from support.drives import flawless
from support.navigating import errors, navigate, with_signals

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.rinex import read_navigation, read_observations
from tcnav_ros.frames import geodesy
from tcnav_ros.solution import Mode, Use

WLS = {
    "filter": "wls",
    "noise": "constant",
    "constant.pseudorange_sigma": 1,
    "constant.doppler_sigma": 0.05,
    "range_error.sigma": 0,
    "range_error.ionosphere": 0,
    "gnss.elevation_mask": 10,
    "gnss.cn0_mask": 15,
    "gnss.all_bands": True,
    "gnss.fault_exclusion": True,
}
TOKYO = {
    "latitude": 35.67,
    "longitude": 139.79,
    "height": 40,
    "duration": 5,
    "start": "driving",
    "imu_rate": 20,
}


@pytest.fixture(scope="module")
def mosaic(shared):
    """Every fifth epoch after the navigation data, and the antenna's stated place."""
    folder = shared / "formats/mosaic-rinex304"
    epochs = islice(read_observations(folder / "base.obs", ReadLog()), 0, None, 5)
    latitude, longitude, height = np.loadtxt(folder / "base_position.txt")
    place = [*np.radians([latitude, longitude]), height]
    return [*read_navigation(folder / "base.nav", ReadLog()), *epochs], place


def offsets_enu(solutions, place):
    return ([each.position_ecef for each in solutions] - geodesy.to_ecef(place)) @ geodesy.rot_enu_ecef(
        place
    ).T


def test_a_real_three_band_receiver_is_within_its_covariance_and_at_rest(mosaic):
    solutions = navigate(mosaic[0], {"filter": "wls"})
    offsets = offsets_enu(solutions, mosaic[1])
    assert len(solutions) == 61
    assert np.median(np.hypot(*offsets[:, :2].T)) <= 2
    squares = [
        e @ np.linalg.solve(each.covariance[:3, :3], e) for e, each in zip(offsets, solutions, strict=True)
    ]
    assert np.median(squares) > 0.3 and max(squares) < 7.8  # 95% of chi-squared with three degrees
    assert np.median(np.linalg.norm([each.velocity_enu for each in solutions], axis=1)) < 0.03


@pytest.mark.parametrize("letter", "GREC")
def test_each_real_constellation_gives_a_fix_alone(mosaic, letter):
    solutions = navigate(mosaic[0], {"filter": "wls", "gnss.constellations": letter})
    assert len(solutions) == 61
    assert np.median(np.hypot(*offsets_enu(solutions, mosaic[1])[:, :2].T)) < 10
    assert np.median(np.linalg.norm([each.velocity_enu for each in solutions], axis=1)) < 0.1
    used = solutions[-1].signals[solutions[-1].signals["use"] == Use.USED]
    assert {"GRECJ"[each] for each in used["constellation"]} == {letter}


@pytest.mark.parametrize("letters", ["G", "R", "E", "C", "GJ", "GRECJ"])
def test_flawless_signals_on_two_bands_give_the_true_position_velocity_and_clock(letters):
    drive = flawless(constellations=letters, second_band=True, **TOKYO)
    solutions = navigate(drive.measurements(), WLS)
    truth, error = drive.truth([each.time for each in solutions]), errors(drive, solutions)
    assert [each.mode for each in solutions] == [Mode.GNSS] * 6
    # The simulator's troposphere is another model than the receiver's, which shows in height.
    assert np.abs(error[:, :2]).max() < 0.1 and np.abs(error[:, 2]).max() < 0.5
    assert np.abs(error[:, 3:6]).max() < 0.01
    assert [each.estimates["clock_bias"] for each in solutions] == pytest.approx(truth.clock_bias, abs=0.5)
    assert [each.estimates["clock_drift"] for each in solutions] == pytest.approx(truth.clock_drift, abs=0.01)


def test_the_receivers_delay_of_each_signal_type_is_solved_for():
    drive = flawless(constellations="GREC", second_band=True, receiver_bias=30, **TOKYO)
    assert np.abs(errors(drive, navigate(drive.measurements(), WLS))[:, :3]).max() < 0.5


def test_a_base_station_takes_out_the_errors_that_it_shares():
    drive = flawless(satellite_error=3, ionosphere_error=1, base_rate=1, **TOKYO)
    alone, corrected = (
        errors(drive, navigate(drive.measurements(), {**WLS, "base.enabled": enabled}))[:, :3]
        for enabled in (False, True)
    )
    assert np.linalg.norm(alone, axis=1).min() > 2
    assert np.linalg.norm(corrected, axis=1).max() < 0.4


def test_two_reflections_and_a_wrong_doppler_are_excluded_and_named():
    def spoil(epoch):
        epoch.signals["pseudorange"][[1, 4]] += [40, 120]
        epoch.signals["doppler"][2] += 15
        return epoch.signals

    drive = flawless(constellations="GE", elevation_mask=11, **TOKYO)
    measurements = with_signals(drive.measurements(), spoil)
    solutions = navigate(measurements, WLS)
    report = solutions[-1].signals
    assert np.abs(errors(drive, solutions)[:, :6]).max() < 0.5
    assert np.flatnonzero(report["use"] == Use.OUTLIER).tolist() == [1, 4]
    assert report["pseudorange_residual"][[1, 4]] == pytest.approx([40, 120], abs=0.2)
    assert np.flatnonzero(report["doppler_weight"] == 0).tolist() == [2]
    trusting = navigate(measurements, {**WLS, "gnss.fault_exclusion": False})
    assert np.linalg.norm(errors(drive, trusting)[:, :3], axis=1).min() > 10


def test_the_covariance_is_that_of_the_textbook_geometry():
    solution = navigate(flawless(**TOKYO).measurements(), WLS)[-1]
    used = solution.signals[solution.signals["use"] == Use.USED]
    azimuth, level = used["azimuth"], np.cos(used["elevation"])
    design = np.array(
        [np.sin(azimuth) * level, np.cos(azimuth) * level, np.sin(used["elevation"]), -(level**0)]
    )
    dilution = np.linalg.inv(design @ design.T)[:3, :3]
    assert solution.covariance[:3, :3] == pytest.approx(dilution, abs=1e-3)
    assert solution.covariance[3:6, 3:6] / 0.05**2 == pytest.approx(dilution, abs=1e-3)


@pytest.mark.parametrize(("satellites", "fixes"), [(0, 0), (3, 0), (4, 6)])
def test_a_fix_takes_four_satellites_however_many_bands_they_have(satellites, fixes):
    def thin(epoch):
        return epoch.signals[np.isin(epoch.signals["prn"], np.unique(epoch.signals["prn"])[:satellites])]

    drive = flawless(second_band=True, elevation_mask=11, **TOKYO)
    assert len(navigate(with_signals(drive.measurements(), thin), WLS)) == fixes


def test_each_signal_that_is_not_used_says_why():
    def spoil(epoch):
        signals = np.concatenate([epoch.signals, epoch.signals[:1].repeat(6)])
        added = signals[-6:]
        added["prn"][0], added["pseudorange"][1], added["cn0"][2] = 60, np.nan, 5
        added["constellation"][3], added["band"][4], added["attribute"][5] = 5, 9, ord("W")
        return signals

    drive = flawless(elevation_mask=11, **TOKYO)
    solutions = navigate(with_signals(drive.measurements(), spoil), WLS)
    reasons = [Use.NO_EPHEMERIS, Use.NO_RANGE, Use.WEAK, Use.DISABLED, Use.DISABLED, Use.DUPLICATE]
    assert solutions[-1].signals["use"][-6:].tolist() == reasons
    assert np.abs(errors(drive, solutions)[:, :3]).max() < 0.5
    report = navigate(drive.measurements(), {**WLS, "gnss.elevation_mask": 25})[-1].signals
    low = report["elevation"] < np.radians(25)
    assert low.any() and ((report["use"] == Use.LOW_ELEVATION) == low).all()
