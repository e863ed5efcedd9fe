"""Finds the state-space corrections among the messages of a receiver or a link, whatever their protocol."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence

from tcnav_ros.corrections import SsrMessage
from tcnav_ros.formats.receiver.framing import Message, Protocol
from tcnav_ros.formats.rtcm.observations import Malformed
from tcnav_ros.formats.ssr.has_pages import PAGE_WORDS, UBX_E6B, UBX_GALILEO, HasPages
from tcnav_ros.formats.ssr.rtcm import SSR_NUMBERS, read_ssr
from tcnav_ros.formats.ubx.decoder import RXM_SFRBX

GAL_RAW_CNAV = 4024
_SBF_PAGE = struct.Struct(f"<7xB4x{PAGE_WORDS}I")  # whether the receiver's CRC passed, and the page
_UBX_PAGE = struct.Struct(f"<BxB5x{PAGE_WORDS}I")  # gnssId, sigId and the page


def page_of(message: Message) -> Sequence[int] | None:
    """The words of an E6-B page, if the message holds one."""
    protocol, number, payload = message
    if protocol is Protocol.SBF and number == GAL_RAW_CNAV and len(payload) >= _SBF_PAGE.size:
        passed, *words = _SBF_PAGE.unpack_from(payload)
        return words if passed else None
    if protocol is Protocol.UBX and number == RXM_SFRBX and len(payload) >= _UBX_PAGE.size:
        gnss_id, signal_id, *words = _UBX_PAGE.unpack_from(payload)
        return words if (gnss_id, signal_id) == (UBX_GALILEO, UBX_E6B) else None
    return None


class SsrDecoder:
    """`skip(what, count)` is told of what cannot be used."""

    def __init__(self, skip: Callable[[str, int], None]) -> None:
        self._skip, self._pages = skip, HasPages(skip)

    def decode(self, message: Message, now: float) -> SsrMessage | None:
        """What a message of any type completes. `now` is the GPS time of its arrival, to a few seconds."""
        if message.protocol is Protocol.RTCM and message.number in SSR_NUMBERS:
            try:
                return read_ssr(message.number, message.payload, now)
            except Malformed as fault:
                self._skip(f"RTCM {message.number} messages that {fault}", 1)
        elif words := page_of(message):
            return self._pages.add(words, now)
        return None
