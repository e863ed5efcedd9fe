"""Broadcast orbits and clocks against RTKLIB's, on real navigation files."""

import gzip

import numpy as np
import pytest
from support import rtklib

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.rinex import read_navigation
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.frames.gpstime import WEEK
from tcnav_ros.gnss.orbits import satellite_state
from tcnav_ros.measurements import IonosphereTerms
from tcnav_ros.simulation import Scenario, simulate

FILES = (
    "formats/mosaic-rinex304/base.nav",
    "formats/esbc-rinex305-crx/ESBC00DNK_R_20201770000_01D_MN.rnx.gz",
    "campaigns/tokyo/brdc.nav",
)
GEOSTATIONARY = {1, 2, 3, 4, 5, 59, 60, 61, 62, 63}
KINDS = ("GPS", "GLONASS", "GALILEO", "BEIDOU", "BEIDOU geostationary", "QZSS")
METRES = np.array([1, 1, 1, SPEED_OF_LIGHT])


def kind_of(ephemeris):
    name = ephemeris.constellation.name
    return f"{name} geostationary" if name == "BEIDOU" and ephemeris.prn in GEOSTATIONARY else name


def records_of(path):
    """Pairs of our ephemeris and RTKLIB's, and what keeps RTKLIB's alive."""
    ours = [each for each in read_navigation(path, ReadLog()) if not isinstance(each, IonosphereTerms)]
    navigation = rtklib.read(path)[1]
    return rtklib.paired(ours, navigation), navigation


def differences(pairs):
    """The largest of position (m), clock (m), velocity (m/s) and clock drift (m/s)."""
    found = []
    for ours, theirs in pairs:
        reach = 1800 if kind_of(ours) == "GLONASS" else 7200
        for time in ours.toe + reach * np.array([-1, -0.375, 0, 0.625, 1]):
            position, velocity, bias, drift = satellite_state(ours, time)
            before, now, after = (rtklib.satellite(theirs, time, later) for later in (-0.125, 0, 0.125))
            value = ([*position, bias] - now) * METRES
            rate = ([*velocity, drift] - (after - before) / 0.25) * METRES
            found.append([np.linalg.norm(value[:3]), abs(value[3]), np.linalg.norm(rate[:3]), abs(rate[3])])
    return np.max(found, axis=0)


@pytest.fixture(scope="module")
def real(shared, tmp_path_factory):
    files = []
    for name in FILES:
        content, path = (shared / name).read_bytes(), tmp_path_factory.mktemp("orbits") / "plain.nav"
        path.write_bytes(gzip.decompress(content) if name.endswith(".gz") else content)
        files.append(records_of(path))
    return files


@pytest.mark.parametrize("kind", KINDS)
def test_real_satellites_are_within_a_centimetre_of_rtklibs(real, kind):
    pairs = []
    for records, _ in real:
        of_kind = [pair for pair in records if kind_of(pair[0]) == kind]
        pairs += of_kind[:: len(of_kind) // 40 + 1]
    assert len(pairs) >= 10
    assert (differences(pairs) < [0.01, 1e-3, 1e-4, 1e-6]).all(), differences(pairs)


def test_synthetic_orbits_agree_across_the_end_of_a_week(tmp_path):
    # BeiDou's week ends 14 s after that of GPS.
    scenario = Scenario(duration=60, start_tow=WEEK - 30, constellations="GRECJ", longitude=120, imu_rate=1)
    simulate(scenario).write(tmp_path)
    pairs, _navigation = records_of(tmp_path / "brdc.nav")
    assert {kind_of(ours) for ours, _ in pairs} >= set(KINDS) - {"BEIDOU geostationary"}
    assert (differences(pairs) < [0.01, 1e-3, 1e-4, 1e-6]).all(), differences(pairs)
