"""Reading ANTEX."""

import contextlib
import gzip

import numpy as np
import pytest
from support.products import antex, antex_entry, mutations

from tcnav_ros.errors import InputError
from tcnav_ros.formats.products.antex import igs_name, read_antex
from tcnav_ros.frames import gpstime
from tcnav_ros.precise.phase_centres import ReceiverAntenna
from tcnav_ros.signals import Constellation

BAND = {"G01": ((1.0, 2.0, 90.0), lambda azimuth, zenith: zenith / 10)}
TEXT = antex(
    antex_entry("BLOCK IIF", "G03", {"G01": ((394, 0, 1500), lambda *_: 1)}, valid_from=2014, last_angle=18),
    antex_entry("ACME1           NONE", "", BAND, azimuth_step=90),
    antex_entry("ACME1           NONE", "12345", {"G01": ((0, 0, 50), lambda *_: 0)}),
    antex_entry("ACME2           DOME", "", BAND),
)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "a.atx.gz").write_bytes(gzip.compress(TEXT.encode()))
    return tmp_path / "a.atx.gz"


def test_a_satellite_keeps_its_axes_and_a_receiver_gets_east_first(path, log):
    file = read_antex(path, log, ["acme1"])
    (satellite,) = file.satellites
    assert satellite.satellite == (Constellation.GPS, 3)
    assert satellite.valid_from == gpstime.from_calendar(2014, 1, 1)
    assert satellite.patterns[0].offset == pytest.approx((0.394, 0, 1.5))
    (pattern,) = file.receiver("acme1", log).patterns
    assert pattern.offset == pytest.approx((0.002, 0.001, 0.09))
    assert pattern.variations.shape == (5, 10)
    assert not log.warnings


def test_an_unknown_radome_takes_the_bare_antenna_and_says_so(path, log):
    file = read_antex(path, log, ["ACME1 SNOW", "ACME2"])
    assert file.receiver("ACME1 SNOW", log).name == igs_name("ACME1")
    assert "ACME1 SNOW" in log.warnings[0]
    assert file.receiver("ACME2", log) is None


def test_a_damaged_entry_costs_only_itself(tmp_path, log):
    (tmp_path / "a").write_text(TEXT.replace("1500.00", "15x0.00"))
    file = read_antex(tmp_path / "a", log, ["ACME1"])
    assert not file.satellites and file.receivers
    assert "line 5: the entry of BLOCK IIF G03 is damaged" in log.warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hello\n", "not an ANTEX file"),
        (antex().replace("\nA ", "\nR "), "relative"),
        (antex() + "stray\n" * 30_000, "longer than the limit"),
    ],
    ids=["other", "relative", "endless"],
)
def test_what_cannot_serve_is_refused(tmp_path, log, text, cause):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_antex(tmp_path / "a", log)


def test_mutated_files_give_usable_antennas_or_a_refusal(tmp_path, log):
    usable = 0
    for data in mutations(TEXT.encode(), 100):
        (tmp_path / "a").write_bytes(data)
        with contextlib.suppress(InputError):
            for antenna in read_antex(tmp_path / "a", log, ["ACME1"]).receivers.values():
                usable += np.isfinite(ReceiverAntenna(antenna)._variations).all()
    assert usable > 50
