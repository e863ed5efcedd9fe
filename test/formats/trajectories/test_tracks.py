import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.tables import NEAR, WEEK_START, damaged, nmea

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.trajectories.tracks import read_track
from tcnav_ros.frames import geodesy

# Two synthetic epochs just south of the equator and west of Greenwich, where signs are easily lost.
TIMES = [WEEK_START + 364_518.0, WEEK_START + 364_518.5]  # 05:15:00 UTC on 2020-11-05
PLACES = np.array([[-0.5, -70.25, 120.5], [-0.51, -70.26, 121.0]])
GEODETIC = np.column_stack([np.radians(PLACES[:, :2]), PLACES[:, 2]])
XYZ = [",".join(f"{value:.4f}" for value in point) for point in geodesy.to_ecef(GEODETIC)]


GGA = [
    "GNGGA,051500.00,0030.0000,S,07015.0000,W,4,12,0.8,100.5,M,20.0,M,,",
    "GPGGA,051500.50,0030.6000,S,07015.6000,W,1,12,0.8,101.0,M,20.0,M,,",
]
RMC = "GNRMC,051500.50,A,0030.6000,S,07015.6000,W,0.0,0.0,051120,,,A"
REFERENCE = (
    "gps_week,gps_tow,latitude_deg,longitude_deg,height_m\n"
    "2130,364518.0,-0.5,-70.25,120.5\n2130,364518.5,-0.51,-70.26,121.0\n"
)
FORMS = {
    "reference.csv": REFERENCE,
    "european.csv": "Survey\n\n" + REFERENCE.replace(",", ";").replace(".", ",").upper(),
    "unsorted.csv": "ALT,Lon,Lat,UnixTimeMillis\n"
    "121,-70.26,-0.51,1604553300500\n120.5,-70.25,-0.5,1604553300000\n",
    "iso.csv": "time,lat,lon,alt\n2020-11-05T05:14:59Z,0,0,0\n"
    "2020-11-05T05:15:00Z,-0.5,-70.25,120.5\n2020-11-05T05:15:00.5Z,-0.51,-70.26,121\n",
    "two heights.csv": "week,tow,lat,lon,altitude,Ellipsoid Height (m)\n"
    "2130,364518.0,-0.5,-70.25,100.5,120.5\n2130,364518.5,-0.51,-70.26,101,121.0\n",
    "ecef.csv": "week,tow,ECEF X (m),ECEF Y (m),ECEF Z (m)\n"
    f"2130,364518.0,{XYZ[0]}\n2130,364518.5,{XYZ[1]}\n",
    "dms.txt": "% program : RTKPOST\n%  JST  latitude(d'\")  longitude(d'\")  height(m)  Q  ns\n"
    "2020/11/05 14:15:00.000  -0 30 00.0  -70 15 00.0  120.5  1  9\n"
    "2020/11/05 14:15:00.500  -0 30 36.0  -70 15 36.0  121.0  2  9\n2020/11/05 14:15:01.000  -0 30 3",
    "no header.pos": "2130 364518.0 -0.5 -70.25 120.5 1 9\n2130 364518.5 -0.51 -70.26 121.0 1 9\n",
    "explorer.txt": "  Week GPSTime  Latitude  Longitude H-Ell Q\n(weeks) (sec) (+/-D M S) (+/-D M S) (m)\n"
    "2130 364518.0 -0 30 00.00 -70 15 00.00 120.5 1\n2130 364518.5 -0 30 36.00 -70 15 36.00 121.0 1\n",
    "symbols.csv": "gps_week;gps_tow;lat;lon;alt\n2130;364518,0;0°30′00″S;70°15'00,0\"W;120,5\n"
    "2130;364518,5;S 0 30,6;-70:15:36;121,0\n",
    "hemispheres.csv": "week,tow,lat,N/S,lon,E/W,height (ft)\n"
    "2130,364518.0,0.5,S,70.25,W,395.3412\n2130,364518.5,0.51,S,70.26,W,396.9816\n",
    "undulation.csv": "week,tow,lat,lon,Altitude (MSL),undulation\n"
    "2130,364518.0,-0.5,-70.25,100.5,20\n2130,364518.5,-0.51,-70.26,101,20\n",
    "pvt.csv": "year,month,day,hour,min,sec,nano,lon,lat,hMSL,height,ns\n"
    "2020,11,5,5,15,0,0,-70.25,-0.5,100.5,120.5,9\n2020,11,5,5,15,1,-500000000,-70.26,-0.51,101,121,9\n",
    "rmc.nmea": nmea("GPGGA,051459.00,,,,,0,00,99.9,,,,,,", *GGA, RMC),
    "zda.log": nmea("GPZDA,051459.00,05,11,2020,00,00", *GGA),
    "android.txt": "".join(f"NMEA,{nmea(body).strip()},1604553300000\n" for body in [RMC, *GGA]),
}


@pytest.fixture
def read(tmp_path):
    def read(content, name="track.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_track(tmp_path / name, **options)

    return read


def assert_is_the_track(track):
    assert track.time.tolist() == TIMES
    np.testing.assert_allclose(geodesy.to_ecef(track.geodetic), geodesy.to_ecef(GEODETIC), rtol=0, atol=1e-3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_same_track(read, name, encoding):
    assert_is_the_track(read(FORMS[name].encode(encoding), name))


def test_a_missing_week_or_date_comes_from_the_drive(read):
    no_week = REFERENCE.replace("gps_week,", "").replace("2130,", "")
    for content in (no_week, REFERENCE.replace("2130", "82"), nmea(*GGA)):
        assert_is_the_track(read(content, near=NEAR))
    for content, cause in ((no_week, "no gps_week"), (nmea(*GGA), "no RMC or ZDA")):
        with pytest.raises(InputError, match=cause):
            read(content)


def test_columns_and_time_scale_can_be_declared(read):
    content = "s,B,L,H\n364500.0,-0.5,-70.25,120.5\n364500.5,-0.51,-70.26,121.0\n"
    assert_is_the_track(
        read(content, near=NEAR, time="utc_tow", columns={"time": "s", "lat": "B", "lon": "L"})
    )


def test_attitude_is_read_where_it_is_known(read):
    lines = zip(
        REFERENCE.split(), [",roll_deg,pitch_deg,heading_deg\n", ",1,2,\n", ",1,2,270\n"], strict=True
    )
    attitude = read("".join(line + more for line, more in lines)).attitude
    np.testing.assert_allclose(np.degrees(attitude), [[1, 2, np.nan], [1, 2, 270]])
    assert read(REFERENCE).attitude is None


def test_a_heading_needs_no_roll_or_pitch(read):
    lines = zip(REFERENCE.split(), [",heading\n", ",90\n", ",91\n"], strict=True)
    attitude = read("".join(line + more for line, more in lines)).attitude
    np.testing.assert_allclose(np.degrees(attitude), [[np.nan, np.nan, 90], [np.nan, np.nan, 91]])


@pytest.mark.parametrize(
    "name", ["msl_height", "alt_msl", "H-MSL", "Orthometric Height (m)", "Height above sea level"]
)
def test_heights_above_sea_level_are_questioned_until_the_geoid_is_given(read, name):
    content = REFERENCE.replace("height_m", name).replace(",12", ",10")
    assert "above sea level" in read(content).warnings[0]
    assert_is_the_track(track := read(content, geoid_height=20))
    assert not track.warnings


def test_nmea_runs_on_past_midnight(read):
    late, early = GGA[0].replace("051500", "235959"), GGA[0].replace("051500", "000001")
    track = read(nmea(late, early, RMC.replace("051500.50", "000001.00")))
    assert (track.time - WEEK_START - 4 * 86_400 - 18).tolist() == [-1, 1]


def test_a_sentence_with_a_bad_or_lost_checksum_is_counted_and_not_used(read):
    log = ReadLog()
    other = nmea(GGA[0].replace("051500", "051502"))
    assert_is_the_track(read(nmea(*GGA, RMC) + other.replace("0030", "0130") + other[:-12], log=log))
    assert log.skipped == {"track.csv: sentences with a bad checksum": 2}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (REFERENCE.replace("-0.51", "139.5"), "line 3: latitude 139.5"),
        (REFERENCE.replace("height_m", "depth"), "no column for height_m"),
        (nmea(RMC), "no GGA"),
        ("%  GPST  e-baseline(m) n-baseline(m) u-baseline(m) Q ns\n2130 1.0 1.0 2.0 3.0 1 9\n", "ref pos"),
        ("%  GPST  latitude(deg) longitude(deg) height(m) Q ns\n", "no positions"),
    ],
)
def test_an_unusable_track_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=f"track.csv.*{cause}"):
        read(content)


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB is not installed")
def test_every_output_form_of_rtklib_gives_one_track(shared, tmp_path):
    station = shared / "formats/geonet-rinex210/07590920.05o"
    # The station is its own base, declared some metres away so that the baselines are not zero.
    files = [station, shutil.copy(station, tmp_path / "base.05o"), station.with_suffix(".05n")]
    options = "-p 1 -f 1 -ti 600 -r -3976215 3382370 3652519"
    tracks = []
    for number, form in enumerate(["", "-t -u -g", "-e -s ,", "-t -s ;", "-u", "-a", "-a -g", "-n"]):
        out = tmp_path / f"{number}.txt"
        command = ["rnx2rtkp", *options.split(), *form.split(), "-o", out, *files]
        subprocess.run(command, check=True, capture_output=True)
        tracks.append(read_track(out))
    first = np.loadtxt(tmp_path / "0.txt", comments="%")
    for track in tracks:
        np.testing.assert_allclose(track.time, first[:, 0] * 604_800 + first[:, 1], rtol=0, atol=0.006)
        np.testing.assert_allclose(np.degrees(track.geodetic[:, :2]), first[:, 2:4], rtol=0, atol=2e-8)
        np.testing.assert_allclose(track.geodetic[:, 2], first[:, 4], rtol=0, atol=0.002)


@settings(derandomize=True, max_examples=400, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(list(FORMS)).flatmap(lambda name: st.tuples(st.just(name), damaged(FORMS[name].encode())))
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_track_gives_ordered_finite_positions_or_a_clear_error(read, case):
    name, content = case
    try:
        track = read(content, name, near=NEAR)
    except InputError as error:
        assert name in str(error)
    else:
        assert np.all(np.diff(track.time) > 0)
        assert np.isfinite(track.time).all() and np.isfinite(track.geodetic).all()


def test_googles_ground_truth_is_read_unedited(shared):
    track = read_track(shared / "formats/android-gnsslogger/2023_ground_truth.csv")
    assert track.time[0] == 1_694_113_198 - 315_964_800 + 18
    assert track.geodetic[0] == pytest.approx([*np.radians([37.692231, -122.0884199]), 20.97363028])


def track_of(tmp_path, text, **options):
    (tmp_path / "reference.csv").write_text(text)
    return read_track(tmp_path / "reference.csv", near=NEAR, **options)


@pytest.mark.parametrize(
    "name", ["heightAboveWgs84EllipsoidM", "height_above_ellipsoid", "WGS84 Altitude (m)", "alt_hae", "h_ell"]
)
def test_a_height_that_names_the_ellipsoid_is_read_as_that(tmp_path, name):
    track = track_of(tmp_path, REFERENCE.replace("height_m", name))
    assert track.geodetic == pytest.approx(GEODETIC) and track.states_ellipsoid


def test_a_plain_height_is_known_to_be_ellipsoidal_only_if_the_campaign_gives_the_geoid(tmp_path):
    assert not track_of(tmp_path, REFERENCE).states_ellipsoid
    assert track_of(tmp_path, REFERENCE, geoid_height=0).states_ellipsoid


def test_rows_that_are_left_out_are_counted_where_there_is_no_log(tmp_path):
    track = track_of(tmp_path, REFERENCE + "2130,,-0.52,-70.27,121\n,,-0.53,-70.28,121\n2130,364520,0,0,0\n")
    assert track.warnings == (
        "reference.csv: rows that lack a value: 2 skipped",
        "reference.csv: rows with no fix: 1 skipped",
    )


@pytest.mark.parametrize("times", ['2130,"364,{}"', '"2,130","364,{}"', '"2,130","364,{}.0"', "2130;364,{}"])
def test_thousands_commas_in_times_are_read(tmp_path, times):
    mark = ";" if ";" in times else ","
    rows = [times.format(518 + n) + ",-0.5,-70.25,120.5\n".replace(",", mark) for n in range(3)]
    track = track_of(tmp_path, "week,tow,lat,lon,height\n".replace(",", mark) + "".join(rows))
    assert track.time.tolist() == [TIMES[0] + n for n in range(3)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2130,364,{}.0,-0.5,-70.25,120.5", "thousands commas split it"),
        ("2130,364,{},-0.5,-70.25,120.5", "thousands commas split it"),
        ("2130;364.{};-0,5;-70,25;120,5", "decimal mark or a thousands separator"),
        ("2130;364,{};-1;-70;120", "decimal mark or a thousands separator"),
    ],
)
def test_thousands_marks_that_cannot_be_read_are_named_as_the_cause(tmp_path, row, cause):
    header = "week,tow,lat,lon,height\n".replace(",", ";" if ";" in row else ",")
    with pytest.raises(InputError, match=cause):
        track_of(tmp_path, header + "".join(row.format(518 + n) + "\n" for n in range(9)))


def test_times_with_three_decimals_follow_the_tables_decimal_comma(tmp_path):
    rows = "".join(f"2130;518,{n}25;-0,5;-70,25;120,5\n" for n in range(3))
    time = track_of(tmp_path, "week;tow;lat;lon;height\n" + rows).time
    assert time - WEEK_START == pytest.approx([518.025, 518.125, 518.225], abs=1e-6)


@pytest.mark.parametrize("case", [str, str.upper, str.lower])
def test_a_unit_that_ends_a_name_is_read_in_any_letter_case(tmp_path, case):
    header = case("millisSinceGpsEpoch,latDeg,lngDeg,heightAboveWgs84EllipsoidMm")
    track = track_of(tmp_path, f"{header}\n{TIMES[0] * 1000:.0f},-0.5,-70.25,120500\n")
    assert track.time.tolist() == TIMES[:1] and track.geodetic == pytest.approx(GEODETIC[:1])
