import math

import numpy as np
import pyproj
import pytest

from tcnav_ros.errors import InputError
from tcnav_ros.frames.projection import mgrs_square, projection_named, utm_zone


def place(latitude, longitude, height=0.0):
    return math.radians(latitude), math.radians(longitude), height


TOKYO = place(35.62426, 139.74252, 10.0)


def test_mgrs_gives_what_autoware_expects_of_its_own_projector():
    """The place and the figures are those of autoware_geography_utils' tests, which allow 1 m."""
    for name in ("mgrs", "MGRS:54SUE"):
        projection = projection_named(name, TOKYO)
        assert projection.name == "mgrs:54SUE"
        assert projection.forward(TOKYO) == pytest.approx([86128, 43002, 10], abs=1.0)


@pytest.mark.parametrize(
    ("where", "zone", "square"),
    [
        (place(-33.8568, 151.2153), "56S", "56HLH"),
        (place(60.39, 5.32), "32N", "32VKN"),
        (place(78.22, 15.65), "33N", "33XWG"),
        (place(21.41, -157.92), "4N", "04QFJ"),
        (place(21.41, 202.08), "4N", "04QFJ"),
    ],
)
def test_zones_and_squares_have_their_usual_names(where, zone, square):
    assert (utm_zone(where), mgrs_square(where)) == (zone, square)


def test_a_square_found_by_its_name_holds_the_place_that_named_it():
    random = np.random.default_rng(0)
    for latitude, longitude in random.uniform([-80, -180], [84, 180], (25, 2)):
        where = place(latitude, longitude)
        projection = projection_named(f"mgrs:{mgrs_square(where)}", TOKYO)
        grid = projection.forward(where)
        assert (grid[:2] >= 0).all() and (grid[:2] < 100_000).all()
        assert projection.inverse(grid) == pytest.approx(where, abs=1e-10)


@pytest.mark.parametrize("name", ["utm", "EPSG:6677", 32654, "+proj=tmerc +lon_0=139 +k=0.9996 +datum=WGS84"])
def test_convergence_and_scale_are_those_of_proj(name):
    projection, where = projection_named(name, TOKYO), place(35.62426, 139.74252)
    factors = pyproj.Proj(projection.crs).get_factors(139.74252, 35.62426)
    assert math.degrees(projection.convergence(where)) == pytest.approx(
        factors.meridian_convergence, abs=1e-6
    )
    assert projection.scale(where) == pytest.approx(factors.meridional_scale, abs=1e-8)
    high = projection.scale([where, place(35.62426, 139.74252, 637.0)])
    assert high[1] / high[0] == pytest.approx(1 - 1e-4, abs=1e-6)


def test_a_system_in_feet_gives_metres():
    manhattan = place(40.75, -73.99)
    projection = projection_named("epsg:2263", manhattan)
    assert projection.unit == pytest.approx(1200 / 3937)
    assert projection.scale(manhattan) == pytest.approx(1.0, abs=1e-4)
    assert projection.covers(manhattan) and not projection.covers(TOKYO)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("mercator", "no such projection"),
        ("EPSG:999999", "no such projection"),
        ("4326", "no eastings"),
        ("EPSG:7405", "height system"),
        ("utm:61N", "no such UTM zone"),
        ("mgrs:54SAE", "no such MGRS square"),
        ("mgrs:54SUR", "no such MGRS square"),
    ],
)
def test_a_bad_name_is_explained(name, cause):
    with pytest.raises(InputError, match=cause):
        projection_named(name, TOKYO)


def test_the_poles_are_sent_to_their_own_systems():
    with pytest.raises(InputError, match="EPSG:5042"):
        projection_named("utm", place(-85, 0))
