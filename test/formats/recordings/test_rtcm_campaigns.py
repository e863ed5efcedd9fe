"""RTCM as a campaign's rover, base and source of ephemerides."""

import pytest
from support.rtcm import NOW, POSITION, msm, position

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.base_files import base_epochs
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import GnssEpoch

STROMLO_START = gpstime.from_calendar(2018, 7, 14, 23, 50, 9)


def epochs_of(path):
    return [
        each for each in open_recording(path, strict=False).measurements(ReadLog()) if type(each) is GnssEpoch
    ]


def campaign(folder, text):
    (folder / "campaign.yaml").write_text(text)
    return folder


@pytest.mark.parametrize("day", ["2024-02-04", "2024-02-06", "2024-02-10"])
def test_any_day_of_its_week_dates_a_stream(tmp_path, day):
    (tmp_path / "rover").write_bytes(msm(1084, more=True) + msm(1074) + msm(1074, 1))
    found = epochs_of(campaign(tmp_path, f"gnss: {{observations: rover, date: {day}}}"))
    assert [(each.time, len(each.signals)) for each in found] == [(NOW, 4), (NOW + 1, 2)]


def test_with_no_date_and_no_ephemeris_the_error_names_the_key(tmp_path):
    (tmp_path / "rover").write_bytes(msm(1074))
    with pytest.raises(InputError, match="RTCM has no week number.*gnss.date"):
        epochs_of(tmp_path / "rover")


def test_a_stream_with_no_usable_observations_says_what_it_holds(tmp_path):
    (tmp_path / "rover").write_bytes(position() + msm(1073))
    with pytest.raises(InputError, match="it holds RTCM 1005, 1073, and MSM4"):
        epochs_of(campaign(tmp_path, "gnss: {observations: rover, date: 2024-02-06}"))


@pytest.mark.parametrize("date", ["", "2018-07-08", "2018-07-15", "2018-07-21"])
def test_ephemerides_settle_the_week_of_a_recording_that_crosses_its_end(shared, tmp_path, date):
    (tmp_path / "rover").write_bytes((shared / "campaigns/stromlo/rover.rtcm3").read_bytes()[:80_000])
    assert (
        epochs_of(campaign(tmp_path, f"gnss:\n observations: rover\n date: {date}"))[0].time == STROMLO_START
    )


def test_a_date_that_the_ephemerides_contradict_is_refused(shared, tmp_path):
    (tmp_path / "rover").write_bytes((shared / "campaigns/stromlo/rover.rtcm3").read_bytes()[:80_000])
    with pytest.raises(InputError, match="gnss.date is 2018-09-01, but .* on 2018-07-14"):
        epochs_of(campaign(tmp_path, "gnss: {observations: rover, date: 2018-09-01}"))


@pytest.mark.parametrize("given", [None, (POSITION[0] + 1, *POSITION[1:])])
def test_a_bases_first_position_holds_from_its_start_until_it_moves(tmp_path, log, given):
    moved = (POSITION[0] + 500, *POSITION[1:])
    other = [msm(1074, 2, station=8), position(moved, 8), msm(1074, 3, station=8)]
    (tmp_path / "base").write_bytes(b"".join([msm(1074), position(), msm(1074, 1), *other]))
    found = list(base_epochs([tmp_path / "base"], log, NOW - 60, position_ecef=given))
    assert [each.time - NOW for each in found] == [0, 1, 3]
    expected = [given or POSITION, given or POSITION, moved]
    assert [each.position_ecef for each in found] == [pytest.approx(each, abs=1e-6) for each in expected]
    assert log.skipped == {"base: epochs of a further station, before it stated its position": 1}
