"""What a station says of itself: 1005, 1006, 1007, 1008, 1033 and 1230."""

from __future__ import annotations

from dataclasses import dataclass, field

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.formats.rtcm.observations import Malformed
from tcnav_ros.formats.subframes.bits import Bits, signed, spare, unsigned
from tcnav_ros.frames.geodesy import is_near_surface

POSITIONS = frozenset({1005, 1006})
DESCRIPTIONS = POSITIONS | {1007, 1008, 1033, 1230}

_POSITION = (
    *(spare(9), unsigned("virtual", 1)),
    *(signed("x", 38, 1e-4), spare(2), signed("y", 38, 1e-4), spare(2), signed("z", 38, 1e-4)),
)
_BIAS_CODES = ("1C", "1P", "2C", "2P")
_NO_BIAS = -(2**15)


@dataclass
class Station:
    # Of the antenna's reference point. 1006's height leads down to the marker, which nothing here needs.
    position_ecef: Triple | None = None
    virtual: bool = False  # computed by a network for a place near the rover
    just_stated: bool = False  # whether the position came after the last observations
    antenna: str = ""
    receiver: str = ""
    # m, by RINEX code. They are constant, so GLONASS's float ambiguities absorb them.
    glonass_biases: dict[str, float] = field(default_factory=dict)

    def read(self, number: int, payload: bytes) -> None:
        """Take in a message of DESCRIPTIONS."""
        try:
            if number in POSITIONS:
                self._read_position(payload)
            elif number == 1230:
                self._read_biases(payload)
            else:
                self._read_names(payload, with_receiver=number == 1033)
        except IndexError:
            raise Malformed("are too short") from None

    def _read_position(self, payload: bytes) -> None:
        if len(payload) < 19:
            raise IndexError
        values = Bits(int.from_bytes(payload[:19], "big"), 152).read(24, _POSITION)
        position = values["x"], values["y"], values["z"]
        if not is_near_surface(position):  # a base that is still surveying may send zeros
            raise Malformed("put the station far from the Earth's surface")
        self.position_ecef, self.virtual, self.just_stated = position, bool(values["virtual"]), True

    def _read_biases(self, payload: bytes) -> None:
        codes = [code for index, code in enumerate(_BIAS_CODES) if payload[3] & 8 >> index]
        steps = [
            int.from_bytes(payload[i : i + 2], "big", signed=True) for i in range(4, len(payload) - 1, 2)
        ]
        given = zip(codes, steps, strict=False)
        self.glonass_biases = {code: 0.02 * step for code, step in given if step != _NO_BIAS}

    def _read_names(self, payload: bytes, with_receiver: bool) -> None:
        self.antenna, end = _text(payload, 3)
        if with_receiver:
            _, end = _text(payload, end + 1)  # past the set-up's number, and the antenna's serial number
            self.receiver, _ = _text(payload, end)


def station_id(payload: bytes) -> int:
    if len(payload) < 3:
        raise Malformed("are too short")
    return (payload[1] & 0x0F) << 8 | payload[2]


def _text(payload: bytes, start: int) -> tuple[str, int]:
    """A counted string, made fit to print, and where it ends."""
    end = start + 1 + payload[start]
    text = payload[start + 1 : end].decode("latin-1")
    return " ".join("".join(each if each.isprintable() else " " for each in text).split()), end
