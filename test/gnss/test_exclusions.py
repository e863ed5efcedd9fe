import numpy as np
import pytest
from support.drives import open_sky

from tcnav_ros.errors import InputError
from tcnav_ros.frames import gpstime
from tcnav_ros.gnss.ephemerides import BANDS, PRNS
from tcnav_ros.gnss.exclusions import Exclusions
from tcnav_ros.gnss.ranges import RANGE
from tcnav_ros.navigator import Navigator
from tcnav_ros.signals import LETTERS
from tcnav_ros.solution import Mode, Use

SIGNALS = ["G05:1", "G05:2", "G07:5", "R05:2", "E11:1", "E11:5", "E11:7", "C20:2", "C20:7"]


@pytest.mark.parametrize(
    ("text", "tow", "expected"),
    [
        ("g5", 0, "G05:1 G05:2"),
        ("G07 C20; R", 0, "G07:5 R05:2 C20:2 C20:7"),
        ("L2", 0, "G05:2 R05:2"),  # BeiDou's band 2 is B1I, which is near L1
        ("E L5, B1I", 0, "E11:5 C20:2"),
        ("E5b 100 - 200", 99.999, "E11:7"),
        ("E5b 100-200", 201, ""),
        ("G07 604700-50", 10, "G07:5"),
    ],
)
def test_a_rule_leaves_out_what_fits_all_that_it_names(text, tow, expected):
    ranges = np.zeros(len(SIGNALS), RANGE)
    ranges["key"] = [(LETTERS.index(s[0]) * PRNS + int(s[1:3])) * BANDS + int(s[4]) for s in SIGNALS]
    left_out = Exclusions(text).left_out(gpstime.from_week(2130, tow), ranges)
    assert np.array(SIGNALS)[left_out].tolist() == expected.split()


@pytest.mark.parametrize(
    ("text", "cause"),
    [("E5", "satellite or a band"), ("G99", "is not a"), ("200-100", "a later one"), ("R B1I", "no signal")],
)
def test_a_rule_that_is_unclear_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        Navigator({"gnss.exclude": text})


def test_the_navigator_coasts_through_a_span_and_reports_a_satellite_as_disabled():
    drive = open_sky(duration=40, start="driving", imu_rate=50)
    tow = gpstime.to_week(drive.start_time)[1]
    prn = next(drive.gnss_epochs()).signals["prn"][0]
    navigator = Navigator({**drive.recording().settings, "gnss.exclude": f"G{prn}, {tow + 20}-{tow + 30}"})
    solutions = [each for measurement in drive.measurements() for each in navigator.add(measurement)]
    coasting = [each.time - drive.start_time for each in solutions if each.mode is Mode.COASTING]
    assert (min(coasting), max(coasting)) == pytest.approx((21, 31), abs=1)
    signals = solutions[-1].signals
    assert set(signals["use"][(signals["constellation"] == 0) & (signals["prn"] == prn)]) == {Use.DISABLED}
    assert not navigator.health().faults
