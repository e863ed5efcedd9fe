"""Tracks whose receiver got the date or the leap seconds wrong for a while."""

import numpy as np
import pytest

from tcnav_ros.formats.trajectories.tracks import read_track

WEEK, START = 604_800, 2300 * 604_800 + 1000.0


def read(tmp_path, times, metres, **options):
    rows = [
        f"{time // WEEK:.0f},{time % WEEK:.2f},{45 + north / 111e3:.9f},7,100"
        for time, north in zip(START + times, metres, strict=True)
    ]
    path = tmp_path / "fixes.csv"
    path.write_text("\n".join(["gps_week,gps_tow,latitude_deg,longitude_deg,height_m", *rows, ""]))
    return read_track(path, **options)


@pytest.mark.parametrize("error", [-WEEK, WEEK, -86_400])
def test_a_few_rows_with_another_date_are_left_out(tmp_path, error):
    times = np.arange(100.0)
    is_stray = (times >= 40) & (times < 44)
    track = read(tmp_path, times + error * is_stray, times)
    assert track.time - START == pytest.approx(times[~is_stray]) and "4 skipped" in track.warnings[-1]


def test_drives_on_several_days_are_all_kept(tmp_path):
    times = np.arange(30.0) + 86_400 * np.repeat([1, 0, 2], 10)
    assert len(read(tmp_path, times, np.arange(30.0)).time) == 30


@pytest.mark.parametrize("period", [0.2, 1.0])
@pytest.mark.parametrize("seconds", [1, 2])
def test_times_from_before_the_leap_seconds_were_learnt_are_corrected(tmp_path, period, seconds):
    times = np.arange(100) * period
    track = read(tmp_path, times + seconds * (np.arange(100) < 50), 10 * times, as_fixes=True)
    assert track.time - START == pytest.approx(times, abs=1e-3)
    assert any(f"steps back {seconds} s" in each for each in track.warnings)


def test_two_logs_that_overlap_keep_their_times(tmp_path):
    times = np.r_[np.arange(50.0), np.arange(47.0, 100)]
    track = read(tmp_path, times, 10 * times + 0.01 * np.arange(len(times)), as_fixes=True)
    assert track.time - START == pytest.approx(np.arange(100.0))
