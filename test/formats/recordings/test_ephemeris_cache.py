import dataclasses
import random
import zlib

import numpy as np
import pytest

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings import ephemeris_cache
from tcnav_ros.formats.recordings.ephemeris_cache import load_cache, save_cache
from tcnav_ros.measurements import GlonassEphemeris, IonosphereTerms, KeplerEphemeris
from tcnav_ros.signals import Constellation

KEPLER = KeplerEphemeris(
    Constellation.GALILEO, 7, 1.4e9, 1.4e9, *(1 / n for n in range(3, 21)), message="INAV"
)
GLONASS = GlonassEphemeris(3, 1.4e9 + 18, (1e7, 2e7, 0.1), (1.0, 2.0, 3.0), (0.0, 1e-6, 0.0), 1e-5, 0.0, -7)
TERMS = IonosphereTerms(Constellation.GPS, (1e-8, 2e-8, 0.0, 0.0), (9e4, 0.0, 0.0, -1e5))
DATA = [KEPLER, GLONASS, TERMS]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "new folder" / "ephemerides"


def test_what_is_saved_comes_back_exactly(path):
    save_cache(
        path, [dataclasses.replace(KEPLER, prn=np.uint8(7), af0=np.float64(KEPLER.af0)), GLONASS, TERMS]
    )
    assert load_cache(path) == DATA
    assert load_cache(path)[0].constellation is Constellation.GALILEO


def test_inter_signal_corrections_come_back_and_a_cache_without_them_opens(path):
    civil = dataclasses.replace(KEPLER, isc=(("5Q", 2e-9),))
    save_cache(path, [civil])
    assert load_cache(path) == [civil]
    body = path.read_bytes().partition(b"\n")[2].replace(b', "isc": [["5Q", 2e-09]]', b"")
    path.write_bytes(b"tcnav-ephemeris-cache 1 %08x\n" % zlib.crc32(body) + body)
    assert b"isc" not in body and load_cache(path) == [KEPLER]


def test_a_missing_cache_is_empty_and_loading_writes_nothing(path):
    log = ReadLog()
    assert (load_cache(path, log), log.warnings, path.parent.exists()) == ([], [], False)


def test_only_the_newest_issues_of_each_message_are_kept(path):
    issues = [dataclasses.replace(KEPLER, toe=1.4e9 + 600 * n) for n in (3, 1, 4, 2, 4)]
    other = dataclasses.replace(KEPLER, message="FNAV")
    save_cache(path, [dataclasses.replace(TERMS, beta=(0, 0, 0, 0)), *issues, other, TERMS])
    assert load_cache(path) == [other, issues[0], issues[2], TERMS]


def test_the_size_is_bounded_whatever_is_saved(path):
    save_cache(path, (dataclasses.replace(KEPLER, message=str(n)) for n in range(2500)))
    assert len(load_cache(path)) == ephemeris_cache.MAX_RECORDS


def test_a_mutated_or_truncated_cache_is_ignored_with_a_warning(path):
    save_cache(path, DATA)
    clean, rng = path.read_bytes(), random.Random(0)
    for _ in range(200):
        spoilt, place, log = bytearray(clean), rng.randrange(len(clean)), ReadLog()
        spoilt[place] ^= 1 << rng.randrange(8)
        path.write_bytes(rng.choice([spoilt, clean[:place]]))
        assert load_cache(path, log) == []
        assert str(path) in log.warnings[0]


def test_another_version_is_named_and_not_read(path):
    save_cache(path, DATA)
    path.write_bytes(path.read_bytes().replace(b"cache 1 ", b"cache 2 "))
    log = ReadLog()
    assert load_cache(path, log) == []
    assert "another version" in log.warnings[0]


def test_a_failed_save_leaves_the_earlier_cache(path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    save_cache(path, DATA)
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        save_cache(path, [TERMS])
    assert (load_cache(path), list(path.parent.iterdir())) == (DATA, [path])
