"""Reads a message's bit fields one after another."""

from __future__ import annotations

from tcnav_ros.formats.rtcm.observations import Malformed


class Cursor:
    """Raises Malformed at the message's end."""

    def __init__(self, data: bytes) -> None:
        self._value, self._left = int.from_bytes(data, "big"), 8 * len(data)

    def unsigned(self, width: int) -> int:
        if width > self._left:
            raise Malformed("are too short")
        self._left -= width
        return self._value >> self._left & ((1 << width) - 1)

    def signed(self, width: int) -> int:
        """A two's complement field."""
        number = self.unsigned(width)
        return number - (1 << width) if number >> (width - 1) else number

    def scaled(self, width: int, scale: float) -> float:
        """A two's complement field whose least value stands for "not available", which is NaN here."""
        number = self.signed(width)
        return float("nan") if number == -(1 << (width - 1)) else number * scale

    def mask(self, width: int) -> list[int]:
        """The places, counted from 0, of the bits that are set."""
        bits = self.unsigned(width)
        return [place for place in range(width) if bits >> (width - 1 - place) & 1]
