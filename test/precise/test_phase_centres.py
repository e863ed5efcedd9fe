"""Receivers' phase centres, against a closed form and RTKLIB."""

import gzip

import numpy as np
import pytest
from support.products import antex, antex_entry

from tcnav_ros.formats.products.antex import read_antex
from tcnav_ros.gnss.ephemerides import BANDS, PRNS
from tcnav_ros.gnss.ranges import RANGE
from tcnav_ros.precise.phase_centres import ReceiverAntenna
from tcnav_ros.signals import Constellation


def excess(antenna, constellation, band, azimuth, elevation):
    ranges = np.zeros(1, RANGE)
    ranges["satellite"] = constellation * PRNS + 1
    ranges["key"] = ranges["satellite"] * BANDS + band
    ranges["azimuth"], ranges["elevation"] = np.radians(azimuth), np.radians(elevation)
    antenna.correct(ranges)
    assert ranges["phase"] == ranges["pseudorange"]
    return -ranges["phase"][0]


def test_offsets_shorten_the_range_and_variations_lengthen_it(tmp_path, log):
    bands = {
        "G01": ((0, 10, 100), lambda azimuth, zenith: zenith / 10 + azimuth / 90),
        "G02": ((0, 0, 50), lambda *_: 0),
    }
    (tmp_path / "a").write_text(antex(antex_entry("ACME", "", bands, azimuth_step=90)))
    antenna = ReceiverAntenna(read_antex(tmp_path / "a", log, ["ACME"]).receiver("ACME", log))
    expected = -0.1 * 0.5 - 0.01 * np.sin(np.radians(45)) * np.cos(np.radians(30)) + 0.006 + 0.0005
    assert excess(antenna, Constellation.GPS, 1, 45, 30) == pytest.approx(expected)
    # Bands that were not calibrated take the nearest frequency's.
    assert excess(antenna, Constellation.BEIDOU, 2, 45, 30) == pytest.approx(expected)
    assert excess(antenna, Constellation.GALILEO, 5, 0, 90) == pytest.approx(-0.05)


def test_a_real_antenna_agrees_with_rtklib(shared, tmp_path, log):
    from support.rtklib import lib, values, vector

    name, path = "LEIAR25.R3      LEIT", shared / "campaigns/sp3-wettzell/antennas.atx.gz"
    antenna = ReceiverAntenna(read_antex(path, log, [name]).receiver(name, log))
    (tmp_path / "a.atx").write_bytes(gzip.decompress(path.read_bytes()))
    known = lib.pcvs_t()
    assert lib.readpcv(str(tmp_path / "a.atx"), known)
    theirs = known.pcv[known.n - 1]
    for elevation in range(10, 91, 7):
        # RTKLIB has only the mean over azimuths.
        ours, others = [], []
        for azimuth in range(0, 360, 15):
            found = vector([0] * 8)
            lib.antmodel(theirs, vector([0] * 3), vector(np.radians([azimuth, elevation])), 1, found)
            others.append(values(found, 2))
            ours.append([excess(antenna, Constellation.GPS, band, azimuth, elevation) for band in (1, 2)])
        assert np.mean(ours, axis=0) == pytest.approx(np.mean(others, axis=0), abs=1e-4)
        assert np.abs(np.subtract(ours, others)).max() < 2e-3
