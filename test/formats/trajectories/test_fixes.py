"""A receiver's finished fixes, with what each form says of their quality."""

import math
import shutil
import subprocess

import numpy as np
import pytest
from support.tables import NEAR, WEEK_START, nmea

from tcnav_ros.formats.trajectories.fixes import position_fixes
from tcnav_ros.formats.trajectories.tracks import read_track
from tcnav_ros.signals import Carrier


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "fixes.txt").write_text(text)
        return list(position_fixes(read_track(tmp_path / "fixes.txt", near=NEAR, as_fixes=True, **options)))

    return read


def test_a_pos_file_gives_signed_covariances_velocity_and_state(read):
    rest = "9 0.1 0.2 0.3 -0.1 0.05 0.02 1.0 9.9 1.0 2.0 3.0 0.4 0.5 0.6 0 0 0"
    rows = "".join(f"2130 36451{n}.0 35.0 139.0 40.0 {quality} {rest}\n" for n, quality in enumerate("1257"))
    fixes = read("%  GPST latitude(deg) longitude(deg) height(m) Q ns\n" + rows, time_offset=0.5)
    assert [each.carrier for each in fixes] == [Carrier.FIXED, Carrier.FLOAT, Carrier.NONE]
    assert (fixes[0].time, fixes[0].velocity_enu) == (WEEK_START + 364_510.5, (2, 1, 3))
    expected = [[0.04, -0.01, 0.0025], [-0.01, 0.01, 0.0004], [0.0025, 0.0004, 0.09]]
    np.testing.assert_allclose(fixes[0].covariance_enu, expected)
    np.testing.assert_allclose(fixes[0].velocity_covariance_enu, np.diag([0.25, 0.16, 0.36]))


@pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="RTKLIB is not installed")
def test_each_of_rtklibs_frames_gives_one_covariance(shared, tmp_path):
    station = shared / "formats/geonet-rinex210/07590920.05o"
    files = [station, shutil.copy(station, tmp_path / "base.05o"), station.with_suffix(".05n")]
    found = []
    for form in ("", "-e", "-a"):
        options = f"-p 1 -f 1 -ti 1800 -r -3976215 3382370 3652519 {form} -o".split()
        subprocess.run(["rnx2rtkp", *options, tmp_path / "out.pos", *files], check=True, capture_output=True)
        found.append(read_track(tmp_path / "out.pos", as_fixes=True).covariance_enu)
    assert abs(found[0][0, 0, 2]) > 0.01
    np.testing.assert_allclose(found[1:], [found[0]] * 2, atol=2e-3)


def test_nmea_gives_what_its_sentences_of_one_time_say(read):
    gga = "GNGGA,05150{}.10,3500.0000,N,13900.0000,E,{},12,0.8,3.5,M,36.5,M,1.0,0000"
    fixed, floating, single = read(
        nmea(
            "GNRMC,051500.10,A,3500.0000,N,13900.0000,E,10.0,90.0,051120,,,R",
            gga.format(0, 4),
            "GNGST,051500.10,1.0,0.3,0.2,10.0,0.01,0.02,0.03",
            gga.format(1, 5),
            "GNVTG,180.0,T,,M,1.0,N,1.852,K,D",
            "GNRMC,051502.10,A,3500.0000,N,13900.0000,E,0.5,,051120,,,A",
            gga.format(2, 1),
            gga.format(3, 6),
        )
    )
    assert [fixed.carrier, floating.carrier, single.carrier] == [Carrier.FIXED, Carrier.FLOAT, Carrier.NONE]
    np.testing.assert_allclose(fixed.covariance_enu, np.diag([0.02, 0.01, 0.03]) ** 2)
    np.testing.assert_allclose(fixed.velocity_enu, [5.14444, 0, math.nan], atol=1e-5)
    np.testing.assert_allclose(floating.velocity_enu, [0, -0.51444, math.nan], atol=1e-5)
    assert floating.covariance_enu is None and single.velocity_enu is None


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("sd_east_m,sd_north_m,sd_up_m,ve_mps,vn_mps,vu_mps,carrier", "0.1,0.1,0.2,1,2,3,fixed"),
        ("hAcc (mm),vAcc (mm),velN (mm/s),velE (mm/s),velD (mm/s),carrSoln", "100,200,2000,1000,-3000,2"),
        ("lat_std,lon_std,East Velocity,North Velocity,Up Velocity,carrier", "0.1,0.1,1,2,3,RTK_FIXED"),
    ],
)
def test_a_table_gives_its_sigmas_velocity_and_state(read, header, cells):
    (fix,) = read(f"gps_tow,lat,lon,height,{header}\n364510,35,139,40,{cells}\n")
    np.testing.assert_allclose(fix.covariance_enu, np.diag([0.01, 0.01, 0.04]))
    assert (fix.velocity_enu, fix.carrier) == (pytest.approx((1, 2, 3)), Carrier.FIXED)


def test_a_bare_table_claims_nothing(read):
    (fix,) = read("gps_tow,lat,lon\n364510,35,139\n")
    assert math.isnan(fix.geodetic[2]) and (fix.covariance_enu, fix.velocity_enu, fix.carrier) == (None,) * 3


def test_an_echoed_navsatfix_topic_is_read(read):
    rows = (f"1604553300,{n}00000000,gps,2,1,35.0,139.0,40.0,1.0,0,0,0,2.0,0,0,0,3.0,2\n" for n in (1, 2))
    first, second = read("".join(rows))
    assert second.time - first.time == pytest.approx(0.1, abs=1e-6)
    np.testing.assert_allclose(first.covariance_enu, np.diag([1, 2, 3]))
