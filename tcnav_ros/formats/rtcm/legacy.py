"""The observation messages from before MSM: 1002 and 1004 of GPS, and 1010 and 1012 of GLONASS."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.rtcm.context import Context
from tcnav_ros.formats.rtcm.msm import MILLISECOND
from tcnav_ros.formats.rtcm.observations import Header, Malformed
from tcnav_ros.formats.subframes.bits import Bits, Values, signed, unsigned
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.signals import SIGNAL, UNKNOWN_CHANNEL, Constellation, carrier_frequency

# fmt: off
_GPS_L1 = (
    unsigned("prn", 6), unsigned("code1", 1), unsigned("range", 24, 0.02), signed("phase1", 20),
    unsigned("lock1", 7), unsigned("whole", 8, MILLISECOND), unsigned("cn01", 8, 0.25),
)
_GLONASS_L1 = (
    unsigned("prn", 6), unsigned("code1", 1), unsigned("channel", 5), unsigned("range", 25, 0.02),
    signed("phase1", 20), unsigned("lock1", 7), unsigned("whole", 7, 2 * MILLISECOND),
    unsigned("cn01", 8, 0.25),
)
_L2 = (
    unsigned("code2", 2), signed("offset2", 14), signed("phase2", 20), unsigned("lock2", 7),
    unsigned("cn02", 8, 0.25),
)
# fmt: on
_LAYOUTS = {1002: _GPS_L1, 1004: _GPS_L1 + _L2, 1010: _GLONASS_L1, 1012: _GLONASS_L1 + _L2}
# RINEX attributes by band and code indicator.
_ATTRIBUTES = {Constellation.GPS: {1: "CP", 2: "XPDW"}, Constellation.GLONASS: {1: "CP", 2: "CPPP"}}
_NO_PHASE, _NO_OFFSET = -(2**19), -(2**13)
_FIRST_SBAS = 40  # the satellite number of PRN 120
_ROLLOVER = 1500  # cycles by which a phase is moved when it drifts too far from the code to fit its field
# DF013: steps of 1 s, which double after every 24. The last stands for 937 s or more.
_LOCK_TIMES = [float((i % 24 + 24) * 2 ** (i // 24) - 24) for i in range(127)] + [937.0]


class LegacyReader:
    """Keeps each signal's last phase, to undo rollovers."""

    def __init__(self) -> None:
        self._lead: dict[tuple[int, int, int], float] = {}  # cycles by which the phase exceeds L1's code

    def read(self, header: Header, payload: bytes, context: Context) -> Array:
        """SIGNAL rows with no slips flagged yet."""
        bits = Bits(int.from_bytes(payload, "big"), 8 * len(payload))
        layout = _LAYOUTS[header.number]
        start = 61 if header.constellation == Constellation.GLONASS else 64
        count, width = bits.number(start - 9, 5), sum(field.width for field in layout)
        if start + count * width > bits.length:
            raise Malformed("are too short")
        satellites = (bits.read(start + index * width, layout) for index in range(count))
        rows = [row for values in satellites for row in self._rows(header.constellation, values)]
        signals = np.array(rows, dtype=SIGNAL)
        if header.constellation == Constellation.GLONASS:
            context.share_channels(signals)
        return signals

    def _rows(self, system: Constellation, values: Values) -> Iterator[tuple[Any, ...]]:
        constellation, prn = system, values["prn"]
        if prn >= _FIRST_SBAS:
            constellation, prn = Constellation.SBAS, prn - 20
        channel = values["channel"] - 7 if values.get("channel", 14) <= 13 else UNKNOWN_CHANNEL
        first = values["whole"] + values["range"]
        if not prn or not values["whole"]:
            return
        for band in (1, 2) if "code2" in values and constellation == system else (1,):
            offset, steps = values.get(f"offset{band}", 0), values[f"phase{band}"]
            pseudorange = math.nan if offset == _NO_OFFSET else first + 0.02 * offset
            per_metre = carrier_frequency(constellation, band, channel) / SPEED_OF_LIGHT
            phase = math.nan
            if steps != _NO_PHASE and math.isfinite(per_metre):
                lead = self._unrolled((constellation, prn, band), 0.0005 * steps * per_metre)
                phase = first * per_metre + lead
            identity = constellation, prn, band, ord(_ATTRIBUTES[system][band][values[f"code{band}"]])
            measured = pseudorange, math.nan, phase, values[f"cn0{band}"] or math.nan
            yield (*identity, channel, 0, *measured, *[math.nan] * 3, _LOCK_TIMES[values[f"lock{band}"]])

    def _unrolled(self, key: tuple[int, int, int], lead: float) -> float:
        self._lead[key] = lead + _ROLLOVER * round((self._lead.get(key, lead) - lead) / _ROLLOVER)
        return self._lead[key]
