"""Pseudoranges, Doppler and phase from a phone's times of transmission and reception."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.errors import InputError
from tcnav_ros.formats.android.raw import Clock, Raw, raw_epochs
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import GnssEpoch
from tcnav_ros.signals import (
    CHANNEL_SPACING,
    MAX_PRN,
    SIGNAL,
    UNKNOWN_CHANNEL,
    Constellation,
    Lock,
    carrier_frequency,
)

_LIGHT = 0.299792458  # m/ns
_SECOND, _MILLISECOND = 10**9, 10**6
_WEEK, _DAY = gpstime.WEEK * _SECOND, 86_400 * _SECOND
_MOSCOW = 3 * 3600  # s ahead of UTC, which is GLONASS's time of day

# Bits of State, and of AccumulatedDeltaRangeState.
_CODE_LOCK, _TIME_OF_WEEK, _TIME_OF_DAY = 1 | 1024, 8 | 16384, 128 | 32768
_AMBIGUOUS, _GALILEO_SECONDARY_CODE = 16, 2048
_CARRIER_VALID, _CARRIER_SLIP, _HALF_CYCLE_RESOLVED, _HALF_CYCLE_REPORTED = 1, 2 | 4, 8, 16
# A phone marks a value that it does not have with a huge uncertainty.
_WORST_SENT_SIGMA, _WORST_RATE_SIGMA, _WORST_CARRIER_SIGMA = 500.0, 10.0, 1.0  # ns, m/s, m
_SHORTEST, _LONGEST = 1e6, 1e8  # m

# By ConstellationType: the constellation, what Svid adds to the PRN, and the codes that phones track.
# A row with no frequency is of the first code.
_SYSTEMS = {
    1: (Constellation.GPS, 0, ("1C", "5Q", "2L")),
    2: (Constellation.SBAS, 100, ("1C", "5I")),
    3: (Constellation.GLONASS, 0, ("1C", "2C")),
    4: (Constellation.QZSS, 192, ("1C", "5Q", "2L")),
    5: (Constellation.BEIDOU, 0, ("2I", "1P", "5P", "7I", "6I")),
    6: (Constellation.GALILEO, 0, ("1C", "5Q", "7Q", "6C")),
    7: (Constellation.NAVIC, 0, ("5A", "1P")),
}


class _Signal(NamedTuple):
    constellation: Constellation
    prn: int
    band: int
    attribute: int
    channel: int


def read_android_epochs(path: Path, log: ReadLog) -> Iterator[GnssEpoch]:
    """The log's epochs, tagged by a clock that runs freely, as the pseudoranges' rates and the phases do."""
    previous: Clock | None = None
    bias, ranged = 0, False
    locked: set[_Signal] = set()
    for clock, raws in raw_epochs(path, log):
        # The phone's own estimate of its bias is renewed at each epoch, and would steer the pseudoranges.
        estimate = clock.full_bias + round(clock.fine_bias)
        if previous is None or clock.discontinuities != previous.discontinuities:
            bias, locked = estimate, set()
        elif abs(estimate - bias) > _MILLISECOND:
            bias, locked = bias + (estimate - bias + _MILLISECOND // 2) // _MILLISECOND * _MILLISECOND, set()
        previous, received = clock, clock.hardware - bias
        found: dict[_Signal, tuple[Any, ...]] = {}
        left_out = Counter[str]()
        for raw in raws:
            signal = _identify(raw.constellation_type, raw.svid, _in_steps(raw.frequency), raw.code)
            if signal is None:
                left_out["of an unknown satellite or frequency"] += 1
            elif not raw.state & _CODE_LOCK:
                left_out["with no code lock"] += 1
            elif row := _row(signal, raw, received, signal in locked):
                found.setdefault(signal, row)
        for why, count in left_out.items():
            log.skip(f"{path.name}: signals {why}", count)
        signals = np.array(list(found.values()), SIGNAL)
        locked = {signal for signal, has in zip(found, np.isfinite(signals["phase"]), strict=True) if has}
        ranged = ranged or bool(np.isfinite(signals["pseudorange"]).any())
        if ranged:  # until then, the phone's time may be a network's guess
            yield GnssEpoch(received / _SECOND, signals)
    if previous is None:
        raise InputError(
            f"{path}: no Raw row has a GPS time. Switch on Measurements in GnssLogger, and log outdoors"
        )
    if not ranged:
        raise InputError(f"{path}: no Raw row gives a pseudorange: the phone never read a satellite's time")


def _in_steps(frequency: float) -> int:
    """In steps of 10 kHz, as phones give it in single precision or with the Doppler shift. 0 if not given."""
    return round(frequency / 1e4) if 0 < frequency < 1e10 else 0


@lru_cache(maxsize=1024)
def _identify(constellation_type: int, svid: int, steps: int, code_type: bytes) -> _Signal | None:
    if constellation_type not in _SYSTEMS:
        return None
    constellation, first, codes = _SYSTEMS[constellation_type]
    if not 1 <= svid - first <= MAX_PRN:  # as for GLONASS before its slot is known
        return None
    for code in codes:
        band, channel = int(code[0]), UNKNOWN_CHANNEL
        if steps and constellation == Constellation.GLONASS:
            channel = round((1e4 * steps - carrier_frequency(constellation, band, 0)) / CHANNEL_SPACING[band])
            if not -7 <= channel <= 6:
                continue
        if not steps or abs(1e4 * steps - carrier_frequency(constellation, band, channel)) < 1e5:
            attribute = code_type.decode().upper() if len(code_type) == 1 and code_type.isalpha() else code[1]
            if constellation == Constellation.BEIDOU and band in (1, 5):  # RINEX calls these D and P
                attribute = {"I": "D", "Q": "P"}.get(attribute, attribute)
            return _Signal(constellation, svid - first, band, ord(attribute), channel)
    return None


def _row(signal: _Signal, raw: Raw, received: int, was_locked: bool) -> tuple[Any, ...] | None:
    """The fields of a SIGNAL row, or None if it would hold no measurement."""
    wavelength = _LIGHT * _SECOND / carrier_frequency(signal.constellation, signal.band, signal.channel)
    has_rate = abs(raw.rate) < 1e5 and not raw.rate_sigma > _WORST_RATE_SIGMA
    offset = raw.time_offset if abs(raw.time_offset) < _SECOND else 0.0
    moved = raw.rate * offset / _SECOND if has_rate else 0.0  # between the epoch and this measurement

    pseudorange = (_travel_time(signal.constellation, raw, received) + offset) * _LIGHT - moved
    has_range = _SHORTEST < pseudorange < _LONGEST and not raw.sent_sigma > _WORST_SENT_SIGMA
    has_phase = raw.carrier_state & _CARRIER_VALID and 0 < abs(raw.carrier) < 1e12 and wavelength > 0
    has_phase = has_phase and not raw.carrier_sigma > _WORST_CARRIER_SIGMA
    if not (has_range or has_phase or (has_rate and wavelength > 0)):
        return None
    lock = 0
    if has_phase:
        if raw.carrier_state & _CARRIER_SLIP or not was_locked:
            lock |= Lock.SLIP
        if raw.carrier_state & (_HALF_CYCLE_REPORTED | _HALF_CYCLE_RESOLVED) == _HALF_CYCLE_REPORTED:
            lock |= Lock.HALF_CYCLE_UNRESOLVED
    return (
        *signal,
        lock,
        pseudorange if has_range else math.nan,
        -raw.rate / wavelength if has_rate else math.nan,
        (raw.carrier - moved) / wavelength if has_phase else math.nan,
        raw.cn0 if 0 < raw.cn0 < 100 else math.nan,
        raw.sent_sigma * _LIGHT if has_range and raw.sent_sigma > 0 else math.nan,
        raw.rate_sigma / wavelength if has_rate and raw.rate_sigma > 0 else math.nan,
        raw.carrier_sigma / wavelength if has_phase and raw.carrier_sigma > 0 else math.nan,
        math.nan,
    )


def _travel_time(constellation: Constellation, raw: Raw, received: int) -> float:
    """Nanoseconds from the satellite's clock to the receiver's, or NaN while that is ambiguous."""
    known, period, ahead = _TIME_OF_WEEK, _WEEK, 0
    if constellation == Constellation.GLONASS:
        known, period, ahead = _TIME_OF_DAY, _DAY, _MOSCOW - gpstime.leap_seconds(received / _SECOND)
    elif constellation == Constellation.BEIDOU:
        ahead = -int(gpstime.BEIDOU_LAG)
    elif constellation == Constellation.GALILEO and not raw.state & known:
        # The secondary code lasts 100 ms, and Galileo's signals travel for 57 to 110 ms.
        known, period = _GALILEO_SECONDARY_CODE, 100 * _MILLISECOND
    if not raw.state & known or raw.state & _AMBIGUOUS:
        return math.nan
    least = 35 * _MILLISECOND if known == _GALILEO_SECONDARY_CODE else 0
    return (received + ahead * _SECOND - raw.sent - least) % period + least
