"""Reading SP3, RINEX clock and Bias-SINEX files."""

import contextlib
import gzip

import numpy as np
import pytest
from support.products import bias_sinex, clock_file, mutations, sp3

from tcnav_ros.errors import InputError
from tcnav_ros.formats.products import biases, series
from tcnav_ros.formats.products import sp3 as sp3_module
from tcnav_ros.formats.products.biases import read_biases
from tcnav_ros.formats.products.clocks import read_clocks
from tcnav_ros.formats.products.sp3 import read_sp3
from tcnav_ros.frames import gpstime
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.ranges import RANGE
from tcnav_ros.precise.products import Products
from tcnav_ros.signals import Constellation

START = gpstime.from_calendar(2024, 1, 1)
TIMES = START + 300.0 * np.arange(12)
ORBITS = {"G05": lambda t: ((2e7, 1e7, t - START), 1e-4), "E11": lambda t: ((0, 0, 0), 0.999999999999)}
CLOCKS = {"G05": lambda t: 1e-4 + 1e-12 * (t - START), "R02": lambda t: -2e-5}
BIASES = ("OSB", "G05", "C1C", 2.0), ("OSB", "G05", "L1C", 9.0), ("DSB", "E11", "C1C  C5Q", -1.0)
G05, E11 = (Constellation.GPS, 5), (Constellation.GALILEO, 11)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "product").write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / "product"

    return save


@pytest.mark.parametrize(("scale", "lead"), [("GPS", 0), ("UTC", 18), ("BDT", 14)])
def test_orbits_come_in_metres_and_gps_time_with_gaps_as_nan(saved, log, scale, lead):
    orbits = read_sp3(saved(gzip.compress(sp3(TIMES, ORBITS, scale).replace("\n", "\r\n").encode())), log)
    assert orbits.clocks.satellites == (E11, G05)
    assert orbits.clocks.times.tolist() == (TIMES + lead).tolist()
    assert orbits.positions[2, 1] == pytest.approx((2e7, 1e7, 600))
    assert orbits.clocks.biases[2, 1] == pytest.approx(1e-4)
    assert np.isnan(orbits.positions[:, 0]).all() and np.isnan(orbits.clocks.biases[:, 0]).all()


def test_a_manoeuvre_or_a_damaged_record_costs_one_position(saved, log):
    lines = sp3(TIMES, ORBITS).splitlines()
    lines[4] = f"{lines[4]:<78}M"
    lines[7] = lines[7].replace("20000.0", "2x000.0")
    orbits = read_sp3(saved("\n".join(lines)), log)
    assert np.isnan(orbits.positions[:, 1]).any(axis=1).tolist() == [True] * 2 + [False] * 10
    assert list(log.skipped.values()) == [1]


@pytest.mark.parametrize("version", [2.0, 3.0, 3.04])
def test_clocks_of_every_version_leave_out_the_stations(saved, log, version):
    clocks = read_clocks(saved(clock_file(TIMES, CLOCKS, version)), log)
    assert clocks.satellites == (G05, (Constellation.GLONASS, 2))
    assert clocks.times.tolist() == TIMES.tolist()
    assert clocks.biases[1].tolist() == pytest.approx([1e-4 + 3e-10, -2e-5], abs=1e-16)
    assert not log.skipped


def test_biases_are_what_to_add_and_differences_leave_the_clock_alone(saved, log):
    found = {
        (each.satellite, each.code): each for each in read_biases(saved(bias_sinex(*BIASES)), log).biases
    }
    assert found.keys() == {(G05, "1C"), (E11, "1C"), (E11, "5Q")}
    assert found[G05, "1C"][2:] == pytest.approx((-2e-9 * SPEED_OF_LIGHT, START, START + 86_400), abs=1e-9)
    upper, lower = found[E11, "1C"].bias, found[E11, "5Q"].bias
    assert upper - lower == pytest.approx(1e-9 * SPEED_OF_LIGHT)
    assert 1575.42**2 * upper - 1176.45**2 * lower == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("read", "text", "limit"),
    [
        (read_sp3, sp3(TIMES, ORBITS), (sp3_module, "_MOST_RECORDS")),
        (read_clocks, clock_file(TIMES, CLOCKS), (series, "MOST_CELLS")),
        (read_biases, bias_sinex(*BIASES), (biases, "_MOST_RECORDS")),
    ],
    ids=["sp3", "clocks", "biases"],
)
class TestBadFiles:
    def test_one_that_is_too_large_is_refused(self, saved, log, monkeypatch, read, text, limit):
        monkeypatch.setattr(*limit, 1)
        with pytest.raises(InputError, match="than the limit"):
            read(saved(text), log)

    def test_a_header_alone_is_refused(self, saved, log, read, text, limit):
        with pytest.raises(InputError, match="holds no"):
            read(saved(text.partition("\n")[0]), log)

    def test_mutations_are_refused_or_can_be_used(self, saved, log, read, text, limit):
        ranges, used = np.zeros(1, RANGE), 0
        ranges["satellite"], ranges["pseudorange"] = 5, 2e7
        sound = read_sp3(saved(sp3(TIMES, ORBITS)), log)
        for data in mutations(text.encode(), 80):
            with contextlib.suppress(InputError):
                products = Products()
                products.add(read(saved(data), log))
                products.add(sound)
                products.biases.prepare(START + 1000)
                used += np.isfinite(products.states(START + 1000, ranges)["clock"][0])
        assert used > 40
