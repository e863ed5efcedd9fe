"""The status as rclpy reads it. Names of every length try each padding."""

import math

import numpy as np
import pytest
from support.fusion import xyz

# isort: split
from rclpy.serialization import deserialize_message
from tcnav_ros.msg import NavigationStatus

from tcnav_ros.frames import geodesy, gpstime
from tcnav_ros.nodes.fusion.datum import Datum, from_degrees
from tcnav_ros.nodes.fusion.status import Account, pack_status
from tcnav_ros.nodes.fusion.vehicle import vehicle_state
from tcnav_ros.solution import SIGNAL_REPORT, Level, Mode, Notice, Solution

PLACE = from_degrees(48.0, 11.0, 500.0)
SETTINGS = {"filter": "upf", "noise": "cn0", "protection.factor": 5.5}
REAL = SIGNAL_REPORT.names[5:14]  # the message has no phase residual


def status(account, datum=None, solution=None, frame="base_link"):
    latest = solution and (solution, vehicle_state(solution, np.zeros(3), np.eye(3), 0.0))
    return deserialize_message(
        pack_status((-5, 7), frame, SETTINGS, account, datum, latest), NavigationStatus
    )


def test_with_no_solution_all_else_is_zero():
    expected = NavigationStatus(mode=NavigationStatus.MODE_WAITING, filter="upf", noise="cn0")
    expected.header.stamp.sec, expected.header.stamp.nanosec, expected.header.frame_id = -5, 7, "base_link"
    assert status(Account([], {})) == expected


@pytest.mark.parametrize("length", range(1, 10))
def test_every_field_of_a_solution(length):
    name = "ä" + "n" * length
    rows = [(0, 5, 1, ord("C"), 0, *range(10)), (3, 30, 5, 0, 9, math.nan, math.inf, *range(8))]
    solution = Solution(
        gpstime.from_week(2300, 12.5), 0.0, Mode.COASTING, geodesy.to_ecef(PLACE), PLACE, np.ones(3),
        np.diag([9.0, 16.0, 36.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.25]), 7.5, 300, np.eye(3), heading_valid=True,
        accel_bias=np.array([1.0, 2.0, 3.0]), gyro_bias=np.array([4.0, 5.0, 6.0]),
        estimates={"a": math.nan, name: 2.5}, signals=np.array(rows, SIGNAL_REPORT),
    )  # fmt: skip
    notices = [Notice("worst", Level.ERROR, name), *[Notice(name, Level.WARN, "")] * length]
    read = status(Account(notices, {"b": 1, name: 2**40}, 2), Datum(PLACE), solution, name)

    assert (read.header.frame_id, read.gps_week, read.gps_tow) == (name, 2300, 12.5)
    assert (read.mode, read.at_rest, read.heading_valid) == (read.MODE_COASTING, False, True)
    assert (read.horizontal_sigma, read.vertical_sigma, read.heading_sigma) == (5, 6, 0.5)
    assert (read.protection_level, read.protection_risk) == pytest.approx((7.5, 1e-3), rel=0.1)
    assert [*xyz(read.accel_bias), *xyz(read.gyro_bias)] == [1, 2, 3, 4, 5, 6]
    assert (read.estimate_names, [*read.estimate_values]) == (["a", name], [0, 2.5])
    datum = read.datum_latitude, read.datum_longitude, read.datum_altitude
    assert read.datum_set and datum == pytest.approx((48, 11, 500))
    said = zip(read.notice_codes, read.notice_levels, read.notice_messages, strict=True)
    assert read.level == read.LEVEL_ERROR and [Notice(*each) for each in said] == notices
    assert (read.counter_names, [*read.counter_values]) == (["b", name], [1, 2**40])
    assert (read.shed_level, read.satellites) == (2, 255)
    identities = [(each.constellation, each.prn, each.code, each.use) for each in read.signals]
    assert identities == [(0, 5, "1C", 0), (3, 30, "5", 9)]
    values = [[getattr(each, field) for field in REAL] for each in read.signals]
    assert values == [[*range(9)], [0, 0, *range(7)]]
