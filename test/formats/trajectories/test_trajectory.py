import csv
import io

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.trajectories import START, solutions

from tcnav_ros.errors import InputError
from tcnav_ros.formats.trajectories.trajectory import (
    CARRIERS,
    HEADER,
    format_rows,
    in_blocks,
    is_trajectory,
    read_trajectory,
    to_rows,
    write_trajectory,
)
from tcnav_ros.frames.gpstime import WEEK
from tcnav_ros.signals import Carrier
from tcnav_ros.solution import Mode


def text(made):
    stream = io.StringIO()
    write_trajectory(stream, in_blocks(made))
    return stream.getvalue()


def cells(made):
    return list(csv.DictReader(io.StringIO(text(made))))


def test_the_header_and_a_row_are_as_documented():
    assert text(solutions([0], 0.0, [[4, -1], [-1, 9]])) == (
        "gps_week,gps_tow,latitude_deg,longitude_deg,height_m,ve_mps,vn_mps,vu_mps,roll_deg,pitch_deg,"
        "heading_deg,sd_east_m,sd_north_m,sd_up_m,cov_east_north_m2,protection_level_m,satellites,mode,"
        "carrier,correction_age_s,vertical_level_m,corrections\n"
        "2140,298800.000000,45.000000000,7.500000000,250.0000,10.0000,0.0000,0.0000,0.000,0.000,"
        "90.000,2.0000,3.0000,1.0000,-1.000000,5.000,8,fused,none,,,none\n"
    )


def test_angles_are_forward_right_down_against_north_east_down():
    rot_ned_frd = Rotation.from_euler("ZYX", [250, -20, 10], degrees=True).as_matrix()
    rot_enu_body = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) @ rot_ned_frd @ np.diag([1, -1, -1])
    row = cells(solutions([0], rot_enu_body=rot_enu_body))[0]
    assert [row["roll_deg"], row["pitch_deg"], row["heading_deg"]] == ["10.000", "-20.000", "250.000"]


def test_what_is_not_known_is_empty():
    bare = solutions([0], mode=Mode.GNSS, rot_enu_body=None, velocity_enu=None, protection_level=np.inf)
    alone, aligning = cells(bare + solutions([1], mode=Mode.ALIGNING, heading_valid=False))
    empty = ["ve_mps", "vn_mps", "vu_mps", "roll_deg", "pitch_deg", "heading_deg", "protection_level_m"]
    later = ["correction_age_s", "vertical_level_m"]
    assert [name for name, cell in alone.items() if not cell] == [*empty, *later]
    assert [name for name, cell in aligning.items() if not cell] == ["heading_deg", *later]


def test_rounding_carries_into_the_week_and_through_north():
    almost_north = Rotation.from_euler("z", 90.0001, degrees=True).as_matrix()
    row = cells(solutions([2141 * WEEK - START - 3e-7], rot_enu_body=almost_north))[0]
    assert [row["gps_week"], row["gps_tow"], row["heading_deg"]] == ["2141", "0.000000", "0.000"]


def test_a_file_reads_back_to_its_printed_precision(tmp_path):
    made = solutions(np.arange(1500) / 10, np.random.default_rng(0).normal(size=(1500, 3)))
    (tmp_path / "trajectory.csv").write_text(text(made))
    read, written = np.concatenate(list(read_trajectory(tmp_path / "trajectory.csv"))), to_rows(made)
    for name in ("time", "geodetic", "velocity_enu", "attitude", "sigma_enu", "protection_level", "mode"):
        np.testing.assert_allclose(read[name], written[name], rtol=0, atol=1e-4)
    np.testing.assert_allclose(read["geodetic"][:, :2], written["geodetic"][:, :2], rtol=0, atol=1e-11)


def test_the_carrier_and_the_corrections_age_read_back(tmp_path):
    (tmp_path / "trajectory.csv").write_text(text(solutions([0], carrier=Carrier.FIXED, correction_age=1.25)))
    ((row,),) = read_trajectory(tmp_path / "trajectory.csv")
    assert (CARRIERS[row["carrier"]], row["correction_age"]) == ("fixed", 1.25)


def test_the_vertical_level_reads_back(tmp_path):
    (tmp_path / "trajectory.csv").write_text(text(solutions([0], vertical_level=12.5)))
    ((row,),) = read_trajectory(tmp_path / "trajectory.csv")
    assert (row["protection_level"], row["vertical_level"]) == (5.0, 12.5)


@pytest.mark.parametrize("last", ["mode", "correction_age_s"])
def test_a_file_of_an_earlier_release_still_opens(tmp_path, last):
    path, width = tmp_path / "trajectory.csv", HEADER.split(",").index(last) + 1
    path.write_text("\n".join(",".join(line.split(",")[:width]) for line in text(solutions([0])).split()))
    (rows,) = read_trajectory(path)
    assert is_trajectory(path) and format_rows(rows) == format_rows(to_rows(solutions([0])))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gps_tow", "time", "line 1.*no column gps_tow"),
        (",fused", "", "line 2: 21 values"),
        ("none", "wide", "line 2: carrier 'wide'"),
        ("fused", "lost", "line 2: mode 'lost'"),
        ("45.000000000", "north", "line 2.*north"),
        ("45.000000000", "", "line 2.*position is missing"),
    ],
)
def test_a_damaged_file_is_refused_with_the_line(tmp_path, old, new, message):
    (tmp_path / "trajectory.csv").write_text(text(solutions([0])).replace(old, new))
    with pytest.raises(InputError, match=message):
        list(read_trajectory(tmp_path / "trajectory.csv"))


def test_a_spreadsheets_empty_rows_are_passed_over(tmp_path):
    lines = [HEADER, "," * 17, format_rows(to_rows(solutions([0, 1]))), ",,, "]
    (tmp_path / "trajectory.csv").write_text("\n".join(lines))
    assert [len(block) for block in read_trajectory(tmp_path / "trajectory.csv")] == [2]
