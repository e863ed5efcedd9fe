"""What is written reads back the same."""

from dataclasses import astuple

import numpy as np
import pytest
from support.drives import open_sky
from support.rinex import QUANTITIES

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.rinex import read_navigation, read_observations, write_navigation, write_observations


@pytest.fixture(scope="module")
def drive():
    return open_sky(duration=2, gnss_rate=5, constellations="GRECJ", second_band=True, carrier_phase=True)


def test_observations_come_back_to_the_printed_precision(drive, tmp_path):
    written = list(drive.gnss_epochs())
    write_observations(tmp_path / "rover.obs", written, comment="synthetic, née " * 9)
    for before, after in zip(written, read_observations(tmp_path / "rover.obs", ReadLog()), strict=True):
        assert after.time == before.time
        names = ["constellation", "prn", "band", "attribute", "channel", "lock"]
        old, new = (np.sort(epoch.signals, order=names) for epoch in (before, after))
        assert new[names].tolist() == old[names].tolist()
        for quantity in QUANTITIES:
            assert new[quantity] == pytest.approx(old[quantity], abs=1e-3, nan_ok=True)


def test_real_navigation_data_comes_back_unchanged(shared, tmp_path):
    written = list(read_navigation(shared / "formats/mosaic-rinex304/base.nav", ReadLog()))
    write_navigation(tmp_path / "brdc.nav", written)
    again = list(read_navigation(tmp_path / "brdc.nav", ReadLog()))
    assert list(map(astuple, again)) == list(map(astuple, written))
