"""Faults of a receiver's clock that show in the order of a track's rows, and that sorting would hide."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.frames import geodesy

_WRONG_DATE = 43_200.0  # s: half a day, as a wrong date or week moves a time by a day or more
_LONGEST_STRAY = 60.0  # s for which a receiver may keep the old date
_MOST_LEAP_SECONDS = 20  # UTC has lagged GPS time by 18 s since 2017
_WHOLE_SECOND = 0.05  # s of jitter in the rows' times
_REPEAT_SHARE = 0.5  # of a row's distance from the row before: within it of its earlier twin, it is a repeat


def without_stray_dates(track: Track, name: str, log: ReadLog) -> Track:
    """Leave out each short run of rows that has another date than the rows on both sides of it.

    Some receivers change the date or the week a moment after the time of day or of week wraps.
    """
    starts = np.flatnonzero(np.abs(np.diff(track.time)) > _WRONG_DATE) + 1
    is_stray = np.zeros(len(track.time), np.bool_)
    for start, end in zip(starts, starts[1:], strict=False):
        if not is_stray[start - 1] and 0 < track.time[end] - track.time[start - 1] < _LONGEST_STRAY:
            is_stray[start:end] = True
    if not is_stray.any():
        return track
    log.skip(f"{name}: rows whose date or week is not their neighbours'", int(is_stray.sum()))
    return track.take(~is_stray)


def with_leap_seconds_mended(track: Track, name: str, log: ReadLog) -> Track:
    """Correct the rows from before a receiver learnt the leap seconds, and warn of it.

    After a cold start a receiver uses its firmware's count, for up to 12.5 minutes. Then its times step back
    once, by whole seconds, while its positions go on.
    """
    steps = np.diff(track.time)
    back = np.flatnonzero(steps <= 0)
    if len(back) != 1 or not 0 < back[0] < len(steps) - 1:
        return track
    last = int(back[0])  # the last row before the step
    size = float(np.median(steps[steps > 0]) - steps[last])
    seconds = round(size)
    if not (0 < seconds <= _MOST_LEAP_SECONDS and abs(size - seconds) < _WHOLE_SECOND):
        return track
    # Two logs that overlap also step back, but then the track goes back with the time.
    twin = int(np.abs(track.time[: last + 1] - track.time[last + 1]).argmin())
    rows = np.nan_to_num(track.geodetic[[twin, last, last + 1]])
    same_time, before, after = (geodesy.to_ecef(row) for row in rows)
    if np.linalg.norm(after - same_time) <= _REPEAT_SHARE * np.linalg.norm(after - before):
        return track
    log.warn(
        f"{name}: the time steps back {seconds} s after {track.time[last] - track.time[0]:.0f} s, as when a "
        "receiver learns the leap seconds. The earlier times were corrected."
    )
    return replace(track, time=track.time - seconds * (np.arange(len(track.time)) <= last))
