"""A reference that was misread is named as that, with the reading that would fit."""

from dataclasses import replace

import numpy as np
import pytest
from support.trajectories import road, solutions

from tcnav_ros.evaluation.scoring import reference_doubts, score
from tcnav_ros.formats.trajectories.trajectory import to_rows

SECONDS = np.arange(0, 120, 0.5)
NOISE = np.random.default_rng(0).normal(0, 3, (len(SECONDS), 3))
ROWS, TRUTH = to_rows(solutions(SECONDS, NOISE)), road(SECONDS)


def doubts(**changes):
    reference = replace(TRUTH, **changes)
    return reference_doubts(score(ROWS, reference), reference)


def packed(angles):
    """DD.MMSSss"""
    whole, minutes = np.divmod(np.degrees(angles) * 60, 60)
    return np.radians(whole + minutes // 1 / 100 + minutes % 1 * 60 / 1e4)


PLACE = TRUTH.geodetic


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"time": TRUTH.time - 18}, "its times are UTC"),
        ({"time": TRUTH.time + 18}, "its times are GPS time"),
        ({"time": TRUTH.time + 3600}, "no reference epoch"),
        ({"geodetic": PLACE + [1e-3, 0, 0]}, "not of this drive"),
        ({"geodetic": PLACE[:, [1, 0, 2]]}, "swapped"),
        ({"geodetic": PLACE * [1, -1, 1]}, "longitude lacks the sign"),
        ({"geodetic": PLACE * [np.pi / 180, np.pi / 180, 1]}, "in radians"),
        ({"geodetic": np.column_stack([packed(PLACE[:, :2]), PLACE[:, 2]])}, "minutes and seconds"),
        ({"geodetic": PLACE - [0, 0, 48]}, "above sea level"),
        ({"geodetic": PLACE / [1, 1, 0.3048]}, "`height_unit: ft`"),
        ({"geodetic": (PLACE - [0, 0, 48]) * [1, 1, 1000]}, "`height_unit: mm`"),
        ({"attitude": TRUTH.attitude * 0}, "from east"),
        ({"attitude": TRUTH.attitude + 0.7}, "points another way"),
        ({"warnings": ("from its reader",)}, "from its reader"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_cause_is_named(changes, cause):
    (doubt,) = doubts(**changes)
    assert cause in doubt


def test_a_sound_reference_raises_no_doubt_with_or_without_its_heights():
    assert doubts() == doubts(geodetic=PLACE * [1, 1, np.nan]) == []


def test_a_reference_with_no_heights_is_scored_horizontally():
    errors = score(ROWS, replace(TRUTH, geodetic=PLACE * [1, 1, np.nan]))
    np.testing.assert_allclose(errors.error_enu, NOISE * [1, 1, np.nan], atol=2e-3)


def own_doubts(error_enu, reference=TRUTH):
    return reference_doubts(score(to_rows(solutions(SECONDS, error_enu)), reference), reference)


def test_a_height_error_in_keeping_with_the_tracks_other_errors_casts_no_doubt_on_the_reference():
    assert own_doubts(NOISE + [8, 0, 20]) == own_doubts(NOISE * [1, 1, 3] + [0, 0, 20]) == []


def test_a_steady_height_error_may_be_the_tracks_own_and_is_not_the_geoid_if_the_file_names_the_ellipsoid():
    (unsure,) = own_doubts(NOISE + [0, 0, 20])
    (sure,) = own_doubts(NOISE + [0, 0, 20], replace(TRUTH, states_ellipsoid=True))
    assert "track's own" in unsure and "geoid" in unsure
    assert "track's own" in sure and "geoid" not in sure
