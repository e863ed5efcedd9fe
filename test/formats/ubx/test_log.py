import contextlib
import gzip
import random

import numpy as np
import pytest
from support import receivers
from support.receivers import assert_printed_alike, assert_same_epochs, convbin, frame, rawx, split

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.rinex import read_navigation, read_observations
from tcnav_ros.formats.ubx import read_ubx, read_ubx_epochs, read_ubx_navigation
from tcnav_ros.measurements import IonosphereTerms
from tcnav_ros.signals import Constellation


def read(path, log=None):
    return split(read_ubx(path, ReadLog() if log is None else log))


def by_signal(epochs):
    """All rows, in an order that does not depend on the reader."""
    return np.concatenate(
        [np.sort(epoch.signals, order=["constellation", "prn", "band"]) for epoch in epochs]
    )


def issues(data):
    """Ephemerides by satellite, message and toe."""
    ephemerides = (item for item in data if not isinstance(item, IonosphereTerms))
    return {(e.constellation, e.prn, getattr(e, "message", ""), e.toe): e for e in ephemerides}


def assert_observations_agree(ours, printed, names):
    np.testing.assert_allclose([e.time for e in ours], [e.time for e in printed], rtol=0, atol=1e-6)
    ours, printed = by_signal(ours), by_signal(printed)
    for name in names:
        np.testing.assert_allclose(ours[name], printed[name], rtol=0, atol=5.001e-4, err_msg=name)
    # RTKLIB leaves out phases with a large sigma.
    kept = np.isfinite(printed["phase"])
    assert kept.sum() > 0.6 * np.isfinite(ours["phase"]).sum()
    np.testing.assert_allclose(ours["phase"][kept], printed["phase"][kept], rtol=0, atol=5.001e-4)
    return ours, printed


def assert_same_broadcast(ours, printed):
    # RINEX 3.04 has no place for GLONASS's group delay.
    assert_printed_alike(ours, printed, ignore=["transmission_time", "group_delay"])
    # We take the parts in any order, and so may be done a frame or two before RTKLIB.
    assert 0 <= printed.transmission_time - ours.transmission_time <= 60


@pytest.fixture(scope="module")
def cold_start(shared):
    return read(shared / f"{receivers.COLD_START}.ubx.gz")


def test_the_cold_start_gives_the_observations_of_its_rinex(shared, cold_start):
    epochs, _ = cold_start
    printed = read_observations(shared / f"{receivers.COLD_START}.obs.gz", ReadLog())
    printed = [epoch for epoch in printed if epoch.time < epochs[-1].time + 0.5]
    assert len(printed) == 562
    assert_observations_agree(
        epochs, printed, ("constellation", "prn", "band", "pseudorange", "doppler", "cn0")
    )


def test_the_cold_start_gives_the_ephemerides_of_its_rinex(shared, cold_start):
    epochs, data = cold_start
    printed = list(read_navigation(shared / f"{receivers.COLD_START}.nav.gz", ReadLog()))
    ours = issues(data)
    expected = {key: e for key, e in issues(printed).items() if e.transmission_time <= epochs[-1].time}
    assert len(expected) >= 27
    assert expected.keys() <= ours.keys() <= issues(printed).keys()
    for key, ephemeris in expected.items():
        assert_same_broadcast(ours[key], ephemeris)


# RTKLIB 2.4.3 drops the Galileo pages of the second log, which have eight words and not nine.
@pytest.mark.parametrize(("name", "letters"), [(receivers.OXFORD, "GREC"), (receivers.PYGPS, "GRC")])
def test_four_constellations_on_two_bands_agree_with_rtklib(shared, tmp_path, name, letters):
    log = ReadLog()
    epochs, data = read(shared / name, log)
    assert log.skipped == {}
    their_epochs, their_data = convbin(shared / name, "ubx", tmp_path)
    names = ("constellation", "prn", "band", "attribute", "channel", "pseudorange", "doppler", "cn0")
    assert_observations_agree(epochs, their_epochs, names)
    ours, theirs = issues(data), issues(their_data)
    assert {Constellation(key[0]).letter for key in theirs} >= set(letters)
    for key, ephemeris in theirs.items():
        assert_same_broadcast(ours[key], ephemeris)


def test_a_damaged_and_cut_gzip_log_keeps_what_is_whole(shared, tmp_path):
    clean = (shared / receivers.PYGPS).read_bytes()
    damaged = bytearray(clean)
    damaged[clean.index(b"\xb5\x62\x02\x15", 50_000) + 40] ^= 1
    path, log = tmp_path / "rover.ubx.gz", ReadLog()
    path.write_bytes(gzip.compress(bytes(damaged))[:-8])
    (epochs, data), (clean_epochs, clean_data) = read(path, log), read(shared / receivers.PYGPS)
    lost = [i for i, epoch in enumerate(clean_epochs) if epoch.time not in {e.time for e in epochs}]
    assert len(lost) == 1
    assert_same_epochs(epochs[: lost[0]], clean_epochs[: lost[0]])
    assert data == clean_data
    assert log.skipped["rover.ubx.gz: UBX frames that are damaged or cut short"] == 1
    assert "cut short" in log.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"hello", "no whole UBX message"),
        (b"$GNGGA,,,*00\r\n", "only NMEA or RTCM"),
        (frame(b"\x01\x07", bytes(92)), "no raw measurements; switch on UBX-RXM-RAWX"),
        (frame(b"\x02\x10", bytes(8)), "older RXM-RAW"),
        (rawx() + rawx({}, week=0), "did the antenna see the sky"),
    ],
)
@pytest.mark.parametrize("reader", [read_ubx, read_ubx_epochs, read_ubx_navigation])
def test_a_log_with_no_epoch_is_refused_with_the_cause(tmp_path, reader, content, cause):
    (tmp_path / "rover.ubx").write_bytes(content)
    with pytest.raises(InputError, match=f"rover.ubx: .*{cause}"):
        list(reader(tmp_path / "rover.ubx", ReadLog()))


def test_two_passes_give_and_count_what_one_does(shared, tmp_path):
    faults = b"junk" + rawx({}, week=0) + receivers.sfrbx(0, 5, [1] * 10)
    path, once, twice = tmp_path / "rover.ubx", ReadLog(), ReadLog()
    path.write_bytes((shared / receivers.PYGPS).read_bytes() + faults)
    epochs, data = read(path, once)
    assert list(read_ubx_navigation(path, twice)) == data
    assert_same_epochs(list(read_ubx_epochs(path, twice)), epochs)
    assert twice.skipped == once.skipped
    assert list(once.skipped.values()) == [4, 1, 1]


def mutated(data, rng, count):
    data = bytearray(data)
    for _ in range(count):
        start = rng.randrange(len(data) + 1)
        data[start : start + rng.choice([0, 1, 1, 40])] = rng.randbytes(rng.choice([0, 1, 1, 4]))
    return bytes(data)


def test_mutated_and_truncated_logs_give_only_what_the_clean_log_gives(shared, tmp_path):
    clean, path = (shared / receivers.PYGPS).read_bytes()[:60_000], tmp_path / "rover.ubx"
    path.write_bytes(clean)
    epochs, data = read(path)
    ranges = {epoch.time: epoch.signals["pseudorange"].tobytes() for epoch in epochs}
    for seed in range(25):
        rng = random.Random(seed)
        path.write_bytes(mutated(clean, rng, 2 * seed)[: rng.randrange(20_000, 70_000)])
        found_epochs, found_data = read(path)
        assert all(ranges[epoch.time] == epoch.signals["pseudorange"].tobytes() for epoch in found_epochs)
        for key, ephemeris in issues(found_data).items():
            assert_printed_alike(ephemeris, issues(data)[key], ignore=["transmission_time"])


@pytest.mark.filterwarnings("error")
def test_any_payload_behind_a_valid_checksum_gives_finite_or_unknown_values(shared, tmp_path):
    payloads = list(receivers.raw_payloads((shared / receivers.BOULDER).read_bytes()))[:300]
    payloads += list(receivers.raw_payloads((shared / receivers.PYGPS).read_bytes()))[:100]
    path, epochs = tmp_path / "rover.ubx", []
    for seed in range(15):
        rng = random.Random(seed)
        spoilt = [
            (m, bytes(rng.randrange(256) if rng.random() < seed / 50 else b for b in p)) for m, p in payloads
        ]
        path.write_bytes(b"".join(frame(m, mutated(p, rng, rng.random() < 0.1)) for m, p in spoilt))
        with contextlib.suppress(InputError):
            epochs += read(path)[0]
    signals = np.concatenate([epoch.signals for epoch in epochs])
    assert not any(np.isinf(signals[name]).any() for name in signals.dtype.names)
    assert 1 <= signals["prn"].min() <= signals["prn"].max() <= 63
