"""Real files, read by us and by RTKLIB."""

import gzip

import numpy as np
import pytest
from support.rinex import table

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.rinex import read_navigation, read_observations
from tcnav_ros.measurements import GlonassEphemeris, KeplerEphemeris

rtklib = pytest.importorskip("pyrtklib")

ORBIT = {
    "af0": "f0", "af1": "f1", "af2": "f2", "eccentricity": "e", "i0": "i0", "omega0": "OMG0", "omega": "omg",
    "m0": "M0", "delta_n": "deln", "omega_dot": "OMGd", "idot": "idot", "cuc": "cuc", "cus": "cus",
    "crc": "crc", "crs": "crs", "cic": "cic", "cis": "cis", "health": "svh", "iode": "iode",
}  # fmt: skip


def as_version_3(navigation):
    """RTKLIB 2.4.3 predates RINEX 4, whose legacy records are those of RINEX 3 under a title."""
    header, *records = navigation.split(b"> ")
    lengths = {b"LNAV": 8, b"INAV": 8, b"FNAV": 8, b"FDMA": 4}
    kept = [each.splitlines(keepends=True)[1 : 1 + lengths.get(each.split()[2], 0)] for each in records]
    return b"     3.04" + header[9:] + b"".join(map(b"".join, kept))


def read_by_rtklib(path, folder):
    """RTKLIB is given plain RINEX, as it unpacks with outside programs."""
    content = path.read_bytes()
    if path.suffix == ".gz":
        content = gzip.decompress(content)
    if path.suffix in (".Z", ".21d"):
        content = pytest.importorskip("hatanaka").decompress(content)
    if content.startswith(b"     4."):
        content = as_version_3(content)
    (folder / "plain.rnx").write_bytes(content)
    observations, navigation = rtklib.obs_t(), rtklib.nav_t()
    assert rtklib.readrnx(str(folder / "plain.rnx"), 1, "", observations, navigation, rtklib.sta_t()) == 1
    return observations, navigation


def gps_time(time):
    return time.time - 315_964_800 + time.sec


def name_of(number):
    prn = rtklib.Arr1Dint(1)
    letter = "GSREJCI"[rtklib.satsys(number, prn).bit_length() - 1]
    offset = {"S": 100, "J": 192}.get(letter, 0)
    return f"{letter}{prn[0] - offset:02d}"


@pytest.mark.parametrize(
    "name",
    [
        "geonet-rinex210/07590920.05o",
        "eijs-rinex211-crx/eijs0010.21d",
        "rinex2-misc/ac660270.18o.Z",
        "static-reach-vn310/reach-m2-01_raw_202306291111.23O",
        "mosaic-rinex304/base.obs",
        "ubx-with-rinex/16dBatt_no_interference_coldstart.obs.gz",
    ],
)
def test_observations_equal_rtklibs(shared, tmp_path, name):
    path, log = shared / "formats" / name, ReadLog()
    theirs, _ = read_by_rtklib(path, tmp_path)
    epochs = list(read_observations(path, log))
    times = np.array([epoch.time for epoch in epochs])
    compared = 0
    for index in range(0, theirs.n, theirs.n // 150):
        data = theirs.data[index]
        epoch = epochs[np.argmin(np.abs(times - gps_time(data.time)))]
        assert epoch.time == pytest.approx(gps_time(data.time), abs=1e-6)
        ours = [row for row in table([epoch]) if row[1] == name_of(data.sat)]
        for band in range(rtklib.NFREQ):
            code = rtklib.code2obs(data.code[band])
            values = data.P[band], data.L[band], data.D[band], data.SNR[band] / 1000
            for place, value in enumerate(values if data.P[band] else (), start=3):
                # RINEX 2 does not say which code a band's phase belongs to.
                found = [row[place] for row in ours if row[2] == code or (place > 3 and row[2][0] == code[0])]
                assert not value or any(each == pytest.approx(value, abs=6e-4) for each in found), (
                    code,
                    ours,
                )
                compared += bool(value)
    assert compared > 400
    assert sum(len({row[1] for row in table([epoch])}) for epoch in epochs[:5]) >= sum(
        gps_time(theirs.data[index].time) < epochs[5].time - 1e-3 for index in range(min(theirs.n, 400))
    )
    assert not log.warnings


@pytest.mark.parametrize(
    "name",
    [
        "geonet-rinex210/07590920.05n",
        "eijs-rinex211-crx/cbw10010.21n.gz",
        "eijs-rinex211-crx/dlf10010.21g",
        "rinex2-misc/ab422100.18n",
        "rinex2-misc/p1462100.18g",
        "static-reach-vn310/reach-m2-01_raw_202306291111.nav",
        "mosaic-rinex304/base.nav",
        "rinex402-nav/233h_rnx.nav",
        "esbc-rinex305-crx/ESBC00DNK_R_20201770000_01D_MN.rnx.gz",
    ],
)
def test_ephemerides_equal_rtklibs(shared, tmp_path, name):
    path, log = shared / "formats" / name, ReadLog()
    _, theirs = read_by_rtklib(path, tmp_path)
    ours = list(read_navigation(path, log))
    kepler = [each for each in ours if isinstance(each, KeplerEphemeris) and each.message[:2] != "CN"]
    glonass = [each for each in ours if isinstance(each, GlonassEphemeris)]
    assert (len(kepler), len(glonass), log.warnings) == (theirs.n, theirs.ng, [])
    for index, each in enumerate(kepler):
        other = theirs.eph[index]
        assert f"{each.constellation.letter}{each.prn:02d}" == name_of(other.sat)
        assert (each.toc, each.toe, each.tgd1) == (gps_time(other.toc), gps_time(other.toe), other.tgd[0])
        assert [getattr(each, key) for key in ORBIT] == [getattr(other, key) for key in ORBIT.values()]
        assert each.sqrt_a * each.sqrt_a == other.A
    for index, each in enumerate(glonass):
        other = theirs.geph[index]
        assert (f"R{each.prn:02d}", each.toe) == (name_of(other.sat), gps_time(other.toe))
        assert (each.channel, each.health) == (other.frq, other.svh)
        assert (each.clock_bias, each.clock_drift) == (-other.taun, other.gamn)
        vectors = [vector[axis] for vector in (other.pos, other.vel, other.acc) for axis in range(3)]
        assert [*each.position, *each.velocity, *each.acceleration] == vectors
