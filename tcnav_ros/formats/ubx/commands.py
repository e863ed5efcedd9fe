"""Commands that set a receiver's output and rate until it next restarts. Nothing is saved in it."""

from __future__ import annotations

import struct

from tcnav_ros.formats.ubx.decoder import RXM_RAWX, RXM_SFRBX
from tcnav_ros.formats.ubx.frames import Frame
from tcnav_ros.formats.ubx.pvt import NAV_PVT

_CFG_MSG = 0x0601
_CFG_RATE = 0x0608
_CFG_VALSET = 0x068A
_RAM_LAYER = 1
# The keys CFG-<port>OUTPROT-UBX, CFG-MSGOUT-UBX_RXM_RAWX_<port> and CFG-MSGOUT-UBX_RXM_SFRBX_<port>.
_KEYS = {
    "uart1": (0x10740001, 0x209102A5, 0x20910232),
    "uart2": (0x10760001, 0x209102A6, 0x20910233),
    "usb": (0x10780001, 0x209102A7, 0x20910234),
}
_PVT_KEYS = {"uart1": 0x20910007, "uart2": 0x20910008, "usb": 0x20910009}  # CFG-MSGOUT-UBX_NAV_PVT_<port>
_RATE_MEAS_KEY, _RATE_NAV_KEY = 0x30210001, 0x30210002
_GPS_TIME = 1  # to which CFG-RATE aligns the epochs
_GALILEO_E6_KEY = 0x1031000B
RECEIVER_PORTS = tuple(_KEYS)


def enable_on_this_port() -> bytes:
    """CFG-MSG, which acts on the port that it arrives at. Receivers newer than the F9 lack it."""
    frames = (Frame(_CFG_MSG, struct.pack(">HB", message, 1)) for message in (RXM_RAWX, RXM_SFRBX))
    return b"".join(frame.encode() for frame in frames)


def enable_on(port: str) -> bytes:
    """CFG-VALSET for one of RECEIVER_PORTS. Receivers older than the F9 lack it."""
    items = b"".join(struct.pack("<IB", key, 1) for key in _KEYS[port])
    return _set_values(items)


def enable_e6() -> bytes:
    """CFG-VALSET of CFG-SIGNAL-GAL_E6_ENA, by which RXM-SFRBX also brings the pages of Galileo HAS.

    It is a command of its own, because a receiver refuses the whole of one that has a key which it lacks.
    """
    return _set_values(struct.pack("<IB", _GALILEO_E6_KEY, 1))


def enable_pvt(port: str) -> bytes:
    """NAV-PVT, by the older command and by the newer. A receiver ignores the one that it lacks."""
    older = Frame(_CFG_MSG, struct.pack(">HB", NAV_PVT, 1)).encode()
    return older + _set_values(struct.pack("<IB", _PVT_KEYS[port], 1))


def set_rate(rate: float, *, newer: bool) -> bytes:
    """`rate` measurements a second, each with a solution: by CFG-VALSET if `newer`, and else by CFG-RATE."""
    period = round(1000 / rate)  # ms
    if newer:
        return _set_values(struct.pack("<IHIH", _RATE_MEAS_KEY, period, _RATE_NAV_KEY, 1))
    return Frame(_CFG_RATE, struct.pack("<3H", period, 1, _GPS_TIME)).encode()


def _set_values(items: bytes) -> bytes:
    return Frame(_CFG_VALSET, bytes([0, _RAM_LAYER, 0, 0]) + items).encode()
