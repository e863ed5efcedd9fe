"""Raw rows as numbers. The names and flags are those of android.location.GnssClock and GnssMeasurement."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tcnav_ros.errors import InputError
from tcnav_ros.formats.android.rows import rows, skip
from tcnav_ros.formats.io import limits
from tcnav_ros.formats.io.read_log import ReadLog

# Every version of the app has these columns in this order, or the first of them.
_USUAL = (
    "utcTimeMillis", "TimeNanos", "LeapSecond", "TimeUncertaintyNanos", "FullBiasNanos", "BiasNanos",
    "BiasUncertaintyNanos", "DriftNanosPerSecond", "DriftUncertaintyNanosPerSecond",
    "HardwareClockDiscontinuityCount", "Svid", "TimeOffsetNanos", "State", "ReceivedSvTimeNanos",
    "ReceivedSvTimeUncertaintyNanos", "Cn0DbHz", "PseudorangeRateMetersPerSecond",
    "PseudorangeRateUncertaintyMetersPerSecond", "AccumulatedDeltaRangeState", "AccumulatedDeltaRangeMeters",
    "AccumulatedDeltaRangeUncertaintyMeters", "CarrierFrequencyHz", "CarrierCycles", "CarrierPhase",
    "CarrierPhaseUncertainty", "MultipathIndicator", "SnrInDb", "ConstellationType", "AgcDb",
    "BasebandCn0DbHz", "FullInterSignalBiasNanos", "FullInterSignalBiasUncertaintyNanos",
    "SatelliteInterSignalBiasNanos", "SatelliteInterSignalBiasUncertaintyNanos", "CodeType",
    "ChipsetElapsedRealtimeNanos",
)  # fmt: skip
_CLOCK = (
    "TimeNanos", "FullBiasNanos", "BiasNanos", "HardwareClockDiscontinuityCount",
    "ChipsetElapsedRealtimeNanos",
)  # fmt: skip
_SIGNAL = (
    "ConstellationType", "Svid", "State", "ReceivedSvTimeNanos", "AccumulatedDeltaRangeState", "CodeType",
    "CarrierFrequencyHz", "TimeOffsetNanos", "ReceivedSvTimeUncertaintyNanos", "Cn0DbHz",
    "PseudorangeRateMetersPerSecond", "PseudorangeRateUncertaintyMetersPerSecond",
    "AccumulatedDeltaRangeMeters", "AccumulatedDeltaRangeUncertaintyMeters",
)  # fmt: skip
_NEEDED = ("TimeNanos", "FullBiasNanos", "ConstellationType", "Svid", "State", "ReceivedSvTimeNanos")
_DECIMAL = re.compile(rb"([-+]?\d{1,19})\.?(\d{0,19})(?:e\+?(\d{1,3}))?")
_GPS_NANOS = (10**18, 7 * 10**18)  # the years 2011 to 2201
_MOST_FAULTS_AT_FIRST = 10
_BIAS_RESOLUTION = 10**7  # ns; a rounded bias is only a clock error, if it is small


class Clock(NamedTuple):
    """The receiver's clock at one epoch."""

    hardware: int  # ns
    full_bias: int  # ns: the hardware clock minus GPS time, as the phone now estimates it
    fine_bias: float  # ns, to add to that
    discontinuities: bytes  # changes when the hardware clock has been interrupted
    since_boot: float  # s on the clock that stamps the sensors; NaN if not given


class Raw(NamedTuple):
    """One signal. A value that is not given is NaN."""

    constellation_type: int
    svid: int
    state: int
    sent: int  # ns on the satellite's clock, modulo a period that `state` tells
    carrier_state: int
    code: bytes
    frequency: float  # Hz
    time_offset: float  # ns after the epoch
    sent_sigma: float  # ns
    cn0: float
    rate: float  # m/s
    rate_sigma: float
    carrier: float  # m
    carrier_sigma: float


class _Rounded(ValueError):
    """A count of nanoseconds that has lost its last digits."""


def raw_epochs(path: Path, log: ReadLog, *, signals: bool = True) -> Iterator[tuple[Clock, list[Raw]]]:
    """The clock and the signals of each epoch at which the phone knew GPS time."""
    clock, found = None, list[Raw]()
    clock_fields: Sequence[bytes] = ()
    faults = 0
    for line, fields in rows(path, log, "Raw", _USUAL, _CLOCK + _SIGNAL, _NEEDED):
        try:
            if fields is None:
                raise ValueError
            raw = _raw(*fields[len(_CLOCK) :]) if signals else None
            if fields[:2] != clock_fields:
                now = _clock(*fields[: len(_CLOCK)])
                if now is None:
                    log.skip(f"{path.name}: Raw rows from before the phone knew GPS time")
                    continue
                if clock is None or now.hardware != clock.hardware:
                    if clock is not None:
                        yield clock, found
                    clock, found = now, []
                clock_fields = fields[:2]
        except _Rounded as error:
            if clock is None:
                raise InputError(
                    f"{path}, line {line}: {error} has lost its last digits, as happens when a spreadsheet "
                    "saves a log; use the file as the phone wrote it"
                ) from None
            skip(path, log, "Raw rows with rounded times", line)
        except ValueError:
            skip(path, log, "Raw rows that are damaged or cut short", line)
            faults += 1
            if faults > _MOST_FAULTS_AT_FIRST and clock is None:
                raise InputError(
                    f"{path}, line {line}: its Raw rows do not hold the plain numbers that the header's "
                    "columns call for; use the file as the phone wrote it"
                ) from None
        else:
            if raw is not None:
                found.append(raw)
            if len(found) > limits.SIGNALS_IN_EPOCH:
                raise InputError(
                    f"{path}, line {line}: more signals in an epoch than the limit of "
                    f"{limits.SIGNALS_IN_EPOCH}"
                )
    if clock is not None:
        yield clock, found


def _clock(
    hardware: bytes, full_bias: bytes, fine_bias: bytes, count: bytes, since_boot: bytes
) -> Clock | None:
    clock = Clock(
        _whole(hardware),
        _whole(full_bias or b"0", _BIAS_RESOLUTION),
        float(fine_bias or 0),
        count,
        float(since_boot or 0) * 1e-9 or math.nan,
    )
    if not abs(clock.fine_bias) < 1e12:
        raise ValueError
    return clock if _GPS_NANOS[0] < clock.hardware - clock.full_bias < _GPS_NANOS[1] else None


def _raw(
    kind: bytes, svid: bytes, state: bytes, sent: bytes, carrier: bytes, code: bytes, *rest: bytes
) -> Raw:
    whole = _whole(kind), _whole(svid), _whole(state), _whole(sent), _whole(carrier or b"0")
    return Raw(*whole, code, *[float(field) if field else math.nan for field in rest])


def _whole(text: bytes, resolution: int = 1) -> int:
    """A whole number, read exactly: a float would round a time by hundreds of nanoseconds."""
    if text.isdigit() and len(text) < 20:
        return int(text)
    match = _DECIMAL.fullmatch(text)
    if match is None:
        raise ValueError
    shift = int(match[3] or 0) - len(match[2])
    if shift > 0 and 10**shift > resolution:
        raise _Rounded(text.decode().upper())
    digits = int(match[1] + match[2])
    return int(digits * 10**shift if shift >= 0 else digits // 10**-shift)
