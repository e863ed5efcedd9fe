"""What a user gives as INPUT, as one stream of measurements."""

import gzip
import shutil
import sys
import tracemalloc
from collections import Counter, deque

import numpy as np
import pytest
from support.android import HEADER, Phone
from support.rinex import (
    START_TIME,
    epoch,
    header,
    labelled,
    navigation,
    navigation_header,
    observations,
    record,
)

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io import compression, files, streams
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.inputs import input_files, open_recording
from tcnav_ros.formats.rinex import hatanaka
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, ImuSample, KeplerEphemeris, WheelSpeed

BASE = (-3961905.01, 3348993.78, 3698211.82)
CAMPAIGN = f"""\
gnss: {{observations: rover.obs, navigation: brdc.nav}}
imu: {{file: imu.csv, time: gps_tow}}
wheel: {{file: wheel.csv, time: utc_tow}}
base: {{observations: base.obs, position_ecef: {list(BASE)}}}
"""


def imu_table(start, seconds):
    rows = (f"{364_500 + start + step / 10:.1f},0,0,9.8,0,0,0\n" for step in range(10 * seconds))
    return "time,ax,ay,az,gx,gy,gz\n" + "".join(rows)


def write_campaign(folder, seconds=4):
    texts = {
        "campaign.yaml": CAMPAIGN,
        "rover.obs": observations(range(seconds)),
        "brdc.nav": navigation(),
        "base.obs": observations(range(-200, seconds + 200, 10)),
        "imu.csv": imu_table(0, seconds),
        "wheel.csv": "time,speed\n" + "".join(f"{364_482 + second},1\n" for second in range(seconds)),
    }
    folder.mkdir(exist_ok=True)
    for name, text in texts.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture
def folder(tmp_path):
    return write_campaign(tmp_path / "drive")


def read(path, log=None, **options):
    return list(open_recording(path, **options).measurements(log or ReadLog()))


def test_a_campaign_gives_ephemerides_first_and_then_all_else_in_order_of_time(tmp_path):
    folder = write_campaign(tmp_path / "drive", seconds=300)  # several blocks of each sensor
    first, second, *timed = read(folder)
    assert isinstance(first, KeplerEphemeris) and isinstance(second, KeplerEphemeris)
    order = [BaseEpoch, GnssEpoch, WheelSpeed, ImuSample]
    keys = [(each.time, order.index(type(each))) for each in timed]
    assert keys == sorted(keys)
    counts = Counter(map(type, timed))
    assert [counts[kind] for kind in (ImuSample, WheelSpeed, GnssEpoch)] == [3000, 300, 300]
    assert (timed[0].time, timed[0].position_ecef) == (START_TIME - 60, BASE)
    assert open_recording(folder / "campaign.yaml").sensors == {"gnss", "imu", "wheel", "base"}
    assert set(input_files(folder)) == set(folder.iterdir())


def test_an_observation_file_alone_takes_navigation_files(folder):
    found = read(folder / "rover.obs", navigation=[folder / "brdc.nav"])
    assert Counter(map(type, found)) == {KeplerEphemeris: 2, GnssEpoch: 4}


def phone_log(seconds):
    phone = Phone()
    return HEADER + "".join(
        (phone.raw(time) if time % 1 == 0 else "")
        + phone.sensor("UncalAccel", time, (0, 0, 9.8))
        + phone.sensor("UncalGyro", time, (0, 0, 0))
        for time in (START_TIME + step / 4 for step in range(4 * seconds))
    )


def test_a_phones_log_gives_epochs_and_imu_alone_or_in_a_campaign(folder):
    (folder / "phone.txt").write_bytes(gzip.compress(phone_log(4).encode()))
    (folder / "campaign.yaml").write_text(
        "gnss: {observations: phone.txt, navigation: brdc.nav}\nimu: phone.txt\n"
    )
    for found in (read(folder), read(folder / "phone.txt", navigation=[folder / "brdc.nav"])):
        assert Counter(map(type, found)) == {KeplerEphemeris: 2, GnssEpoch: 4, ImuSample: 16}


def test_a_base_with_no_position_takes_its_headers_with_a_warning(folder):
    (folder / "campaign.yaml").write_text(CAMPAIGN.replace(f", position_ecef: {list(BASE)}", ""))
    with pytest.raises(InputError, match="base.position_ecef is missing, and base.obs states no position"):
        read(folder)
    extra = labelled(f"{6378137:14.4f}{0:14.4f}{0:14.4f}", "APPROX POSITION XYZ")
    extra += labelled(f"{1.5:14.4f}{0.25:14.4f}{0.5:14.4f}", "ANTENNA: DELTA H/E/N")
    (folder / "base.obs").write_text(header(extra=extra) + epoch(0))
    log = ReadLog()
    (base,) = (each for each in read(folder, log) if isinstance(each, BaseEpoch))
    assert base.position_ecef == pytest.approx((6378138.5, 0.25, 0.5), abs=1e-6)
    assert "may be metres out" in log.warnings[0]


def on_day(day):
    return navigation_header() + record(date=(2020, 11, day, 6, 0, 0)).replace(
        "3.672", f"{3.672 + 0.864 * (day - 5):.3f}"
    )


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("rover.obs", None, "campaign.yaml, line 1: gnss.observations: .*rover.obs: no such file"),
        ("campaign.yaml", None, "drive: this folder holds no campaign.yaml and no bag"),
        *(
            (name, "", f"{name}: the file is empty")
            for name in ("campaign.yaml", "rover.obs", "brdc.nav", "imu.csv")
        ),
        (
            "rover.obs",
            navigation(),
            "rover.obs: this is a RINEX navigation file, and a RINEX observation file",
        ),
        ("rover.obs", "$GNGGA,,\n", "rover.obs: this is an NMEA log, which has finished fixes"),
        ("rover.obs", header(), "rover.obs: no observations follow the header"),
        ("brdc.nav", observations(), "brdc.nav: this is a RINEX observation file, and a RINEX navigation"),
        ("brdc.nav", "<html>\n", "brdc.nav: this is a web page"),
        ("base.obs", imu_table(0, 1), "base.obs: this is a table"),
        ("imu.csv", observations(), "imu.csv: this is a RINEX observation file, and a table is needed"),
        ("brdc.nav", navigation_header(), "brdc.nav: no ephemeris for 2020-11-05 05:15:00.*none at all"),
        ("brdc.nav", on_day(4), "brdc.nav: no ephemeris for 2020-11-05.*given are for 2020-11-04 06:00"),
        ("brdc.nav", on_day(6), "brdc.nav: no ephemeris for 2020-11-05.*given are for 2020-11-06 06:00"),
        (
            "imu.csv",
            imu_table(18, 4),
            "imu.csv: it does not overlap .* 15.0 s after they end.*check its `time`",
        ),
        ("imu.csv", imu_table(-3600, 4), "imu.csv: it does not overlap .* 3,596.1 s before they begin"),
        ("wheel.csv", "time,speed\n1,0\n2,0\n", "wheel.csv: it does not overlap"),
        ("base.obs", observations([-3600]), "base.obs: it does not overlap"),
        ("base.obs", observations([3600]), "base.obs: it does not overlap"),
    ],
    ids=lambda each: str(each)[:24],
)
def test_unusable_input_is_refused_with_its_cause(folder, name, content, cause):
    (folder / name).unlink()
    if content is not None:
        (folder / name).write_text(content)
    with pytest.raises(InputError, match=cause):
        read(folder)


def test_a_file_that_is_no_recording_is_named_for_what_it_is(folder):
    for name, cause in {
        "brdc.nav": "a RINEX navigation file; give",
        "imu.csv": "a table; give",
        "x": "no such",
    }.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            open_recording(folder / name)


def test_a_lenient_reading_warns_of_what_a_run_refuses(folder):
    (folder / "imu.csv").write_text(imu_table(18, 4))
    (folder / "brdc.nav").write_text(on_day(4))
    log = ReadLog()
    assert Counter(map(type, read(folder, log, strict=False)))[ImuSample] == 40
    assert sorted("overlap" in warning for warning in log.warnings) == [False, True]


def cost(folder):
    """The calls made and the peak of memory, which unlike time are the same in every run."""
    calls = 0

    def count(*_):
        nonlocal calls
        calls += 1

    recording = open_recording(folder)
    tracemalloc.start()
    sys.setprofile(count)
    try:
        deque(recording.measurements(ReadLog()), maxlen=0)
        return np.array([calls, tracemalloc.get_traced_memory()[1]])
    finally:
        sys.setprofile(None)
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize("form", ["rinex", "hatanaka", "phone"])
def test_ten_times_the_recording_costs_ten_times_the_work_and_no_more_memory(tmp_path, monkeypatch, form):
    # Small buffers, so that a short recording already fills them all.
    for module in (files, compression, streams, hatanaka):
        monkeypatch.setattr(module, "CHUNK_BYTES", 1 << 13)
    monkeypatch.setattr("tcnav_ros.formats.rinex.observations._BATCH_FIELDS", 1000)
    monkeypatch.setattr("tcnav_ros.formats.recordings.kinds._HEAD_BYTES", 1 << 13)
    monkeypatch.setattr("tcnav_ros.formats.android.imu._BLOCK", 100)
    monkeypatch.setattr("tcnav_ros.formats.recordings.campaign_recording._SAMPLES", 100)
    monkeypatch.setattr("tcnav_ros.formats.recordings.merging._AHEAD", 4)
    monkeypatch.setattr("tcnav_ros.formats.recordings.sample_runs._LONGEST_RUN", 100)
    costs = []
    for seconds in (150, 150, 1500):  # the first pays for imports
        folder = write_campaign(tmp_path / "drive", seconds)
        (folder / "base.obs").write_text(observations(range(seconds + 1)))
        lines = CAMPAIGN.splitlines(keepends=True)
        (folder / "campaign.yaml").write_text(lines[0] + lines[1 if form == "phone" else 3])
        if form == "hatanaka":
            compact = pytest.importorskip("hatanaka").rnx2crx((folder / "rover.obs").read_bytes())
            (folder / "rover.obs").write_bytes(compact)
        elif form == "phone":
            (folder / "imu.csv").write_text(phone_log(seconds))
            shutil.copy(folder / "imu.csv", folder / "rover.obs")
        costs.append(cost(folder))
    work, memory = costs[2] / costs[1]
    assert 3 < work < 11  # under ten, as some of the work is the same for any length
    assert memory < 1.3
