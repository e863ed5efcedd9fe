"""The delay models against RTKLIB's."""

import numpy as np
import pytest
from support import rtklib

from tcnav_ros.gnss.atmosphere import beidou_klobuchar, klobuchar, troposphere_mapping, zenith_troposphere

TERMS = np.array([1.8626e-8, 2.2352e-8, -1.1921e-7, -5.9605e-8, 1.2902e5, 1.6384e5, -1.9661e5, -2.6214e5])
START = 2320 * 604_800.0


def looks(count, lowest):
    """Times, places, azimuths and elevations all over the Earth and the week."""
    low, high = [0, -1.5, -np.pi, 0, 0, np.radians(lowest)], [604_800, 1.5, np.pi, 4000, 2 * np.pi, np.pi / 2]
    for tow, *place, azimuth, elevation in np.random.default_rng(0).uniform(low, high, (count, 6)).tolist():
        yield START + tow, tuple(place), azimuth, elevation


def their_ionosphere(terms, time, place, *direction):
    return rtklib.lib.ionmodel(rtklib.instant(time), *map(rtklib.vector, (terms, place, direction)))


def their_zenith(time, place):
    return rtklib.lib.tropmodel(
        rtklib.instant(time), rtklib.vector(place), rtklib.vector([0, np.pi / 2]), 0.7
    )


def test_klobuchar_equals_rtklibs_by_day_and_by_night():
    ours, theirs = np.array(
        [(klobuchar(TERMS, *look), their_ionosphere(TERMS, *look)) for look in looks(500, 1)]
    ).T
    assert theirs.min() < 1.6 and theirs.max() > 15
    assert ours == pytest.approx(theirs, abs=1e-4)


def test_with_no_terms_the_delay_is_near_that_of_rtklibs_usual_ones():
    ours, theirs = np.array(
        [(klobuchar(np.zeros(0), *look), their_ionosphere([0] * 8, *look)) for look in looks(500, 10)]
    ).T
    assert np.median(np.abs(ours - theirs)) < 0.5
    assert np.corrcoef(ours, theirs)[0, 1] > 0.8


def test_the_zenith_troposphere_is_within_a_centimetre_of_rtklibs():
    for time, place, _, _ in looks(100, 90):
        assert zenith_troposphere(place) == pytest.approx(their_zenith(time, place), abs=0.01)


def test_the_slant_troposphere_is_within_a_percent_of_niells_mapping():
    for time, place, *direction in looks(300, 10):
        niell = rtklib.lib.tropmapf(rtklib.instant(time), *map(rtklib.vector, (place, direction, [0])))
        assert troposphere_mapping(direction[1]) == pytest.approx(niell, rel=0.01)


@pytest.mark.parametrize("height", [-1e5, -430.0, 12_000.0, 1e5, 1e7])
def test_the_troposphere_stays_sensible_at_any_height(height):
    assert 0 < zenith_troposphere((0.5, 0.0, height)) < 2.7


def test_beidous_model_is_a_half_cosine_on_a_shell_at_375_km():
    terms, place = np.array([2e-8, 4e-8, 0, 0, 86_400.0, 0, 0, 0]), (-np.pi / 4, np.pi / 2, 0.0)
    noon = 14 * 3600 - 6 * 3600 + 14.0  # 14:00 local time, in GPS time

    def nanoseconds_at_b1i(time, elevation):
        return beidou_klobuchar(terms, time, place, 0.0, elevation) / 0.299792458 * (1575.42 / 1561.098) ** 2

    overhead = [nanoseconds_at_b1i(noon + 3600 * hours, np.pi / 2) for hours in (0, 4, 7)]
    assert overhead == pytest.approx([5 + 30, 5 + 15, 5])
    assert nanoseconds_at_b1i(noon + 43_200, 0.0) == pytest.approx(5 * 6753 / np.sqrt(6753**2 - 6378**2))
