import gzip
import math
import tracemalloc
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.tables import IMU_HEADER, NEAR, WEEK_START, damaged, imu_rows, text_of

from tcnav_ros.errors import InputError
from tcnav_ros.formats.tables import ImuTable, WheelTable, read_imu, read_wheel

ROWS = imu_rows()
CLEAN = text_of([IMU_HEADER, *ROWS])
# What the table means, worked out without the reader.
EXPECTED = [
    (float(WEEK_START + Decimal(row[0])), tuple(map(float, row[1:4])), tuple(map(float, row[4:])))
    for row in ROWS
]
UNIX_AT_WEEK_START = WEEK_START + 315_964_800


@pytest.fixture
def read(tmp_path, log):
    def read(content, near=NEAR, **keys):
        path = tmp_path / "imu.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(read_imu(ImuTable(path, **{"time": "gps_tow", **keys}), near, log))

    return read


def with_header(header):
    return text_of([header.split(","), *ROWS])


def with_times(write, name="time"):
    return text_of([[name, *IMU_HEADER[1:]], *([write(Decimal(row[0])), *row[1:]] for row in ROWS)])


def date_of(tow, hours=0):
    """UTC, or local time, at a GPS time of week."""
    return datetime(2020, 11, 1) + timedelta(milliseconds=int((tow - 18) * 1000), hours=hours)


def european(text):
    return text.replace(",", ";").replace(".", ",")


SAVED_FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": with_header("time,ax [m/s²],ay [m/s²],az [m/s²],gx,gy,gz").encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "no last line end": CLEAN.rstrip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": european(CLEAN),
    "decimal commas and tabs": european(CLEAN).replace(";", "\t"),
    "quoted decimal commas": text_of(
        [f'"{c.replace(".", ",")}"' for c in row] for row in [IMU_HEADER, *ROWS]
    ),
    "thousands points": european(CLEAN).replace("\n364", "\n364."),
    "thousands commas": with_times(lambda tow: f'"{tow:,}"'),
    "aligned with spaces": "# "
    + text_of(([cell.rjust(10) for cell in row] for row in [IMU_HEADER, *ROWS]), " "),
    "spaces and units": "time (s) ax (m/s^2) ay az gx (rad/s) gy gz\n" + text_of(ROWS, " "),
    "title rows": "sep=,\nIMU log, 2020\nRate,50\n1,2,3\n,,,,,,\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n") + ",,,,,,\n  \n",
    "comments": CLEAN.replace("\n364514.10", "\n# parked\n364514.10"),
    "header again": CLEAN.replace("\n364514.10", f"\n{','.join(IMU_HEADER)}\n364514.10"),
    "unit row": text_of([IMU_HEADER, ["s", *["m/s²"] * 3, *["[rad/s]"] * 3], *ROWS]),
    "capitals": CLEAN.upper(),
    "reversed columns": text_of(row[::-1] for row in [IMU_HEADER, *ROWS]),
    "extra columns": text_of(
        [["", *IMU_HEADER, "note"], *([str(n), *row, "a_b"] for n, row in enumerate(ROWS))]
    ),
    "notes with line breaks": text_of([[*IMU_HEADER, "note"], *([*row, '"a,\nb"'] for row in ROWS)]),
    "trailing delimiter": text_of([IMU_HEADER, *([*row, ""] for row in ROWS)]),
    "typographic minus": CLEAN.replace("-", "−"),
    "exponents": text_of([IMU_HEADER, *([f"{float(cell):.9E}" for cell in row] for row in ROWS)]),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_each_saved_form_gives_the_clean_result_without_a_warning(read, log, form):
    assert read(SAVED_FORMS[form]) == EXPECTED
    assert (log.warnings, log.skipped) == ([], {})


@pytest.mark.parametrize(
    "header",
    [
        "Timestamp,Acc_X,Acc_Y,Acc_Z,Gyr_X,Gyr_Y,Gyr_Z",
        "t,accelX,accelY,accelZ,gyroX,gyroY,gyroZ",
        "gps_tow,fx,fy,fz,wx,wy,wz",
        "time_s,ax_mps2,ay_mps2,az_mps2,gx_rad_s,gy_rad_s,gz_rad_s",
        "sow,xacc,yacc,zacc,xgyro,ygyro,zgyro",
        "seconds,accel[x],accel[y],accel[z],gyro[x],gyro[y],gyro[z]",
        "GPS TOW (s), Acceleration X (m/s^2), Acceleration Y (m/s^2), Acceleration Z (m/s^2), "
        "Angular rate X (rad/s), Angular rate Y (rad/s), Angular rate Z (rad/s)",
        "#timestamp [s],a_RS_S_x [m s^-2],a_RS_S_y [m s^-2],a_RS_S_z [m s^-2],"
        "w_RS_S_x [rad s^-1],w_RS_S_y [rad s^-1],w_RS_S_z [rad s^-1]",
        "%time,field.linear_acceleration.x,field.linear_acceleration.y,field.linear_acceleration.z,"
        "field.angular_velocity.x,field.angular_velocity.y,field.angular_velocity.z",
    ],
)
def test_common_column_names_are_known(read, header):
    assert read(with_header(header)) == EXPECTED


def test_columns_about_a_quantity_are_not_taken_for_it(read):
    decoys = ["bias_ax", "FreeAcc_X", "angular_acceleration.x", "mag_x", "gyro_x_std", "uncal_gyro_x"]
    rows = [[*decoys, *IMU_HEADER], *([*["7.0"] * len(decoys), *row] for row in ROWS)]
    assert read(text_of(rows)) == EXPECTED
    with pytest.raises(InputError, match="line 1: no column for ax among 'bias_ax'"):
        read(text_of(rows).replace(",ax,", ",other,"))


def test_columns_are_mapped_by_name_or_number(read):
    columns = {"time": "zeit", "ax": "Längs", "ay": 3, "accel_z": "hoch"}
    assert read(with_header("Zeit [s],Längs,Quer,Hoch,gx,gy,gz"), columns=columns) == EXPECTED
    numbers = {key: 7 - index for index, key in enumerate(IMU_HEADER)}
    assert read(text_of(row[::-1] for row in ROWS), columns=numbers) == EXPECTED


def test_a_table_with_no_header_is_read_in_the_documented_order_with_a_warning(read, log):
    assert read(european(text_of(ROWS))) == EXPECTED
    assert "no header" in log.warnings[0]


TIME_FORMS = {
    "utc_tow": (lambda tow: str(tow - 18), "utc_tow"),
    "tow in ms": (lambda tow: str(int(tow * 1000)), "gps_tow"),
    "tow in ns": (lambda tow: str(int(tow * 10**9)), "gps_tow"),
    "gps_unix": (lambda tow: str(UNIX_AT_WEEK_START + tow), "gps_unix"),
    "unix ms": (lambda tow: str(int((UNIX_AT_WEEK_START + tow - 18) * 10**3)), "utc_unix"),
    "unix us": (lambda tow: str(int((UNIX_AT_WEEK_START + tow - 18) * 10**6)), "utc_unix"),
    "unix ns": (lambda tow: str(int((UNIX_AT_WEEK_START + tow - 18) * 10**9)), "utc_unix"),
    "iso": (lambda tow: date_of(tow).isoformat() + "Z", None),
    "iso with a space": (lambda tow: date_of(tow).isoformat(" "), "utc_tow"),
    "iso with a zone": (lambda tow: date_of(tow, 9).isoformat() + "+09:00", "utc_unix"),
    "iso behind utc": (lambda tow: date_of(tow, -9.5).isoformat() + "-0930", "utc_unix"),
    "day first": (lambda tow: date_of(tow).strftime("%d.%m.%Y %H:%M:%S.%f"), "utc_tow"),
    "month first": (lambda tow: date_of(tow).strftime("%m/%d/%Y %I:%M:%S.%f AM"), "utc_tow"),
    "afternoon": (lambda tow: date_of(tow, 9).strftime("%d/%m/%Y %I:%M:%S.%f pm +09"), "utc_tow"),
    "month's name": (lambda tow: date_of(tow).strftime("%d-Nov-%Y %H:%M:%S.%f"), "utc_tow"),
    "gps calendar": (lambda tow: date_of(tow + 18).strftime("%Y/%m/%d %H:%M:%S.%f"), "gps_tow"),
}


@pytest.mark.parametrize("form", TIME_FORMS)
def test_each_way_of_writing_the_time_gives_the_same_times(read, form):
    write, scale = TIME_FORMS[form]
    assert read(with_times(write), time=scale) == EXPECTED


@pytest.mark.parametrize("next_day", ["11/12/2020", "12/11/2020"])
def test_a_date_that_reads_alike_both_ways_runs_on_past_midnight(read, next_day):
    times = ["11/11/2020 23:59:59.8", "11/11/2020 23:59:59.9", f"{next_day} 00:00:00.0"]
    rows = ([time, *row[1:]] for time, row in zip(times, ROWS, strict=False))
    samples = read(text_of([IMU_HEADER, *rows]), near=NEAR + 6.8 * 86_400)
    assert np.diff([sample.time for sample in samples]) == pytest.approx([0.1, 0.1], abs=1e-6)


def test_a_time_may_be_split_over_two_columns(read):
    assert read(with_times(lambda tow: date_of(tow).isoformat(","), "Date,Time"), time="utc_unix") == EXPECTED
    stamps = with_times(
        lambda tow: f"{int(UNIX_AT_WEEK_START + tow - 18)},{int(tow % 1 * 10**9)}",
        "header.stamp.sec,header.stamp.nanosec",
    )
    assert read(stamps, time="utc_unix") == EXPECTED


def test_time_offset_places_a_log_that_counts_from_power_on(read):
    assert read(with_times(lambda tow: str(tow - 364_514)), time_offset=364_514) == EXPECTED


def test_of_several_times_the_one_on_the_declared_scale_is_taken(read):
    table = with_times(lambda tow: f"{tow - 364_514},{tow - 18},{tow}", "time,utc_tow,gps_tow")
    assert read(table) == read(table, time="utc_tow") == EXPECTED


@pytest.mark.parametrize("near", [WEEK_START - 100, WEEK_START + 100])
def test_times_run_on_across_the_end_of_a_week(read, near):
    rows = [[f"{float(row[0]) % 604_800:.2f}", *row[1:]] for row in imu_rows(start=604_799.5)]
    times = [sample.time for sample in read(text_of([IMU_HEADER, *rows]), near)]
    assert times == pytest.approx(WEEK_START - 0.5 + 0.02 * np.arange(60), abs=1e-6)


def test_units_axes_and_signs_give_si_in_forward_left_up(read):
    _, (ax, ay, az), (gx, gy, gz) = EXPECTED[0]
    accel, gyro = 9.80665 * np.array([ay, -ax, az]), np.radians([gy, -gx, gz])
    named = with_header("time,ax (g),ay (g),az (g),gx [°/s],gy [°/s],gz")
    for sample in (read(CLEAN, axes="RFU", accel_unit="G", gyro_unit="dps")[0], read(named, axes="RFU")[0]):
        assert (sample.accel, sample.gyro) == (pytest.approx(accel), pytest.approx(gyro))
    assert read(CLEAN, accel_sign=-1)[0][1:] == ((-ax, -ay, -az), (gx, gy, gz))
    assert read(CLEAN, gyro_sign=-1)[0][1:] == ((ax, ay, az), (-gx, -gy, -gz))


def test_increments_become_rates_at_the_middle_of_their_interval(read):
    rows = [[row[0], *(repr(float(cell) * 0.02) for cell in row[1:])] for row in ROWS]
    del rows[10]  # a lost row must not halve the next one
    sample = read(text_of([IMU_HEADER, *rows]), increments=True)[10]
    assert sample.time == pytest.approx(EXPECTED[11][0] - 0.01, abs=1e-6)
    assert sample.accel + sample.gyro == pytest.approx(EXPECTED[11][1] + EXPECTED[11][2], rel=1e-5)


def test_a_last_row_cut_anywhere_is_dropped_and_never_misread(read, log):
    for cut in range(2, len(",".join(ROWS[-1])) + 1):
        assert read(CLEAN[:-cut]) == EXPECTED[:-1]
    assert list(log.skipped) == ["imu.csv: last row cut short"]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("364514.20,1.0,,1.0,1.0,1.0,1.0", "lack a value"),
        ("364514.20,1.0,NaN,1.0,inf,1.0,1.0", "lack a value"),
        ("0,1.0,1.0,1.0,1.0,1.0,1.0", "lack a value"),
        ("364514.20,1.0,1.0,1.0", "cannot be read"),
        ("364514.20,1.0,1_0,1.0,1.0,1.0,1.0", "cannot be read"),
        ("364514.20,1.0,1.0,1.0,1.0,1.0,1.0,1.0", "cannot be read"),
        ("#VALUE!,1.0,1.0,1.0,1.0,1.0,1.0", "cannot be read"),
        ("394514.20,1.0,1.0,1.0,1.0,1.0,1.0", "wild time"),
        ("36451.20,1.0,1.0,1.0,1.0,1.0,1.0", "wild time"),
        (",".join(ROWS[9]), "repeat a time"),
    ],
)
def test_a_bad_row_is_left_out_and_counted(read, log, row, reason):
    assert read(text_of([IMU_HEADER, *ROWS[:10], [row], *ROWS[10:]])) == EXPECTED
    assert [(reason in what, count) for what, count in log.skipped.items()] == [(True, 1)]
    assert all("line 12" in warning for warning in log.warnings)


def test_rows_slightly_out_of_order_are_sorted_across_blocks(read, log):
    rows = imu_rows(20_000)
    swapped = [row for start in range(0, len(rows), 5) for row in rows[start : start + 5][::-1]]
    assert read(text_of([IMU_HEADER, *swapped])) == read(text_of([IMU_HEADER, *rows]))
    assert not log.skipped


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        ("\n\n", {}, "empty"),
        (",".join(IMU_HEADER), {}, "no rows"),
        ("Dear diary\nnothing happened\n", {}, "not a table"),
        (text_of(row[:-1] for row in [IMU_HEADER, *ROWS]), {}, "no column for gz"),
        (text_of([*row, "1.0"] for row in ROWS), {}, "8 columns and no header"),
        (text_of([IMU_HEADER, *([*row[:-1], ""] for row in ROWS)]), {}, "column 'gz' is empty"),
        (text_of([[*IMU_HEADER, "AX"], *([*row, "1.0"] for row in ROWS)]), {}, "could both be ax"),
        (CLEAN + text_of(row[::-1] for row in [IMU_HEADER, *ROWS]), {}, "line 62: a second header"),
        (CLEAN.replace(".", ","), {}, "line 2: 14 cells.*decimal commas"),
        (european(CLEAN).replace(ROWS[3][3].replace(".", ","), "9.806"), {}, "line 5.*thousands"),
        (CLEAN, {"columns": {"ax": "surge"}}, r"no column for ax \('surge'\)"),
        (CLEAN, {"columns": {"ax": "ay"}}, "read twice"),
        (CLEAN, {"time": "utc_unix"}, "`time: gps_tow` or `time: utc_tow`"),
        (with_header("time,ax [g],ay [g],az [g],gx,gy,gz"), {"accel_unit": "m/s^2"}, "`accel_unit: g`"),
        (with_header("time,ax [LSB],ay,az,gx,gy,gz"), {}, "'LSB' is not one of"),
        (with_times(lambda tow: "1.60455E+09"), {"time": "utc_unix"}, "lost its last digits"),
        (with_times(lambda tow: "05/11/2020 05:15"), {}, "'05/11/2020 05:15' is not a time"),
        (with_times(lambda tow: "05/11/2021 05:15:00"), {}, "its day or its month first"),
        (text_of([IMU_HEADER, *imu_rows(500)[::-1]]), {}, "Sort the table"),
        (text_of([IMU_HEADER, *ROWS, *imu_rows(start=364_000)]), {}, "line 62: the time is 515.180 s before"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_an_ambiguous_table_is_refused_with_file_and_cause(read, content, keys, cause):
    with pytest.raises(InputError, match=f"imu.csv.*{cause}"):
        read(content, **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"time": "local"},
        {"axes": "FRU"},
        {"accel_unit": "furlongs"},
        {"gyro_unit": 3},
        {"time_unit": "fortnights"},
        {"time_offset": "soon"},
        {"accel_sign": 2},
        {"increments": "maybe"},
        {"columns": ["time"]},
        {"columns": {"bx": 1}},
        {"columns": {"ax": 0}},
    ],
)
def test_a_bad_key_is_refused_by_name(keys):
    with pytest.raises(InputError, match=f"^{next(iter(keys))}"):
        ImuTable("imu.csv", **keys)


def test_wheel_speed_takes_its_unit_from_header_or_campaign(tmp_path, log):
    path = tmp_path / "wheel.csv"
    for header, keys in (("Time;Speed (km/h)", {}), ("t;wheel_speed", {"speed_unit": "kph"})):
        path.write_text(f"{header}\n364514,0;36,000\n364514,1;-7,200\n")
        speeds = list(read_wheel(WheelTable(path, "utc_tow", **keys), NEAR, log))
        assert [speed.time - WEEK_START for speed in speeds] == pytest.approx(
            [364_532.0, 364_532.1], abs=1e-6
        )
        assert [speed.speed for speed in speeds] == pytest.approx([10, -2])


def test_memory_does_not_grow_with_the_file(tmp_path, log):
    def peak(count):
        path = tmp_path / "imu.csv"
        cells = ",".join(f"{value:.12f}" for value in range(6))
        path.write_text(
            CLEAN.split()[0] + "".join(f"\n{364_514 + n / 100:.2f},{cells}" for n in range(count))
        )
        tracemalloc.start()
        try:
            assert sum(1 for _ in read_imu(ImuTable(path, "gps_tow"), NEAR, log)) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(80_000) < 1.2 * peak(20_000)


def test_the_vn310_log_is_read_unedited(shared, log):
    path = shared / "formats/static-reach-vn310/vn310-imu.csv"
    samples = list(read_imu(ImuTable(path, "gps_tow", "FRD"), 2268 * 604_800 + 385_962, log))
    assert len(samples) == 1638
    assert samples[0].time == pytest.approx(2268 * 604_800 + 385_980.778684, abs=1e-6)
    assert np.mean([sample.accel[2] for sample in samples]) == pytest.approx(9.78, abs=0.01)
    assert (log.warnings, log.skipped) == ([], {})


ORIGINALS = [
    text.encode()
    for text in (
        CLEAN[:700],
        european(CLEAN)[:700],
        with_times(TIME_FORMS["iso"][0])[:900],
        with_times(TIME_FORMS["month first"][0])[:900],
        text_of(ROWS[:9], " "),
    )
]


@settings(derandomize=True, max_examples=300, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(ORIGINALS).flatmap(damaged))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_table_gives_ordered_finite_samples_or_a_clear_error(read, content):
    try:
        samples = read(content)
    except InputError as error:
        assert "imu.csv" in str(error)
    else:
        assert np.all(np.diff([sample.time for sample in samples]) > 0)
        assert all(math.isfinite(sample.time + sum(sample.accel + sample.gyro)) for sample in samples)
