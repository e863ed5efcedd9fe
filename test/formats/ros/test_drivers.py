import random
import re
from types import SimpleNamespace

import numpy as np
import pytest
from support import receivers
from support.receivers import assert_same_epochs, driver_message, header, meas_epoch, split

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.ros.drivers import DRIVER_TYPES, MEAS_EPOCH, DriverDecoder
from tcnav_ros.formats.ubx import read_ubx
from tcnav_ros.frames import gpstime
from tcnav_ros.signals import Lock


@pytest.fixture(scope="module")
def make():
    store = receivers.driver_typestore()
    assert set(DRIVER_TYPES) <= set(store.types)
    return lambda name, **fields: store.types[name](**fields)


def make_ros1(name, **fields):
    def camel(field):
        return "rcvTOW" if field == "rcv_tow" else re.sub("_(.)", lambda match: match[1].upper(), field)

    return SimpleNamespace(**{camel(field): value for field, value in fields.items()})


@pytest.mark.parametrize("driver", ["ublox_ubx_msgs", "ublox_msgs", "ublox_msgs in ROS 1"])
def test_a_ublox_drivers_messages_give_what_the_log_gives(shared, make, driver):
    path, decoder, found = shared / receivers.OXFORD, DriverDecoder(), []
    build, stamped = make_ros1 if "ROS 1" in driver else make, header(make, 1_700_000_000, 250_000_000)
    for message, payload in receivers.raw_payloads(path.read_bytes()):
        found += decoder.decode(*driver_message(build, driver.split()[0], message, payload, stamped))
    (epochs, data), (log_epochs, log_data) = split(found), split(read_ubx(path, ReadLog()))
    assert_same_epochs(epochs, log_epochs)
    assert data == log_data
    stamp = gpstime.from_unix(1_700_000_000.25) if driver == "ublox_ubx_msgs" else None
    assert {epoch.stamp for epoch in epochs} == {stamp}


def random_satellite(rng, sv_id, signals, channel=0):
    def common(signal):
        info = (signal - 32) << 3 if signal >= 32 else (channel + 8) << 3 if 8 <= signal <= 11 else 0
        carrier = {"carrier_msb": rng.randint(-127, 127), "carrier_lsb": rng.getrandbits(16)}
        return {"type": min(signal, 31), "obs_info": info, "cn0": rng.randint(40, 200), **carrier}

    first = {"sv_id": sv_id, "code_lsb": rng.getrandbits(32), "doppler": rng.randint(-(4 * 10**7), 4 * 10**7)}
    widths = {"offsets_msb": 8, "code_offset_lsb": 16, "doppler_offset_lsb": 16}
    offsets = [{name: rng.getrandbits(bits) for name, bits in widths.items()} for _ in signals[1:]]
    return [{**common(signal), **rest} for signal, rest in zip(signals, [first, *offsets], strict=True)]


def test_synthetic_meas_epoch_agrees_with_rtklib(make, tmp_path):
    rng = random.Random(1)
    satellites = [
        random_satellite(rng, 7, (0, 2, 4)),
        random_satellite(rng, 32, (0, 3)),
        random_satellite(rng, 40, (8, 11), channel=-7),
        random_satellite(rng, 61, (8, 11), channel=6),
        random_satellite(rng, 75, (17, 20, 21, 19, 22)),
        random_satellite(rng, 136, (24, 25)),
        random_satellite(rng, 150, (28, 29, 30)),
        random_satellite(rng, 225, (28, 14)),
        random_satellite(rng, 182, (6, 7, 26)),
        random_satellite(rng, 192, (15,)),
    ]
    (tmp_path / "synthetic.sbf").write_bytes(receivers.sbf_meas_epoch(satellites))
    (theirs,), _ = receivers.convbin(tmp_path / "synthetic.sbf", "sbf", tmp_path)
    (ours,) = DriverDecoder().decode(MEAS_EPOCH, meas_epoch(make, satellites))
    assert ours.time == theirs.time
    ours, theirs = (np.sort(e.signals, order=["constellation", "prn", "band"]) for e in (ours, theirs))
    # RTKLIB 2.4.3 writes only some of these signals.
    key = ["constellation", "prn", "band"]
    assert (len(ours), len(theirs) >= 18) == (25, True)
    assert ours["channel"][ours["constellation"] == 1].tolist() == [-7, -7, 6, 6]
    ours = ours[[row in theirs[key].tolist() for row in ours[key].tolist()]]
    names = ("constellation", "prn", "band", "attribute", "pseudorange", "phase", "doppler")
    for name in names:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=0, atol=8e-4, err_msg=name)
    scale = 250 if theirs["cn0"].max() < 1 else 1  # a fault of RTKLIB 2.4.3 b34
    np.testing.assert_allclose(ours["cn0"], scale * theirs["cn0"])


def signals_of(make, *satellites, decoder=None, **options):
    (epoch,) = (decoder or DriverDecoder()).decode(MEAS_EPOCH, meas_epoch(make, satellites, **options))
    return epoch.signals


def test_the_top_bits_of_a_doppler_offset_count_6_5536_hertz(make):
    first, second = signals_of(make, [{}, {"offsets_msb": 0b11111_000}])["doppler"]
    assert second - first * 60 / 77 == pytest.approx(-6.5536)


def test_extended_signal_numbers_are_read(make):
    signals = signals_of(make, [{"sv_id": 160, "type": 28}, {"type": 31, "obs_info": 2 << 3}])
    assert (signals["band"][1], chr(signals["attribute"][1])) == (7, "D")


@pytest.mark.parametrize(
    ("first", "second", "unknown"),
    [
        ({"misc": 0x30, "code_lsb": 0}, {}, ["pseudorange", "phase"]),
        ({"doppler": -(2**31)}, {}, ["doppler"]),
        ({}, {"offsets_msb": 0b100, "code_offset_lsb": 0}, ["pseudorange", "phase"]),
        ({}, {"offsets_msb": 0b10000_000}, ["doppler"]),
        ({}, {"carrier_msb": -128}, ["phase"]),
        ({}, {"lock_time": 255}, ["phase"]),
        ({}, {"cn0": 255}, ["cn0"]),
    ],
)
def test_do_not_use_values_are_unknown(make, first, second, unknown):
    signal = signals_of(make, [first, second])[1]
    assert [name for name in ("pseudorange", "phase", "doppler", "cn0") if np.isnan(signal[name])] == unknown


def test_lock_timers_of_both_kinds_of_sub_block_show_slips(make):
    decoder = DriverDecoder()
    signals_of(make, [{}, {}, {"type": 4}], decoder=decoder)
    later = [{"obs_info": 4}, {"lock_time": 1}, {"type": 4}]
    signals = signals_of(make, later, decoder=decoder, milliseconds=int(receivers.TOW * 1000) + 2000)
    assert signals["lock"].tolist() == [Lock.HALF_CYCLE_UNRESOLVED, Lock.SLIP, 0]


def test_only_the_main_antennas_known_signals_are_kept(make):
    decoder = DriverDecoder()
    satellites = [{}, {"type": 32}, {"type": 17}], [{"type": 32, "sv_id": 9}], [{"sv_id": 110, "type": 23}]
    assert signals_of(make, *satellites, decoder=decoder)["prn"].tolist() == [5]
    assert decoder.log.skipped == {"measurements of an unknown satellite or signal": 2}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"week": 65535}, "knew the time"),
        ({"milliseconds": 2**32 - 1}, "knew the time"),
        ({"flags": 128}, "scrambled"),
    ],
)
def test_an_unusable_meas_epoch_is_counted(make, options, cause):
    decoder = DriverDecoder()
    assert decoder.decode(MEAS_EPOCH, meas_epoch(make, [[{}]], **options)) == []
    assert cause in next(iter(decoder.log.skipped))


def test_random_meas_epochs_give_signals_in_range(make):
    rng, decoder, epochs = random.Random(0), DriverDecoder(), []

    def block(*names):
        return {"type": rng.randrange(40), **{name: rng.randrange(256) for name in names}}

    for _ in range(300):
        satellites = [
            [block("sv_id", "misc", "obs_info", "cn0"), block("offsets_msb", "obs_info", "lock_time")]
            for _ in range(rng.randrange(12))
        ]
        epochs += decoder.decode(MEAS_EPOCH, meas_epoch(make, satellites))
    signals = np.concatenate([epoch.signals for epoch in epochs])
    assert 1 <= signals["prn"].min() <= signals["prn"].max() <= 63
    assert set(signals["channel"]) <= {-128, *range(-7, 7)}
