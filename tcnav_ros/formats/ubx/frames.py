"""UBX frames, from a byte stream that also carries other protocols and damage."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from tcnav_ros.formats.receiver.framing import MAX_UBX_PAYLOAD, Framer, Message, Protocol, ubx_checksum

SYNC = b"\xb5\x62"
MAX_PAYLOAD = MAX_UBX_PAYLOAD


class Frame(NamedTuple):
    message: int  # class << 8 | id
    payload: bytes

    def encode(self) -> bytes:
        body = self.message.to_bytes(2, "big") + len(self.payload).to_bytes(2, "little") + self.payload
        return SYNC + body + ubx_checksum(body)


class FrameParser:
    """A `Framer` that gives the UBX frames, and only counts the other messages."""

    def __init__(self, skip: Callable[[str, int], None]) -> None:
        self._framer = Framer(skip)
        self.frames = 0
        self.other_messages = 0

    def feed(self, data: bytes) -> list[Frame]:
        return self._frames(self._framer.feed(data))

    def finish(self) -> list[Frame]:
        return self._frames(self._framer.finish())

    def _frames(self, messages: list[Message]) -> list[Frame]:
        frames = [Frame(each.number, each.payload) for each in messages if each.protocol is Protocol.UBX]
        self.frames += len(frames)
        self.other_messages += len(messages) - len(frames)
        return frames
