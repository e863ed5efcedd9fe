"""UBX frames, SBF blocks and drivers' messages, built without the package's decoders."""

import binascii
import dataclasses
import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tcnav_ros import formats
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.measurements import GnssEpoch

BOULDER = "campaigns/boulder-walk/rover.ubx"
OXFORD = "formats/ubx-multi-gnss/nhm.ubx"
PYGPS = "formats/ubx-multi-gnss/pygpsdata_testobsnavdata.log"
COLD_START = "formats/ubx-with-rinex/16dBatt_no_interference_coldstart"

WEEK, TOW = 2380, 300_000.0
RAWX, SFRBX = b"\x02\x15", b"\x02\x13"
_BLOCK = struct.Struct("<ddf4BH5Bx")
_BLOCK_DEFAULTS = {
    "pr_mes": 2.1e7,
    "cp_mes": 1.1e8,
    "do_mes": -1234.5,
    "gnss_id": 0,
    "sv_id": 5,
    "sig_id": 0,
    "freq_id": 0,
    "locktime": 64_500,
    "cno": 45,
    "pr_stdev": 4,
    "cp_stdev": 2,
    "do_stdev": 6,
    "trk_stat": 7,
}


def frame(message, payload):
    body = message + struct.pack("<H", len(payload)) + payload
    a = b = 0
    for byte in body:
        a = (a + byte) % 256
        b = (b + a) % 256
    return b"\xb5\x62" + body + bytes([a, b])


def rawx(*signals, week=WEEK, tow=TOW, version=1):
    """An RXM-RAWX frame. Each signal is a dict of what differs from a healthy G05 on L1."""
    blocks = b"".join(_BLOCK.pack(*{**_BLOCK_DEFAULTS, **signal}.values()) for signal in signals)
    return frame(RAWX, struct.pack("<dHbBBB2x", tow, week, 18, len(signals), 1, version) + blocks)


def sfrbx(gnss_id, sv_id, words, sig_id=0, freq_id=0):
    header = bytes([gnss_id, sv_id, sig_id, freq_id, len(words), 0, 2, 0])
    return frame(SFRBX, header + struct.pack(f"<{len(words)}I", *words))


def raw_payloads(data):
    """(RAWX or SFRBX, payload) of an undamaged log."""
    position = 0
    while (position := data.find(b"\xb5\x62", position)) >= 0:
        message, length = struct.unpack_from("<2sH", data, position + 2)
        if message in (RAWX, SFRBX):
            yield message, data[position + 6 : position + 6 + length]
        position += length + 8


def driver_message(make, package, message, payload, header):
    """(type name, message) as a driver publishes a payload. `make(type name, **fields)` builds it."""
    dgnss = package == "ublox_ubx_msgs"
    if message == SFRBX:
        names = (
            "gnss_id",
            "sv_id",
            "sig_id" if dgnss else "reserved0",
            "freq_id",
            "num_words",
            "chn",
            "version",
        )
        fields = dict(zip(names, payload, strict=False), dwrd=np.frombuffer(payload, "<u4", offset=8))
        name, extra = ("UBXRxmSfrbx", {"header": header}) if dgnss else ("RxmSFRBX", {"reserved1": 0})
    else:
        names = ("rcv_tow", "week", "leap_s", "num_meas", "rec_stat", "version")
        fields = dict(zip(names, struct.unpack_from("<dHbBBB", payload), strict=True))
        blocks = [dict(zip(_BLOCK_DEFAULTS, row, strict=True)) for row in _BLOCK.iter_unpack(payload[16:])]
        if dgnss:
            status = make(f"{package}/msg/RecStat", leap_sec=True, clk_reset=False)
            data = [_dgnss_block(make, block) for block in blocks]
            name, extra = "UBXRxmRawx", {"header": header, "rec_stat": status, "rawx_data": data}
        else:
            data = [
                make(f"{package}/msg/RxmRAWXMeas", reserved0=b.pop("sig_id"), reserved1=0, **b)
                for b in blocks
            ]
            name, extra = "RxmRAWX", {"reserved1": np.zeros(2, np.uint8), "meas": data}
    return f"{package}/msg/{name}", make(f"{package}/msg/{name}", **{**fields, **extra})


def _dgnss_block(make, block):
    bits = block.pop("trk_stat")
    flags = {
        n: bool(bits >> i & 1) for i, n in enumerate(("pr_valid", "cp_valid", "half_cyc", "sub_half_cyc"))
    }
    status = make("ublox_ubx_msgs/msg/TrkStat", **flags)
    return make("ublox_ubx_msgs/msg/RawxData", c_no=block.pop("cno"), trk_stat=status, **block)


def driver_typestore():
    """A rosbags type store that knows the drivers' messages."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store, types = get_typestore(Stores.ROS2_HUMBLE), {}
    for package in ("ublox_ubx_msgs", "ublox_msgs", "septentrio_gnss_driver"):
        for path in (Path(formats.__file__).parent / "interfaces" / package / "msg").iterdir():
            types.update(get_types_from_msg(path.read_text(), f"{package}/msg/{path.stem}"))
    store.register(types)
    return store


def header(make, sec=0, nanosec=0):
    stamp = make("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)
    return make("std_msgs/msg/Header", stamp=stamp, frame_id="antenna")


_TYPE1 = struct.Struct("<4BIiHbBHBB")
_TYPE2 = struct.Struct("<4BbB3H")
_TYPE1_DEFAULTS = {
    "rx_channel": 1,
    "type": 0,
    "sv_id": 5,
    "misc": 5,
    "code_lsb": 1000,
    "doppler": 12_345_678,
    "carrier_lsb": 500,
    "carrier_msb": -1,
    "cn0": 140,
    "lock_time": 1000,
    "obs_info": 0,
}
_TYPE2_DEFAULTS = {
    "type": 3,
    "lock_time": 254,
    "cn0": 120,
    "offsets_msb": 0,
    "carrier_msb": 0,
    "obs_info": 0,
    "code_offset_lsb": 2500,
    "carrier_lsb": 0,
    "doppler_offset_lsb": 0,
}


def _filled(satellites):
    for first, *seconds in satellites:
        yield {**_TYPE1_DEFAULTS, **first, "n2": len(seconds)}, [{**_TYPE2_DEFAULTS, **s} for s in seconds]


def meas_epoch(make, satellites, *, week=WEEK, milliseconds=int(TOW * 1000), flags=0, sec=0):
    """A MeasEpoch message. Each satellite is a list of dicts: its Type1 fields, then each Type2's."""
    prefix = "septentrio_gnss_driver/msg/"
    type1 = [
        make(
            f"{prefix}MeasEpochChannelType1",
            **one,
            type2=[make(f"{prefix}MeasEpochChannelType2", **s) for s in two],
        )
        for one, two in _filled(satellites)
    ]
    block = {"sync_1": 36, "sync_2": 64, "crc": 0, "id": 4027, "revision": 1, "length": 0}
    return make(
        f"{prefix}MeasEpoch",
        header=header(make, sec),
        block_header=make(f"{prefix}BlockHeader", **block, tow=milliseconds, wnc=week),
        n=len(type1),
        sb1_length=20,
        sb2_length=12,
        common_flags=flags,
        cum_clk_jumps=0,
        type1=type1,
    )


def sbf_meas_epoch(satellites, milliseconds=int(TOW * 1000)):
    """The SBF block from which the driver would make `meas_epoch`."""
    body = struct.pack("<IH6B", milliseconds, WEEK, len(satellites), 20, 12, 0, 0, 0)
    for one, two in _filled(satellites):
        body += _TYPE1.pack(*one.values()) + b"".join(_TYPE2.pack(*second.values()) for second in two)
    body = struct.pack("<HH", 4027 | 1 << 13, len(body) + 8) + body
    return b"$@" + struct.pack("<H", binascii.crc_hqx(body, 0)) + body


def convbin(path, kind, folder):
    """(epochs, navigation data) as RTKLIB decodes a receiver's log."""
    from tcnav_ros.formats.rinex import read_navigation, read_observations

    if shutil.which("convbin") is None:
        pytest.skip("RTKLIB's convbin is not installed")
    obs, nav = folder / "rtklib.obs", folder / "rtklib.nav"
    command = [
        "convbin",
        "-r",
        kind,
        "-v",
        "3.04",
        "-f",
        "5",
        "-od",
        "-os",
        "-oi",
        "-o",
        obs,
        "-n",
        nav,
        path,
    ]
    subprocess.run(command, check=True, capture_output=True, timeout=60)
    return (
        list(read_observations(obs, ReadLog())) if obs.exists() else [],
        list(read_navigation(nav, ReadLog())) if nav.exists() else [],
    )


def split(items):
    """(epochs, navigation data)"""
    items = list(items)
    return [i for i in items if isinstance(i, GnssEpoch)], [i for i in items if not isinstance(i, GnssEpoch)]


def assert_same_epochs(ours, theirs):
    assert [epoch.time for epoch in ours] == [epoch.time for epoch in theirs]
    ours, theirs = (np.concatenate([epoch.signals for epoch in epochs]) for epochs in (ours, theirs))
    for name in ours.dtype.names:
        np.testing.assert_array_equal(ours[name], theirs[name], err_msg=name)


def assert_printed_alike(ours, printed, ignore=()):
    """Every field agrees to the 12 digits of a RINEX navigation record."""
    for name in {field.name for field in dataclasses.fields(ours)} - set(ignore):
        expected = getattr(printed, name)
        if isinstance(expected, tuple) and expected and isinstance(expected[0], tuple):  # by tracking code
            expected = tuple((code, pytest.approx(value, rel=5.1e-12, abs=0)) for code, value in expected)
        elif name not in ("toe", "toc", "transmission_time", "message"):
            expected = pytest.approx(expected, rel=5.1e-12, abs=0)
        assert getattr(ours, name) == expected, (name, printed)
