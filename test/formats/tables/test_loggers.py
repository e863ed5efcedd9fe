"""The same synthetic samples, laid out as real loggers lay theirs out."""

from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest
from support.tables import NEAR, WEEK_START, imu_rows, text_of

from tcnav_ros.errors import InputError
from tcnav_ros.formats.tables import ImuTable, WheelTable, read_imu, read_wheel
from tcnav_ros.measurements import WheelSpeed, WheelYawRate

ROWS = imu_rows(130, start=364_517.0)  # across the end of a minute in UTC
VALUES = np.array(ROWS, float)
AXES = "ax,ay,az,gx,gy,gz"


class Instant:
    """One row's time, in the terms that a layout's template may use."""

    def __init__(self, tow):
        self.tow, self.up = tow, tow - 364_457  # a minute after power-on
        self.gps = WEEK_START + tow
        self.unix = self.gps - 18 + 315_964_800
        self.sec, self.ns = int(self.unix), int(tow % 1 * 10**9)
        self.us, self.ms = self.ns // 1000, self.ns // 10**6
        self.utc = datetime(1970, 1, 1) + timedelta(seconds=self.sec, microseconds=self.us)

    def since(self, *day):
        return self.unix + (datetime(1970, 1, 1) - datetime(*day)).days * 86_400


@pytest.fixture
def read(tmp_path, log):
    def read(text, **keys):
        (tmp_path / "imu.csv").write_text(text)
        samples = read_imu(ImuTable(tmp_path / "imu.csv", **keys), NEAR, log)
        return np.array([[each.time - WEEK_START, *each.accel, *each.gyro] for each in samples])

    return read


def timed(header, write, delimiter=","):
    rows = ([write(Instant(Decimal(row[0]))), *row[1:]] for row in ROWS)
    return text_of([[header, *AXES.split(",")], *rows], delimiter)


TIMES = {
    "gps_time": lambda t: f"{t.gps}",
    "GPSTime_ms": lambda t: f"{t.gps * 1000:.0f}",
    "timestamp": lambda t: f"{t.gps * 10**9:.0f}",
    "sec,nsec": lambda t: f"{t.sec},{t.ns}",
    "secs,usec": lambda t: f"{t.sec},{t.us}",
    "Unix Time,Microseconds": lambda t: f"{t.sec},{t.us}",
    "tv_sec,tv_usec": lambda t: f"{t.sec},{t.us}",
    "stamp_sec,stamp_nanosec": lambda t: f"{t.sec},{t.ns}",
    "time_s,time_ms": lambda t: f"{t.sec},{t.ms}",
    "time_ns,time_s": lambda t: f"{t.ns},{t.sec}",
    "gps_week,gps_tow": lambda t: f"2130,{t.tow}",
    "year,month,day,hour,minute,second": lambda t: f"{t.utc:%Y,%m,%d,%H,%M,%S.%f}",
    "YY,Mon,DD,hh,mm,ss,ms": lambda t: f"{t.utc:%y,%m,%d,%H,%M,%S},{t.ms}",
    "YYYY,MM,DD,hh,mm,ss": lambda t: f"{t.utc:%Y,%m,%d,%H,%M,%S.%f}",
    "SampleTimeFine,UTC_Nano,UTC_Year,UTC_Month,UTC_Day,UTC_Hour,UTC_Minute,UTC_Second,UTC_Valid": (
        lambda t: f"{t.up * 10**4:.0f},{t.ns},{t.utc:%Y,%m,%d,%H,%M,%S},7"
    ),
    "time,hour,min,sec": lambda t: f"{t.up - 60},{t.utc:%H,%M,%S.%f}",
    "Date,Hour,Minute,Seconds": lambda t: f"{t.utc:%Y%m%d,%H,%M,%S.%f}",
    "Year,Month,Day,Time": lambda t: f"{t.utc:%Y,%m,%d,%H:%M:%S.%f}",
    "Date,Time,Millis": lambda t: f"{t.utc:%d/%m/%Y,%H:%M:%S},{t.ms}",
    "rtcDate,rtcTime": lambda t: f"{t.utc:%m/%d/%y,%H:%M:%S.%f}",
    "Time Stamp,UTC Date,UTC Time": lambda t: f"{t.up * 10**6:.0f},{t.utc:%Y-%m-%d,%H:%M:%S.%f}",
    "Time": lambda t: f"{t.utc:%H:%M:%S.%f}",
    "UTC seconds of day": lambda t: f"{t.unix % 86_400}",
    "loggingTime(txt)": lambda t: f"{t.utc + timedelta(hours=9):%Y-%m-%d %H:%M:%S.%f} +0900",
    "datetime": lambda t: f"{t.utc:%Y%m%dT%H%M%S.%f}Z",
    "stamp": lambda t: f"{t.utc:%Y-%m-%d_%H-%M-%S.%f}",
    "local time": lambda t: f"{t.utc:%Y-%m-%d %H:%M:%S}:{t.ms:03d}",
    "Date time": lambda t: f'"{t.utc:Nov %d, %Y %H:%M:%S.%f} GMT+00:00"',
    "Date": lambda t: f"{t.since(1899, 12, 30) / 86_400:.11f}",
    "mjd": lambda t: f"{t.since(1858, 11, 17) / 86_400:.11f}",
    "LabVIEW time": lambda t: f"{t.since(1904, 1, 1)}",
    "ts": lambda t: f"{t.since(2001, 1, 1)}",
    "ticks": lambda t: f"{t.since(1, 1, 1) * 10**7:.0f}",
}


@pytest.mark.parametrize("header", TIMES)
def test_each_loggers_time_gives_the_same_instants(read, log, header):
    np.testing.assert_allclose(read(timed(header, TIMES[header])), VALUES, rtol=0, atol=2e-5)
    assert not log.skipped


def test_a_date_and_a_time_under_two_names_may_be_parted_by_spaces(read):
    for header in ("Date Time", "Time"):
        table = timed(header, lambda t: f"{t.utc:%d.%m.%Y %H:%M:%S.%f}", " ")
        np.testing.assert_allclose(read(table), VALUES, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("header", "rate", "keys"),
    [
        ("time", 1, {}),
        ("millis", 10**3, {}),
        ("TimeUS", 10**6, {}),
        ("timestamp", 10**6, {}),
        ("time_since_startup", 10**9, {}),
        ("SampleTimeFine", 10**4, {}),
        ("SampleTimeFine", 10**6, {}),
        ("ticks", 25_600, {"time_unit": "39.0625 us"}),
        ("ticks", 3200, {"time_unit": "3.2 kHz"}),
        ("ticks", 10**4, {"time_unit": 1e-4}),
        ("n", 50, {"time_unit": "50 Hz", "columns": {"time": "n"}}),
    ],
)
def test_ticks_since_power_on_keep_their_pace_until_an_offset_places_them(read, header, rate, keys):
    table = timed(header, lambda t: str(t.up) if rate == 1 else f"{t.up * rate:.0f}")
    np.testing.assert_allclose(np.diff(read(table, **keys)[:, 0]), 0.02, atol=1e-6)
    for scale, offset in (("gps_tow", 364_457), ("utc_unix", WEEK_START + 315_964_800 + 364_439)):
        np.testing.assert_allclose(
            read(table, time=scale, time_offset=offset, **keys), VALUES, rtol=0, atol=1e-6
        )


def test_milliseconds_that_look_like_the_drives_time_of_week_are_told_by_their_pace(read, log):
    times = read(timed("time", lambda t: f"{(t.up + 300) * 1000:.0f}"))[:, 0]
    np.testing.assert_allclose(np.diff(times), 0.02, atol=1e-6)
    assert "read as ms; `time_unit`" in log.warnings[-1]


def test_a_counter_of_32_bits_runs_on_where_it_wraps(read):
    times = read(timed("micros", lambda t: f"{((t.up - 61) * 10**6 + 2**32) % 2**32:.0f}"))[:, 0]
    np.testing.assert_allclose(np.diff(times), [0.02] * 129, atol=1e-6)


def test_a_fraction_with_no_known_name_is_asked_for_and_can_be_named(read):
    table = timed("time,rest", lambda t: f"{t.sec},{t.us}")
    with pytest.raises(InputError, match="name it under `columns` as millisec, microsec or nanosec"):
        read(table)
    np.testing.assert_allclose(read(table, columns={"microsec": "rest"}), VALUES, rtol=0, atol=1e-6)


def test_samples_in_bursts_are_all_kept_in_their_order(read, log):
    samples = read(timed("gps_tow", lambda t: f"{t.tow * 10 // 1 / 10}"))
    np.testing.assert_array_equal(samples[:, 1:], VALUES[:, 1:])
    assert len(set(samples[:, 0])) == 26 and not log.skipped


def echoed(*middle):
    """As `ros2 topic echo --csv` prints a stamped message."""
    instants = (Instant(Decimal(row[0])) for row in ROWS)
    rows = zip(instants, ROWS, strict=True)
    return text_of(
        [str(t.sec), str(t.ns), *(each for part in middle for each in part(row))] for t, row in rows
    )


def zeros(count):
    return lambda _: ["0.0"] * count


@pytest.mark.parametrize("frame", ["imu_link", ""])
@pytest.mark.parametrize("columns", [{}, {"time": 1}, {"time": 1, "nanosec": 2}], ids=str)
def test_an_echoed_imu_topic_is_read(read, frame, columns):
    table = echoed(
        lambda _: [frame], zeros(13), lambda row: row[4:], zeros(9), lambda row: row[1:4], zeros(9)
    )
    numbers = columns and {**columns, "ax": 29, "ay": 30, "az": 31, "gx": 17, "gy": 18, "gz": 19}
    np.testing.assert_allclose(read(table, columns=numbers), VALUES, rtol=0, atol=1e-6)


def wheel(tmp_path, log, text, **keys):
    (tmp_path / "wheel.csv").write_text(text)
    return list(read_wheel(WheelTable(tmp_path / "wheel.csv", **keys), NEAR, log))


def test_an_echoed_odometry_topic_gives_a_yaw_rate_only_if_asked(tmp_path, log):
    twist = (lambda row: row[1:2], zeros(4), lambda row: row[6:])
    table = echoed(lambda _: ["odom", "base_link"], zeros(43), *twist, zeros(36))
    speeds = [WheelSpeed(WEEK_START + time, speed) for time, speed in VALUES[:, :2]]
    assert wheel(tmp_path, log, table) == speeds
    both = wheel(tmp_path, log, table, yaw_rate=True)
    assert both[::2] == speeds and [each.rate for each in both[1::2]] == VALUES[:, 6].tolist()
    assert type(both[1]) is WheelYawRate


@pytest.mark.parametrize("stamp", [["stamp"], ["stamp/sec", "stamp/nanosec"]], ids=len)
def test_each_topic_of_a_plotjuggler_export_takes_its_own_stamp(read, tmp_path, log, stamp):
    vectors = [
        f"/gps/imu/{name}/{axis}" for name in ("linear_acceleration", "angular_velocity") for axis in "xyz"
    ]
    stamps = [[f"/{topic}/header/{each}" for each in stamp] for topic in ("a_fix", "odom", "gps/imu")]
    rows = [["__time", *sum(stamps, []), *vectors, "/odom/twist/twist/linear/x", "/cmd_vel/linear/x"]]
    blank = [""] * len(stamp)
    for index, row in enumerate(ROWS):
        t = Instant(Decimal(row[0]))
        own = [str(t.unix)] if len(stamp) == 1 else [str(t.sec), str(t.ns)]
        rows.append([f"{t.unix + Decimal('0.003')}", *blank, *blank, *own, *row[1:], "", ""])
        if index % 5 == 0:
            rows.append([f"{t.unix + Decimal('0.004')}", *blank, *own, *blank, *[""] * 6, row[1], ""])
            rows.append([f"{t.unix + Decimal('0.005')}", *own, *blank, *blank, *[""] * 7, "9.0"])
    np.testing.assert_allclose(read(text_of(rows)), VALUES, rtol=0, atol=1e-6)
    speeds = np.array(wheel(tmp_path, log, text_of(rows)))
    np.testing.assert_allclose(speeds - [WEEK_START, 0], VALUES[::5, :2], rtol=0, atol=1e-6)
    assert (log.warnings, log.skipped) == ([], {})


def test_an_accelerometer_and_a_gyro_on_rows_of_their_own_are_paired(read, log):
    header = ["/accel/header/stamp", "/gyro/header/stamp", *AXES.split(",")]
    rows, start = [], float(Instant(Decimal(364_517)).unix)
    for step in range(30_000):  # several blocks
        rows.append([f"{start + step / 100:.2f}", "", f"{step / 100:.2f}", "0", "9.8", "", "", ""])
        rows += [["", f"{start + step / 100 + 0.004:.3f}", "", "", "", f"{step}", "0", "0"]] * (step % 2)
    time, ax, _, _, gx, _, _ = read(text_of([header, *rows])).T
    np.testing.assert_array_equal(gx, range(1, 29_999, 2))
    np.testing.assert_allclose([time - 364_517, ax], [gx / 100 + 0.004] * 2, rtol=0, atol=1e-5)
    assert not log.skipped


GRAVITY = np.array([0.1, -0.2, 9.8])
TRIADS = {
    "total": VALUES[:, 1:4],
    "free": VALUES[:, 1:4] - GRAVITY,
    "gravity": np.tile(GRAVITY, (len(ROWS), 1)),
}


@pytest.mark.parametrize(
    "columns",
    [
        {"accelerometer_{}": "free", "totalAcceleration_{}": "total"},
        {"Linear Acceleration {}": "free", "Acceleration {}": "total"},
        {"acc_{}": "total", "lin_acc_{}": "free", "grav_{}": "gravity"},
        {"accelerometer_{}": "free", "gravity_{}": "gravity"},
        {"userAcceleration.{} (G)": "free", "gravity.{} (G)": "gravity"},
        {"motionUserAcceleration_{}(G)": "free", "accelerometerAcceleration_{}(G)": "total"},
        {"a{} (m/s^2)": "free", "gF_{} (g)": "total"},
    ],
    ids=str,
)
def test_the_specific_force_is_found_among_accelerations_with_and_without_gravity(read, columns):
    header = ["gps_tow", "gx", "gy", "gz", *(name.format(axis) for name in columns for axis in "xyz")]
    triads = (TRIADS[kind] / (9.80665 if "(g)" in name.lower() else 1) for name, kind in columns.items())
    rows = np.hstack([VALUES[:, [0, 4, 5, 6]], *triads]).astype(str)
    np.testing.assert_allclose(read(text_of([header, *rows])), VALUES, rtol=0, atol=1e-6)


# Columns whose names have a meaning elsewhere, each with what its first row holds.
BYSTANDERS = {
    "week": "0", "year": "2020", "month": "11", "day": "5", "hour": "14", "min": "15", "second": "0",
    "date": "2020-11-05", "ms": "20", "ns": "9", "latency_ms": "3", "ticks": "77", "elapsed": "0",
    "uptime": "364000", "gravity_x": "0.1", "gravity_y": "0", "gravity_z": "9.8", "mm": "2", "tod": "5",
}  # fmt: skip


@pytest.mark.parametrize("header", ["time", "seconds", "sec", "gps_tow", "timestamp", "t"])
@pytest.mark.parametrize("form", ["tow", "unix"])
def test_other_columns_leave_a_whole_time_as_it_is(read, header, form):
    extra = ",".join(BYSTANDERS.values())
    table = timed(",".join([*BYSTANDERS, header]), lambda t: f"{extra},{getattr(t, form)}")
    scale = "gps_tow" if form == "tow" else "utc_unix"
    np.testing.assert_allclose(read(table, time=scale), VALUES, rtol=0, atol=1e-6)
