"""The vertical protection level, on synthetic drives."""

from dataclasses import replace

import numpy as np
import pytest
from support.vehicles import car, robot

from tcnav_ros.measurements import GnssEpoch, ImuSample, PositionFix


def levels(result):
    return np.array([each.vertical_level for each in result.solutions])


@pytest.mark.parametrize("settings", [{}, {"filter": "wls"}], ids=["kalman", "least squares"])
@pytest.mark.parametrize("dropped", [(), (ImuSample,)], ids=["with an IMU", "without"])
def test_it_bounds_the_error_in_height_and_is_of_use(settings, dropped):
    result = car(duration=30).without(*dropped).run(settings)
    assert np.all(np.abs(result.vertical) < levels(result)) and levels(result)[-1] < 60


def test_it_grows_through_an_outage_and_comes_back():
    result = robot().changed(PositionFix, lambda _: None, 12, 55).run({"side_slip.enabled": False})
    before, during, after = (result.at(time).vertical_level for time in (11, 54, 65))
    assert max(before, after) < 0.5 and during > 10 * before
    assert np.all((np.abs(result.vertical) < levels(result))[result.elapsed > 1])  # at first, of the antenna


def test_a_fix_with_no_signal_to_spare_has_none():
    trip = car(duration=30).changed(GnssEpoch, lambda each: replace(each, signals=each.signals[:4]))
    result = trip.run({"filter": "wls", "gnss.elevation_mask": 0})
    assert np.isnan(levels(result)).all()
