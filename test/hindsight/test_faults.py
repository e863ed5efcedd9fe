import numpy as np

from tcnav_ros.frames.gpstime import WEEK
from tcnav_ros.hindsight.faults import FaultySatellites, JumpSearch
from tcnav_ros.solution import SIGNAL_REPORT, Use


def test_a_jump_that_no_velocity_explains_is_blamed_on_the_time_before_it():
    search = JumpSearch()
    for time in [500, *range(200, 0, -1)]:  # the gap is no jump
        search.add(time / 2, [15.0 * time + 90 * (time > 160), 0, 0, 30, 0, 0])
    assert search.astray == [(20, 80.5)]


def test_a_faulty_satellite_is_left_out_from_before_it_was_noticed():
    faulty, signals = FaultySatellites(), np.zeros(5, SIGNAL_REPORT)
    signals["prn"] = range(1, 6)
    for tow in range(900, 0, -1):
        signals["use"] = Use.FAULTY if tow == 700 else Use.USED  # a whole epoch, which blames no satellite
        signals["use"][2] = Use.FAULTY if 300 <= tow <= 400 or tow in (430, 700) else Use.USED
        faulty.add(2000 * WEEK + tow, signals)
    assert faulty.rules() == "G03 240-430"
