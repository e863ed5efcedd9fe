"""Which of a folder's loose files take which role."""

import gzip
from dataclasses import replace

import pytest
import yaml
from support.checks import checked, linked
from support.receivers import RAWX, frame

from tcnav_ros.cli.main import main
from tcnav_ros.formats.receiver.framing import Framer, Protocol
from tcnav_ros.simulation import SCENARIOS, simulate


@pytest.fixture(scope="module")
def drive():
    return simulate(replace(SCENARIOS["open-sky"], duration=15, start="driving", imu_rate=10))


@pytest.fixture(scope="module")
def original(drive, tmp_path_factory):
    return drive.write(tmp_path_factory.mktemp("drive")).parent


@pytest.fixture
def folder(original, tmp_path):
    return linked(original, tmp_path / "loose", leave_out=["campaign.yaml", "reference.csv", "imu.csv"])


def write_table(path, drive, header, row):
    """`row` is formatted with the true `lat`, `lon` and `height` of each second."""
    track = drive.reference()
    lines = [
        f"{round(time * 1000)},"
        + row.format(lat=lat * 57.29577951308232, lon=lon * 57.29577951308232, height=height)
        for time, (lat, lon, height) in zip(track.time, track.geodetic, strict=True)
    ]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([f"millisSinceGpsEpoch,{header}", *lines, ""]))


def drafted(capsys, folder):
    text = checked(capsys, folder, "--no-write")[1]["draft"]["text"]
    return yaml.safe_load(text), text


def test_a_track_with_a_speed_is_the_reference_and_no_wheel(drive, folder, capsys):
    write_table(
        folder / "a.csv",
        drive,
        "latDeg,lngDeg,heightAboveWgs84EllipsoidM,speedMps",
        "{lat},{lon},{height},11",
    )
    draft, _ = drafted(capsys, folder)
    assert draft["reference"] == {"file": "a.csv"} and "wheel" not in draft


@pytest.mark.parametrize(
    ("name", "header", "row", "reason"),
    [
        ("a.csv", "lat,lon,hoehe,speed", "{lat},{lon},{height},11", "no column for height_m"),
        ("a.csv", "easting,northing,heading", "394000,4990000,28", "it holds positions"),
        ("gt_pose.csv", "x,y,z,qx,qy,qz,qw", "{height},0,0,0,0,0,1", "its name says that it is a reference"),
        ("groundtruth/data.csv", "speed", "11.0", "its name says that it is a reference"),
    ],
)
def test_what_may_be_a_reference_is_never_a_sensor(drive, folder, capsys, name, header, row, reason):
    write_table(folder / name, drive, header, row)
    draft, text = drafted(capsys, folder)
    assert set(draft) == {"platform", "gnss"}
    assert f"# Left out: {name}" in text and reason in text


def test_a_name_that_only_has_ref_inside_a_word_is_still_a_sensors(drive, folder, capsys):
    write_table(folder / "firefly.csv", drive, "speed", "11.0")
    assert drafted(capsys, folder)[0]["wheel"]["file"] == "firefly.csv"


def test_an_imus_table_with_positions_is_drafted_with_a_remark(drive, folder, capsys):
    write_table(folder / "ins.csv", drive, "ax,ay,az,gx,gy,gz,lat,lon", "0.1,0,9.8,0,0,0,{lat},{lon}")
    draft, text = drafted(capsys, folder)
    assert draft["imu"]["file"] == "ins.csv" and "it holds positions too" in text


def test_fixes_with_no_height_are_drafted_as_fixes_alone(drive, tmp_path, capsys):
    write_table(tmp_path / "gps.csv", drive, "lat,lon,speed", "{lat},{lon},11")
    draft, text = drafted(capsys, tmp_path)
    assert draft["gnss"] == {"fixes": "gps.csv"} and "wheel" not in draft and "Left out" not in text


@pytest.mark.slow
@pytest.mark.parametrize(("other", "is_base"), [("base.ubx", True), ("other.ubx", False)])
def test_a_second_log_with_no_position_lends_its_ephemerides(shared, tmp_path, capsys, other, is_base):
    """Both logs are cut from one of a receiver at rest, so only its name can make the second a base."""
    log = next((shared / "formats/ubx-with-rinex").glob("*.ubx.gz"))
    messages = Framer(lambda what, count: None).feed(gzip.decompress(log.read_bytes())[:250_000])
    frames = [
        frame(each.number.to_bytes(2, "big"), each.payload)
        for each in messages
        if each.protocol is Protocol.UBX
    ]
    measurements = [each for each in frames if each[2:4] == RAWX]
    (folder := tmp_path / "logs").mkdir()
    (folder / "rover.ubx").write_bytes(b"".join(measurements))
    (folder / other).write_bytes(b"".join(each for each in frames if each not in measurements[-20:]))

    draft = yaml.safe_load(checked(capsys, folder)[1]["draft"]["text"])

    assert draft["gnss"] == {"observations": ["rover.ubx"], **({} if is_base else {"navigation": [other]})}
    assert draft.get("base") == ({"observations": [other], "position": "average"} if is_base else None)
    assert main(["run", str(folder), "--out", str(tmp_path / "out"), "--no-report"]) == 0
