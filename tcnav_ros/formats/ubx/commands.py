"""Commands that switch a receiver's raw output on until it next restarts. Nothing is saved in it."""

from __future__ import annotations

import struct

from tcnav_ros.formats.ubx.decoder import RXM_RAWX, RXM_SFRBX
from tcnav_ros.formats.ubx.frames import Frame

_CFG_MSG = 0x0601
_CFG_VALSET = 0x068A
_RAM_LAYER = 1
# The keys CFG-<port>OUTPROT-UBX, CFG-MSGOUT-UBX_RXM_RAWX_<port> and CFG-MSGOUT-UBX_RXM_SFRBX_<port>.
_KEYS = {
    "uart1": (0x10740001, 0x209102A5, 0x20910232),
    "uart2": (0x10760001, 0x209102A6, 0x20910233),
    "usb": (0x10780001, 0x209102A7, 0x20910234),
}
_GALILEO_E6_KEY = 0x1031000B
RECEIVER_PORTS = tuple(_KEYS)


def enable_on_this_port() -> bytes:
    """CFG-MSG, which acts on the port that it arrives at. Receivers newer than the F9 lack it."""
    frames = (Frame(_CFG_MSG, struct.pack(">HB", message, 1)) for message in (RXM_RAWX, RXM_SFRBX))
    return b"".join(frame.encode() for frame in frames)


def enable_on(port: str) -> bytes:
    """CFG-VALSET for one of RECEIVER_PORTS. Receivers older than the F9 lack it."""
    items = b"".join(struct.pack("<IB", key, 1) for key in _KEYS[port])
    return Frame(_CFG_VALSET, bytes([0, _RAM_LAYER, 0, 0]) + items).encode()


def enable_e6() -> bytes:
    """CFG-VALSET of CFG-SIGNAL-GAL_E6_ENA, by which RXM-SFRBX also brings the pages of Galileo HAS.

    It is a command of its own, because a receiver refuses the whole of one that has a key which it lacks.
    """
    return Frame(_CFG_VALSET, bytes([0, _RAM_LAYER, 0, 0]) + struct.pack("<IB", _GALILEO_E6_KEY, 1)).encode()
