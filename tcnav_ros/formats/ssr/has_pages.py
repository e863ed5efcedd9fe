"""Gathers the pages that Galileo's satellites send on E6-B into HAS messages (HAS SIS ICD 1.0, 2 and 3)."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from tcnav_ros.corrections import Corrections, SsrMessage
from tcnav_ros.formats.io.crc import crc24q
from tcnav_ros.formats.receiver.framing import ubx_checksum
from tcnav_ros.formats.rtcm.observations import Malformed
from tcnav_ros.formats.ssr import reed_solomon
from tcnav_ros.formats.ssr.has_messages import HasMessages
from tcnav_ros.formats.subframes.bits import Bits

PAGE_WORDS = 16  # of 32 bits, in SBF and in UBX
UBX_GALILEO, UBX_E6B = 2, 8  # RXM-SFRBX's gnssId and sigId

_RESERVED_BITS, _HEADER_BITS, _BODY_BYTES, _CHECKED_BITS = 14, 24, 53, 486
_DUMMY_HEADER = 0xAF3BC3
_OPERATIONAL, _TEST, _DO_NOT_USE = 1, 0, 3
_CORRECTIONS_TYPE = 1
_MESSAGE_LASTS = 150.0  # s within which a message is complete, and after which its ID may be another's


@dataclass
class _Message:
    size: int  # pages
    begun: float
    bodies: dict[int, bytes] = field(default_factory=dict)  # by page ID
    pages: list[Sequence[int]] = field(default_factory=list)


class HasPages:
    """`skip(what, count)` is told of what cannot be used."""

    def __init__(self, skip: Callable[[str, int], None]) -> None:
        self._skip = skip
        self._messages: dict[int, _Message] = {}  # by ID
        self._reader = HasMessages()
        self._is_withdrawn = False

    def add(self, words: Sequence[int], received: float) -> SsrMessage | None:
        """The message that this page completes, from whichever satellite it came."""
        header = (words[0] << 32 | words[1]) >> 64 - _RESERVED_BITS - _HEADER_BITS & (1 << _HEADER_BITS) - 1
        status, kind = header >> 22, header >> 18 & 3
        message_id, size, page_id = header >> 13 & 31, (header >> 8 & 31) + 1, header & 0xFF
        if header == _DUMMY_HEADER:
            return None
        message = self._messages.get(message_id)
        is_known = message and message.size == size and abs(received - message.begun) < _MESSAGE_LASTS
        if message and is_known and status != _DO_NOT_USE and len(message.bodies) == size:
            return None  # most pages are of a message that is already whole, and need no check
        page = Bits.of_words(words[:PAGE_WORDS])
        if crc24q(page.number(0, _CHECKED_BITS).to_bytes(61, "big")):
            self._skip("HAS pages that fail their CRC", 1)
            return None
        if status == _DO_NOT_USE:
            return self._withdraw(words, received)
        if status not in (_OPERATIONAL, _TEST) or kind != _CORRECTIONS_TYPE:
            return None
        if not (0 < page_id <= size or page_id > reed_solomon.MOST_PAGES):
            self._skip("HAS pages with an impossible ID", 1)
            return None
        body = page.number(_RESERVED_BITS + _HEADER_BITS, 8 * _BODY_BYTES).to_bytes(_BODY_BYTES, "big")
        if message is None or not is_known or message.bodies.get(page_id, body) != body:
            message = self._messages[message_id] = _Message(size, received)
        if page_id not in message.bodies:
            message.bodies[page_id] = body
            message.pages.append(words)
        return self._read(message_id, received) if len(message.bodies) == size else None

    def _read(self, message_id: int, received: float) -> SsrMessage | None:
        message, self._is_withdrawn = self._messages[message_id], False
        data = reed_solomon.decode(message.bodies)
        try:
            found = data and self._reader.read(data, received, b"".join(map(page_frame, message.pages)))
        except Malformed as fault:
            self._skip(f"HAS messages that {fault}", 1)
            return None
        if not found:  # its mask may come while it is still being sent
            del self._messages[message_id]
        return found or None

    def _withdraw(self, words: Sequence[int], received: float) -> SsrMessage | None:
        """The service says that nothing of it may be used. A message of another solution drops it all."""
        if self._is_withdrawn:
            return None
        self._messages, self._reader, self._is_withdrawn = {}, HasMessages(), True
        return SsrMessage(received, Corrections.HAS, solution=(_DO_NOT_USE,), frames=page_frame(words))


def page_frame(words: Sequence[int]) -> bytes:
    """A page as UBX RXM-SFRBX, the one form in which topics and bags carry it. It names no satellite."""
    payload = struct.pack(f"<8B{PAGE_WORDS}I", UBX_GALILEO, 0, UBX_E6B, 0, PAGE_WORDS, 0, 2, 0, *words[:16])
    body = b"\x02\x13" + len(payload).to_bytes(2, "little") + payload
    return b"\xb5\x62" + body + ubx_checksum(body)
