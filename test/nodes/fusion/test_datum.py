import math

import numpy as np
import pyproj
import pytest
from scipy.spatial.transform import Rotation

from tcnav_ros.errors import InputError
from tcnav_ros.frames import geodesy
from tcnav_ros.nodes.fusion.datum import MapMaker, from_degrees
from tcnav_ros.nodes.fusion.vehicle import vehicle_state
from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE
from tcnav_ros.solution import Mode, Solution

TOKYO = from_degrees(35.62426, 139.74252, 900.0)


def maker(projection, **others):
    given = {"map.projection": projection, **{f"map.{key}": value for key, value in others.items()}}
    return MapMaker({key: each.parse(given.get(key, each.default)) for key, each in NODE_CATALOGUE.items()})


@pytest.mark.parametrize("projection", ["enu", "utm", "mgrs", 6677, "EPSG:32653"])
def test_the_twist_integrates_to_the_pose_along_a_straight_road(projection):
    """It takes convergence, scale and height to agree. The road starts 20 km from the datum."""
    datum = maker(projection).at(from_degrees(35.6, 139.52, 0.0))
    rot = Rotation.from_euler("z", 0.7).as_matrix()
    poses = []
    for distance in (0.0, 100.0):
        position = geodesy.to_ecef(TOKYO) + distance * rot[:, 0] @ geodesy.rot_enu_ecef(TOKYO)
        place = tuple(geodesy.to_geodetic(position))
        solution = Solution(0, 0, Mode.FUSED, position, place, 100 * rot[:, 0], np.eye(9), 1, 9, rot, True)
        state = vehicle_state(solution, np.zeros(3), rot, 0.0)
        placement = datum.place(state.position_ecef, state.geodetic, state.rot_enu_ecef)
        poses.append((state.in_map(placement)[0], state.twist.scaled(placement.scale)))
    (start, twist), (end, _) = poses
    assert start.rotation @ twist.velocity == pytest.approx(end.translation - start.translation, abs=2e-3)
    assert datum.from_map(tuple(start.translation)) == pytest.approx(TOKYO, abs=1e-8)


def test_coordinates_are_the_grids_own_unless_they_are_asked_for_from_the_datum():
    utm = pyproj.Proj("EPSG:32654")
    datum = from_degrees(35.6, 139.7, 5.0)
    absolute = np.array([*utm(139.74252, 35.62426), 900.0])
    assert maker("utm").at(datum).to_map(TOKYO) == pytest.approx(absolute, abs=1e-6)
    shifted = maker("utm", origin="datum", geoid=36.5).at(datum)
    expected = absolute - [*utm(139.7, 35.6), 5.0 + 36.5]
    assert shifted.to_map(TOKYO) == pytest.approx(expected, abs=1e-6)
    assert shifted.from_map(tuple(expected)) == pytest.approx(TOKYO, abs=1e-8)


def test_a_vehicle_in_another_square_is_found_out():
    assert maker("mgrs:54SUE").at(TOKYO).covers(TOKYO) and not maker("mgrs:54STE").at(TOKYO).covers(TOKYO)


@pytest.mark.parametrize(
    ("projection", "others", "cause"),
    [
        ("mercator", {}, "no such projection"),
        ("utm", {"origin": "here"}, "valid: grid, datum"),
        ("utm", {"geoid": "missing.tif"}, "no grid file"),
        ("utm", {"geoid": math.nan}, "metres within"),
        ("enu", {"geoid": 30}, "needs a projection"),
        ("+proj=eqc +datum=WGS84", {}, "mirrors or shears"),
    ],
)
def test_a_map_that_cannot_be_is_refused_with_the_cause(projection, others, cause):
    with pytest.raises(InputError, match=cause):
        maker(projection, **others).at(TOKYO)
