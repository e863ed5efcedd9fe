"""Every public sample is read, or refused with the true reason. The counts are those of each SOURCE.md."""

from collections import Counter

import pytest

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.gnss_files import navigation_data
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.measurements import GnssEpoch, IonosphereTerms

EPOCHS = {
    "2023_gnss_log.txt": 5,
    "2023_device_gnss.csv": 5,
    "eijs0010.21d": 79,
    "ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz": 2880,
    "07590920.05o": 120,
    "base.obs": 301,
    "ac660270.18o.Z": 23,
    "reach-m2-01_raw_202306291111.23O": 610,
    "16dBatt_no_interference_coldstart.obs.gz": 2072,
    "16dBatt_no_interference_coldstart.ubx.gz": 562,  # as in RTKLIB's RINEX of it
    "nhm.ubx": 114,
    "pygpsdata_testobsnavdata.log": 75,
}
EPHEMERIDES = {
    "cbw10010.21n.gz": {"G": 187},
    "dlf10010.21g": {"R": 7},
    "ESBC00DNK_R_20201770000_01D_MN.rnx.gz": {"C": 357, "E": 1602, "G": 257, "J": 15, "R": 510},
    "07590920.05n": {"G": 162},
    "base.nav": {"G": 13, "R": 19, "E": 67, "C": 32, "J": 3},
    "ab422100.18n": {"G": 206},
    "p1462100.18g": {"R": 154},
    "ceda2100.18e": {"E": 29},
    "233h_rnx.nav": {"E": 204, "G": 46, "J": 20, "R": 32, "C": 51},
    "reach-m2-01_raw_202306291111.nav": {"R": 10, "C": 8, "G": 11, "E": 15},
    "16dBatt_no_interference_coldstart.nav.gz": {"E": 29, "G": 9},
}
NO_RECORDINGS = {
    "bestpos.db3": "no raw GNSS observations",
    "ins2.bag": "no raw GNSS observations",
    "2023_ground_truth.csv": "this is a table",
    "vn310-imu.csv": "this is a table",
    "base_position.txt": "not a campaign",
    **dict.fromkeys(EPHEMERIDES, "this is a RINEX navigation file"),
}


@pytest.fixture
def samples(shared):
    return {path.name: path for path in (shared / "formats").glob("*/*")}


@pytest.mark.parametrize("name", EPOCHS)
def test_every_epoch_is_read(samples, name):
    log = ReadLog()
    measurements = open_recording(samples[name], strict=False).measurements(log)
    assert sum(isinstance(each, GnssEpoch) for each in measurements) == EPOCHS[name]
    assert all("no ephemeris" in warning for warning in log.warnings)


@pytest.mark.parametrize("name", EPHEMERIDES)
def test_every_ephemeris_of_a_kind_that_is_used_is_read(samples, name):
    log = ReadLog()
    found = [each for each in navigation_data([samples[name]], log) if not isinstance(each, IonosphereTerms)]
    assert Counter(each.constellation.letter for each in found) == EPHEMERIDES[name]
    assert not log.warnings


@pytest.mark.parametrize("name", NO_RECORDINGS)
def test_what_is_no_recording_is_refused_for_what_it_is(samples, name):
    with pytest.raises(InputError, match=f"{name}.*{NO_RECORDINGS[name]}"):
        list(open_recording(samples[name]).measurements(ReadLog()))
