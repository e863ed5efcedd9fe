import struct
from binascii import crc_hqx

import pytest
from support.receivers import frame, rawx

from tcnav_ros.errors import InputError
from tcnav_ros.formats.events.event import Event
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.event_files import EventFile, merged_events
from tcnav_ros.frames import gpstime

WEEK = 2130
NEAR = gpstime.from_week(WEEK, 364_500)
RISING, FALLING, VALID, GNSS_TIME, UTC = 0x80, 0x04, 0x40, 0x08, 0x10


def read(tmp_path, content, **keys):
    path, log = tmp_path / "events", ReadLog()
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return EventFile(path, **keys).read(NEAR, log), log


def tows(events):
    return pytest.approx([event.time - gpstime.from_week(WEEK, 0) for event in events], abs=2e-6)


def time_mark(count, rising, falling, flags=RISING | FALLING | VALID | GNSS_TIME):
    ticks = [part for tow in (rising, falling) for part in divmod(round(tow * 1e9), 10**6)]
    return frame(b"\x0d\x03", struct.pack("<BBHHHIIIII", 0, flags, count, WEEK, WEEK, *ticks, 20))


def ext_event(milliseconds, offset, clock_bias):
    body = struct.pack("<HHIHBBfdHxx", 5924 | 1 << 13, 32, milliseconds, WEEK, 1, 0, offset, clock_bias, 0)
    return b"$@" + struct.pack("<H", crc_hqx(body, 0)) + body


@pytest.mark.parametrize(
    "text",
    [
        "364510.25\n364505.5",
        "gps_tow\n364510.25\n\n364505.5\n",
        "Flight 3\r\nGPS time\r\n364510,25\r\n364505,5\r\n",
        "photo;gps_week;gps_tow\nDSC_2.JPG;2130;364510,25\nDSC_1.JPG;2130;364505,5\n",
        "name,timestamp\nb.png,1604553292250000000\na.png,1604553287500000000\n",
        "time\n2020-11-05 05:14:52.250\n2020-11-05 05:14:47.500\n",
    ],
)
def test_a_table_gives_its_times_however_it_is_written(tmp_path, text):
    assert tows(read(tmp_path, text)[0]) == [364510.25, 364505.5]


def test_a_row_with_no_time_is_named(tmp_path):
    events, log = read(tmp_path, "photo,gps_tow\na,364505.5\nb,\nc,364506\n", time_offset=0.02)
    assert tows(events) == [364505.52, 364506.02]
    assert events[1].name == "events, line 4"
    assert "line 3: the row has no time" in log.warnings[-1]


@pytest.mark.parametrize("spoilt", ["nan", "#VALUE!", "about 364505"])
def test_a_spoilt_first_row_is_not_taken_for_a_title(tmp_path, spoilt):
    events, log = read(tmp_path, f"gps_tow\n{spoilt}\n364506\n")
    assert len(events) == sum(log.skipped.values()) == 1


def test_an_mrk_file_gives_the_camera_east_north_and_up(tmp_path):
    rest = "35.6,Lat\t140.0,Lon\t100.3,Ellh\t1.1, 1.2, 2.9\t16,Q\n"
    text = f"1\t364505.743178\t[2130]\t    -4,N\t   -15,E\t   194,V\t{rest}"
    text += f"2\t-259200.000000\t[-522]\t0,N\t0,E\t0,V\t{rest}"
    events, log = read(tmp_path, text)
    assert tows(events) == [364505.743178]
    assert events[0][1:] == ("events, photo 1", (-0.015, -0.004, -0.194))
    assert "line 2: the photo has no GPS time" in log.warnings[0]


@pytest.mark.parametrize("is_active_low", [False, True])
def test_a_pulse_is_one_event_at_its_leading_edge(tmp_path, is_active_low):
    starts = [364505.123456, 364507.5, 364509.25]
    edges = [(start + 0.01, start) if is_active_low else (start, start + 0.01) for start in starts]
    events, log = read(tmp_path, b"".join(time_mark(n, *each) for n, each in enumerate(edges)))
    assert starts == tows(events)
    assert not log.skipped


def test_time_marks_in_utc_are_converted_and_lost_ones_are_counted(tmp_path):
    marks = [
        time_mark(1, 3, 0, RISING),
        time_mark(2, 364487.5, 0, RISING | VALID | UTC),
        time_mark(5, 364488.5, 0, RISING | VALID | UTC),
    ]
    events, log = read(tmp_path, rawx() + b"".join(marks))
    assert tows(events) == [364505.5, 364506.5]
    assert sorted(log.skipped.values()) == [1, 2]


def test_an_sbf_event_has_the_receivers_clock_taken_out(tmp_path):
    events, log = read(tmp_path, ext_event(364_505_123, 0.000456, 0.0003) + ext_event(364_506_000, 0, -2e10))
    assert tows(events) == [364505.123156]
    assert list(log.skipped.values()) == [1]


def test_an_event_that_two_sources_give_counts_once():
    listed = [Event(5.0, "a"), Event(5.0, "b")]
    logged = [Event(5.00002, "c"), Event(3.0, "d"), Event(3.0, "e")]
    assert [event.name for event in merged_events(listed, logged)] == ["d", "a", "b"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [("photo,size\na,1\nb,2\n", "the columns time"), (rawx(), "holds no event"), ("<html>", "web page")],
)
def test_a_file_with_no_events_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)
