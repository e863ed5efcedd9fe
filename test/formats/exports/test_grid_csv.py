import csv
import struct

import numpy as np
import pytest

from tcnav_ros.cli.main import main
from tcnav_ros.formats.trajectories.trajectory import ROW, write_trajectory
from tcnav_ros.frames import geoid


@pytest.fixture
def result(tmp_path):
    """On the equator at the middle of UTM zone 31, and one degree east of there at 45 north."""
    rows = np.zeros(2, ROW)
    rows["time"] = [1.3e9, 1.3e9 + 1]
    rows["geodetic"] = np.column_stack([np.radians([[0, 3], [45, 4]]), [100, 200]])
    with open(tmp_path / "trajectory.csv", "w") as stream:
        write_trajectory(stream, [rows])
    return tmp_path


def grid(path, south):
    """A .gtx file of 50 by 10 degrees, whose geoid is 10 m plus a metre for each degree north of its edge."""
    heights = np.repeat(10.0 + np.arange(51), 11).astype(">f4")
    path.write_bytes(struct.pack(">4d2i", south, 0, 1, 1, 51, 11) + heights.tobytes())
    return str(path)


def columns(result, *names):
    with open(result / "trajectory_map.csv") as file:
        return np.array([[float(row[name]) for name in names] for row in csv.DictReader(file)])


def test_it_adds_a_maps_coordinates_and_heights_above_the_geoid(result):
    words = ["export", str(result), "--format", "csv", "--crs", "EPSG:32631"]
    assert main([*words, "--geoid", grid(result / "a grid.gtx", south=-1)]) == 0
    # The second point is from the series of Snyder's Map Projections, equations 8-9 and 8-10.
    expected = [[500_000, 0], [578_815.303, 4_983_436.768]]
    assert columns(result, "easting_m", "northing_m") == pytest.approx(np.array(expected), abs=2e-3)
    assert columns(result, "height_m", "orthometric_height_m").tolist() == [[100, 89], [200, 144]]
    assert columns(result, "grid_heading_deg")[1] == pytest.approx(360 - np.sin(np.radians(45)), abs=1e-3)
    assert main(words) == 0  # its own file is replaced with no --force


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--format csv --geoid egm2008", "grid of geoid egm2008 is missing"),
        ("--format csv --geoid nowhere.gtx", "no grid file"),
        ("--format csv --geoid trajectory.csv", "not a geoid grid"),
        ("--format csv --geoid south.gtx", "no height at latitude 45"),
        ("--format csv --crs EPSG:6677", "does not reach the track"),
        ("--format csv --crs EPSG:4326", "no eastings"),
        ("--format kml --crs utm", "for the format csv"),
    ],
)
def test_it_never_falls_back_on_other_coordinates(result, words, cause, capsys, monkeypatch):
    monkeypatch.chdir(result)
    monkeypatch.setitem(geoid.MODELS, "egm2008", ("absent.tif",))
    grid(result / "south.gtx", south=-20)
    assert main(["export", ".", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not (result / "trajectory_map.csv").exists()
