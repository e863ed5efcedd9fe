"""Multiple signal messages, MSM4 to MSM7 (RTCM 10403.3, 3.5.16), as SIGNAL rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.rtcm.context import Context
from tcnav_ros.formats.rtcm.observations import Header, Malformed
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.signals import (
    BAND_FREQUENCY,
    CHANNEL_SPACING,
    MAX_PRN,
    UNKNOWN_CHANNEL,
    Constellation,
    Lock,
    blank_signals,
)

MILLISECOND = SPEED_OF_LIGHT * 1e-3  # m

_MASKS = 73  # the bit at which the satellite mask starts
_MOST_CELLS = 64
_FIRST_SBAS = 20  # S20 is PRN 120
_SIGNAL_IDS = 32

# RINEX codes by signal ID. RTCM 10403.3 has none yet for QZSS L1C/B, L1S and L5S, GLONASS L3 or NavIC L1.
# Those follow the provisional IDs that RTKLIB reads and writes.
# fmt: off
_L2C_L5_L1C = {15: "2S", 16: "2L", 17: "2X", 22: "5I", 23: "5Q", 24: "5X", 30: "1S", 31: "1L", 32: "1X"}
_CODES = {
    Constellation.GPS: {2: "1C", 3: "1P", 4: "1W", 8: "2C", 9: "2P", 10: "2W", **_L2C_L5_L1C},
    Constellation.GLONASS: {2: "1C", 3: "1P", 8: "2C", 9: "2P", 14: "3I", 15: "3Q", 16: "3X"},
    Constellation.GALILEO: {
        2: "1C", 3: "1A", 4: "1B", 5: "1X", 6: "1Z", 8: "6C", 9: "6A", 10: "6B", 11: "6X", 12: "6Z", 14: "7I",
        15: "7Q", 16: "7X", 18: "8I", 19: "8Q", 20: "8X", 22: "5I", 23: "5Q", 24: "5X",
    },
    Constellation.BEIDOU: {
        2: "2I", 3: "2Q", 4: "2X", 8: "6I", 9: "6Q", 10: "6X", 14: "7I", 15: "7Q", 16: "7X", 22: "5D",
        23: "5P", 24: "5X", 25: "7D", 30: "1D", 31: "1P", 32: "1X",
    },
    Constellation.QZSS: {
        2: "1C", 5: "1E", 6: "1Z", 9: "6S", 10: "6L", 11: "6X", 25: "5D", 26: "5P", 27: "5Z", **_L2C_L5_L1C,
    },
    Constellation.SBAS: {2: "1C", 22: "5I", 23: "5Q", 24: "5X"},
    Constellation.NAVIC: {2: "1D", 3: "1P", 4: "1X", 8: "9A", 22: "5A"},
}
# fmt: on
# Band and attribute by [constellation, signal ID - 1]. Band 0 marks a signal that we do not know.
_CODE_TABLE = np.array(
    [
        [(int(code[0]), ord(code[1])) for code in (_CODES[c].get(i + 1, "0?") for i in range(_SIGNAL_IDS))]
        for c in Constellation
    ],
    dtype=np.uint8,
)


class _Resolution(NamedTuple):
    """The width in bits, and the step, of each field of a cell."""

    pseudorange: tuple[int, float]  # ms
    phase: tuple[int, float]  # ms
    cn0: tuple[int, float]  # dB-Hz
    lock_bits: int
    lock_times: Array  # s: the least that each indicator stands for


def _fine_lock_time(indicator: int) -> float:
    """DF407: steps of 1 ms up to 64, which then double after every 32. Those above 704 are reserved."""
    doublings = max(min(indicator, 704) // 32 - 1, 0)
    return (min(indicator, 704) - 32 * doublings) * 2.0**doublings * 1e-3


_STANDARD = _Resolution(
    (15, 2.0**-24), (22, 2.0**-29), (6, 1.0), 4, np.array([0.0, *(0.032 * 2**i for i in range(15))])
)
_EXTENDED = _Resolution(
    (20, 2.0**-29), (24, 2.0**-31), (10, 2.0**-4), 10, np.array([_fine_lock_time(i) for i in range(1024)])
)
_WEIGHTS = 2 ** np.arange(23, -1, -1)


class _Columns:
    """Reads on through a message, which holds each field for all its satellites or cells in turn."""

    def __init__(self, payload: bytes, start: int) -> None:
        self._bits = np.unpackbits(np.frombuffer(payload, np.uint8))
        self._position = start

    def flags(self, count: int) -> Array:
        self._position += count
        if self._position > len(self._bits):
            raise Malformed("are too short")
        return self._bits[self._position - count : self._position]

    def unsigned(self, count: int, width: int) -> Array:
        return self.flags(count * width).reshape(count, width) @ _WEIGHTS[-width:]

    def signed(self, count: int, width: int, step: float) -> Array:
        """NaN for the most negative value, which means that there is none."""
        sign = 1 << (width - 1)
        numbers = self.unsigned(count, width)
        return np.where(numbers == sign, np.nan, ((numbers ^ sign) - sign) * step)


def read_msm(header: Header, payload: bytes, context: Context) -> tuple[Array, int]:
    """SIGNAL rows with no slips flagged yet, and the count of cells whose satellite or signal is unknown."""
    columns = _Columns(payload, _MASKS)
    numbers, signal_ids = np.flatnonzero(columns.flags(64)), np.flatnonzero(columns.flags(_SIGNAL_IDS))
    satellites = len(numbers)
    if satellites * len(signal_ids) > _MOST_CELLS:
        raise Malformed(f"have over {_MOST_CELLS} cells")
    satellite, signal = np.nonzero(
        columns.flags(satellites * len(signal_ids)).reshape(satellites, len(signal_ids))
    )
    cells, has_rates = len(satellite), header.level in (5, 7)
    resolution = _EXTENDED if header.level >= 6 else _STANDARD

    whole = columns.unsigned(satellites, 8)
    extra = columns.unsigned(satellites, 4) if has_rates else np.full(satellites, 15)
    rough = whole + columns.unsigned(satellites, 10) / 1024
    rough = np.where((whole == 255) | (rough == 0), np.nan, rough)[satellite]
    rate = columns.signed(satellites, 14, 1.0)[satellite] if has_rates else np.full(cells, np.nan)

    signals = blank_signals(cells)
    signals["pseudorange"] = (rough + columns.signed(cells, *resolution.pseudorange)) * MILLISECOND
    phase_range = (rough + columns.signed(cells, *resolution.phase)) * MILLISECOND
    signals["lock_time"] = resolution.lock_times[columns.unsigned(cells, resolution.lock_bits)]
    half_cycle = columns.flags(cells) > 0
    cn0 = columns.unsigned(cells, resolution.cn0[0]) * resolution.cn0[1]
    signals["cn0"] = np.where(cn0 > 0, cn0, np.nan)
    if has_rates:
        rate = rate + columns.signed(cells, 15, 1e-4)
        rate[rate == 0] = np.nan  # from an encoder that had no Doppler

    signals["constellation"] = constellation = header.constellation
    signals["prn"] = numbers[satellite] + (_FIRST_SBAS if constellation == Constellation.SBAS else 1)
    signals["band"], signals["attribute"] = _CODE_TABLE[constellation, signal_ids[signal]].T
    if constellation == Constellation.GLONASS:
        signals["channel"] = np.where(extra <= 13, extra - 7, UNKNOWN_CHANNEL)[satellite]
        context.share_channels(signals)
    cycles_per_metre = frequencies(signals) / SPEED_OF_LIGHT
    signals["phase"], signals["doppler"] = phase_range * cycles_per_metre, -rate * cycles_per_metre
    signals["lock"][half_cycle & np.isfinite(signals["phase"])] = Lock.HALF_CYCLE_UNRESOLVED
    known = (signals["band"] > 0) & (signals["prn"] <= MAX_PRN)
    return signals[known], cells - int(np.count_nonzero(known))


def frequencies(signals: Array) -> Array:
    """The carrier (Hz) of each SIGNAL row; NaN for GLONASS with no channel."""
    channel = np.where(signals["channel"] == UNKNOWN_CHANNEL, np.nan, signals["channel"])
    is_glonass = signals["constellation"] == Constellation.GLONASS.value
    offset = np.where(is_glonass, channel * CHANNEL_SPACING[signals["band"]], 0.0)
    return BAND_FREQUENCY[signals["constellation"], signals["band"]] + offset
