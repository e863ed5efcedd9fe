import errno
import json
import os
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.tables import WEEK_START

from tcnav_ros.cli.main import main
from tcnav_ros.errors import InputError
from tcnav_ros.formats.exports import FORMATS, export, segments
from tcnav_ros.formats.trajectories.tracks import read_track
from tcnav_ros.formats.trajectories.trajectory import HEADER

KML = {"": "http://www.opengis.net/kml/2.2"}
# A synthetic track that heads north from the equator, nose up. It starts at 05:15:00 UTC on 2020-11-05.
SECONDS = [0, 1, 2, 3, 4, 60]
MODES = ["gnss", "fused", "fused", "coasting", "coasting", "fused"]
PLACES = [[-70.25, second / 10_000, 120.5] for second in SECONDS]
METRES_A_STEP = 11.0576  # 0.0001 degrees of latitude at the equator, at this height


def trajectory_text(places=PLACES, rtk=None):
    """With no `rtk` cells, as the first release wrote it."""
    lines = [HEADER.partition(",vertical_level_m")[0] if rtk else HEADER.partition(",carrier")[0]]
    for second, mode, (longitude, latitude, height) in zip(SECONDS, MODES, places, strict=True):
        attitude = ",," if mode == "gnss" else "0,10,0"
        place = f"{latitude},{longitude},{height}"
        lines.append(f"2130,{364_518 + second},{place},0,11,0,{attitude},1,2,3,-0.25,9,7,{mode}")
    lines[1:] = map(",".join, zip(lines[1:], rtk, strict=True)) if rtk else lines[1:]
    return "\n".join(lines) + "\n"


@pytest.fixture
def result(tmp_path):
    (tmp_path / "drive").mkdir()
    (tmp_path / "drive/trajectory.csv").write_text(trajectory_text())
    return tmp_path / "drive"


def geometries(result):
    return [each["geometry"] for each in json.loads(export(result, "geojson").read_text())["features"]]


def test_geojson_has_a_line_for_each_mode_and_breaks_at_gaps(result):
    collection = json.loads(export(result, "geojson").read_text())
    assert collection["name"] == "drive"
    assert [(each["properties"]["mode"], each["geometry"]) for each in collection["features"]] == [
        ("gnss", {"type": "LineString", "coordinates": PLACES[:2]}),
        ("fused", {"type": "LineString", "coordinates": PLACES[1:4]}),
        ("coasting", {"type": "LineString", "coordinates": PLACES[3:5]}),
        ("fused", {"type": "Point", "coordinates": PLACES[5]}),
    ]
    assert collection["features"][0]["properties"]["start"] == "2020-11-05T05:15:00.000Z"


def test_no_line_crosses_the_antimeridian(result):
    places = [[longitude, 0, 0] for longitude in (179.8, 179.9, -179.9, -179.8, -179.7, -179.6)]
    (result / "trajectory.csv").write_text(trajectory_text(places))
    lines = [np.reshape(each["coordinates"], (-1, 3))[:, 0] for each in geometries(result)]
    assert max(map(np.ptp, lines)) < 1
    assert set(np.concatenate(lines)) == {place[0] for place in places}


def test_a_long_line_is_cut_into_pieces_that_join(result, monkeypatch):
    monkeypatch.setattr(segments, "MAX_POINTS", 2)
    lines = [each["coordinates"] for each in geometries(result) if each["type"] == "LineString"]
    assert lines == [PLACES[start : start + 2] for start in range(4)]


def test_kml_holds_the_same_lines_with_their_times(result):
    marks = ElementTree.parse(export(result, "kml")).findall("Document/Placemark", KML)
    assert [mark.findtext("styleUrl", None, KML) for mark in marks] == [
        "#gnss",
        "#fused",
        "#coasting",
        "#fused",
    ]
    points = marks[1].findtext("LineString/coordinates", None, KML).split()
    assert [list(map(float, point.split(","))) for point in points] == PLACES[1:4]
    assert marks[1].findtext("TimeSpan/end", None, KML) == "2020-11-05T05:15:03.000Z"


@pytest.mark.parametrize(
    "name", ["</name><script>alert(1)</script>", "a & b ]]> \"c\" 'd'", "月島 \\ {0} %s"]
)
def test_a_name_stays_text(result, name):
    assert ElementTree.parse(export(result, "kml", name=name)).findtext("Document/name", None, KML) == name
    text = export(result, "geojson", name=name).read_text()
    assert json.loads(text)["name"] == name and "<" not in text


def test_a_name_that_xml_cannot_hold_is_mended(result):
    written = export(result, "kml", name="a\x01b\udcff")
    assert ElementTree.parse(written).findtext("Document/name", None, KML) == "a\ufffdb\ufffd"


def test_pos_has_rtklibs_columns_and_reads_back(result):
    written = export(result, "pos")
    table = np.loadtxt(written, comments="%")
    assert table[0].tolist() == [2130, 364_518, 0, -70.25, 120.5, 5, 7, 2, 1, 3, -0.5, 0, 0, 0, 0]
    assert table[:, 5].tolist() == [5, 5, 5, 7, 7, 5]
    assert (read_track(written).time - WEEK_START - 364_518).tolist() == SECONDS


def test_exports_say_where_the_carrier_was_fixed_and_how_old_the_corrections_were(result):
    rtk = ["none,0.5", "float,1.5", "fixed,2.25", "fixed,3", "none,4", "none,"]
    (result / "trajectory.csv").write_text(trajectory_text(rtk=rtk))
    table = np.loadtxt(export(result, "pos"), comments="%")
    assert table[:, 5].tolist() == [4, 2, 1, 7, 7, 5] and table[:, 13].tolist() == [0.5, 1.5, 2.25, 3, 4, 0]
    again = np.loadtxt(export(result / "trajectory.pos", "pos", result / "again.pos"), comments="%")
    assert again[1:3, 5].tolist() == [2, 1]
    features = [each["properties"] for each in json.loads(export(result, "geojson").read_text())["features"]]
    assert [each["carrier"] for each in features] == ["none", "float", "fixed", "fixed", "none", "none"]
    assert [each["correction_age_s"] for each in features] == [0.5, 1.5, 2.25, 3, 4, None]
    styles = ElementTree.parse(export(result, "kml")).findall("Document/Placemark/styleUrl", KML)
    assert [each.text for each in styles] == ["#gnss", "#float", "#fixed", "#coasting", "#coasting", "#fused"]


@pytest.mark.skipif(not shutil.which("pos2kml"), reason="RTKLIB is not installed")
def test_rtklib_reads_the_pos_file(result):
    subprocess.run(["pos2kml", "-a", "-tu", export(result, "pos")], check=True, capture_output=True)
    tree, anywhere = ElementTree.parse(result / "trajectory.kml"), ".//{*}"
    points = [each.text.split(",") for each in tree.findall(f"{anywhere}Point/{{*}}coordinates")]
    np.testing.assert_allclose(np.array(points, dtype=float), PLACES, atol=1e-9)
    assert tree.findtext(f"{anywhere}when").startswith("2020-11-05T05:15:00")


def test_tum_has_unix_times_and_forward_left_up_poses_in_east_north_up(result):
    table = np.loadtxt(export(result, "tum"))
    assert (table[:, 0] - 1_604_553_300).tolist() == SECONDS
    np.testing.assert_allclose(table[:5, 1:4], np.outer(SECONDS[:5], [0, METRES_A_STEP, 0]), atol=1e-3)
    assert table[0, 4:].tolist() == [0, 0, 0, 1]
    forward, left, _ = Rotation.from_quat(table[1, 4:]).as_matrix().T
    np.testing.assert_allclose(forward, [0, np.cos(np.radians(10)), np.sin(np.radians(10))], atol=1e-5)
    np.testing.assert_allclose(left, [-1, 0, 0], atol=1e-5)


def test_a_bag_reads_back_as_the_trajectory(result):
    track, original = read_track(export(result, "bag")), read_track(result)
    assert track.time.tolist() == original.time.tolist()
    np.testing.assert_allclose(track.geodetic, original.geodetic, atol=1e-12)


@pytest.mark.parametrize("format", ["geojson", "kml", "pos", "tum"])
def test_a_trajectory_saved_by_a_spreadsheet_is_exported(result, format):
    poses = np.loadtxt(export(result, "tum"))
    european = trajectory_text().replace(",", ";").replace(".", ",")
    (result / "trajectory.csv").write_text(european, encoding="utf-16")
    if format == "tum":
        np.testing.assert_array_equal(np.loadtxt(export(result, format)), poses)
    else:
        assert "0.006" in export(result, format).read_text()


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("fault", ["damaged input", "full disk"])
def test_a_failed_export_leaves_the_earlier_one_whole(result, format, fault, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in result.rglob("*") if path.is_file() and path != source}

    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    source = result / "trajectory.csv"
    export(result, format)
    before = contents()
    monkeypatch.setattr(
        "tcnav_ros.formats.trajectories.trajectory.BLOCK", 2
    )  # the damage comes after the first write
    source.write_text(
        trajectory_text().replace("120.5", "9") + ("x\n" * 9 if fault == "damaged input" else "")
    )
    if fault == "full disk":
        monkeypatch.setattr(os, "fsync", no_space)
    with pytest.raises(InputError, match="line 8|No space"):
        export(result, format)
    assert contents() == before


def test_the_command_takes_the_format_from_the_name_and_the_origin_from_a_track(result, tmp_path):
    (tmp_path / "start.csv").write_text("week,tow,lat,lon,height\n2130,364518,-0.0001,-70.25,120.5\n")
    for origin in (tmp_path / "start.csv", "-0.0001,-70.25,120.5"):
        assert main(["export", str(result), "--out", str(tmp_path / "a.TUM"), f"--origin={origin}"]) == 0
        assert np.loadtxt(tmp_path / "a.TUM")[0, 1:4] == pytest.approx([0, METRES_A_STEP, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("drive", "choose a format"),
        ("nowhere --format kml", "no such file"),
        (". --format kml", "no trajectory.csv"),
        ("drive --format pos --out drive/trajectory.csv", "this is an input"),
        ("drive --format tum --origin 95,0,0", "no place on Earth"),
        ("drive --format tum --origin home", "neither"),
        ("drive --format bag --out drive", "drive"),
    ],
)
def test_the_command_refuses_with_the_cause(result, words, cause, capsys, monkeypatch):
    monkeypatch.chdir(result.parent)
    assert main(["export", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert [path.name for path in result.iterdir()] == ["trajectory.csv"]
    assert (result / "trajectory.csv").read_text() == trajectory_text()
