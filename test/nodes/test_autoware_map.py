"""The places and figures are those of autoware_geography_utils' own tests, which allow 1 m."""

import pytest

from tcnav_ros.errors import InputError
from tcnav_ros.nodes.autoware_map import FILE_NAME, map_parameters
from tcnav_ros.nodes.fusion.datum import MapMaker, from_degrees

ORIGIN = "vertical_datum: WGS84\nmap_origin: {latitude: 35.62426, longitude: 139.74252, altitude: -10}"


def parameters(folder, text):
    (folder / FILE_NAME).write_text(f"projector_type: {text}\n")
    return map_parameters(folder)


@pytest.mark.parametrize(
    ("text", "latitude", "expected", "tolerance"),
    [
        ("MGRS\nvertical_datum: WGS84\nmgrs_grid: 54SUE", 35.62426, (86128, 43002), 1.0),
        (f"LocalCartesianUTM\n{ORIGIN}", 35.62406, (0, -22.18), 0.3),
        (f"LocalCartesian\n{ORIGIN}", 35.62406, (0, -22.18), 0.02),
        # A hundredth of a degree of this meridian is 1,109.52 m long.
        (f"TransverseMercator\n{ORIGIN}", 35.63426, (0, 1109.52 * 0.9996), 0.01),
        (f"TransverseMercator\n{ORIGIN}\nscale_factor: 0.9999", 35.63426, (0, 1109.52 * 0.9999), 0.01),
    ],
)
def test_each_projector_puts_a_place_where_autoware_does(tmp_path, text, latitude, expected, tolerance):
    values, place = parameters(tmp_path, text), from_degrees(latitude, 139.74252, 10.0)
    datum = MapMaker(values).at(from_degrees(*values["datum"]) if "datum" in values else place)
    assert datum.to_map(place) == pytest.approx((*expected, 10.0), abs=tolerance)


def test_heights_above_sea_level_ask_for_that_geoid(tmp_path):
    assert parameters(tmp_path, "MGRS\nvertical_datum: EGM2008\nmgrs_grid: 54SUE")["map.geoid"] == "egm2008"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("local", "no place on the Earth"),
        ("UTM", "valid: MGRS, LocalCartesianUTM"),
        ("MGRS\nvertical_datum: WGS84", "it has no mgrs_grid"),
        ("MGRS\nvertical_datum: EGM96", "valid: WGS84, EGM2008"),
        ("TransverseMercator\nvertical_datum: WGS84", "it has no map_origin.latitude"),
        (f"TransverseMercator\n{ORIGIN}\nscale_factor: 0", "scale_factor cannot be 0"),
    ],
)
def test_a_file_that_cannot_serve_is_explained(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"{FILE_NAME}: .*{cause}"):
        parameters(tmp_path, text)
