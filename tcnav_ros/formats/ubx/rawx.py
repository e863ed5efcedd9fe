"""The measurements of UBX-RXM-RAWX, as SIGNAL rows."""

from __future__ import annotations

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.signals import MAX_PRN, UNKNOWN_CHANNEL, Constellation, Lock, blank_signals

# One repeated block of the message, as it lies in the payload.
MEASUREMENT = np.dtype(
    [
        ("pr_mes", "<f8"),
        ("cp_mes", "<f8"),
        ("do_mes", "<f4"),
        ("gnss_id", "u1"),
        ("sv_id", "u1"),
        ("sig_id", "u1"),
        ("freq_id", "u1"),
        ("locktime", "<u2"),
        ("cno", "u1"),
        ("pr_stdev", "u1"),
        ("cp_stdev", "u1"),
        ("do_stdev", "u1"),
        ("trk_stat", "u1"),
        ("reserved", "u1"),
    ]
)
PSEUDORANGE_VALID, PHASE_VALID, HALF_CYCLE_VALID, HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8
LOCK_TIME_CEILING = 64.5  # s
SIGNAL_IDS = 16
UNKNOWN_SLOT = 255  # the svId of a GLONASS satellite that has not yet said who it is

CONSTELLATIONS = {
    0: Constellation.GPS,
    1: Constellation.SBAS,
    2: Constellation.GALILEO,
    3: Constellation.BEIDOU,
    5: Constellation.QZSS,
    6: Constellation.GLONASS,
    7: Constellation.NAVIC,
}
# RINEX codes by gnssId and sigId (the interface description's "Signal identifiers").
_CODES = {
    0: {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"},
    1: {0: "1C"},
    2: {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A"},
    3: {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D", 10: "6I"},
    5: {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q", 12: "1E"},
    6: {0: "1C", 2: "2C"},
    7: {0: "5A"},
}


def _code_table() -> Array:
    """Constellation, band and attribute by [gnssId, sigId]. Band 0 marks a signal that we do not know."""
    table = np.zeros((256, 256, 3), dtype=np.uint8)
    for gnss_id, codes in _CODES.items():
        for signal_id, code in codes.items():
            table[gnss_id, signal_id] = CONSTELLATIONS[gnss_id], int(code[0]), ord(code[1])
    return table


_CODE_TABLE = _code_table()


def _prn(blocks: Array) -> Array:
    return blocks["sv_id"].astype(int) - 100 * (blocks["gnss_id"] == 1)


def is_known(blocks: Array) -> Array:
    """Which MEASUREMENT blocks name a satellite and a signal that we know."""
    prn = _prn(blocks)
    return (_CODE_TABLE[blocks["gnss_id"], blocks["sig_id"], 1] > 0) & (prn >= 1) & (prn <= MAX_PRN)


def to_signals(blocks: Array) -> Array:
    """SIGNAL rows of known MEASUREMENT blocks, with no slips flagged yet."""
    signals = blank_signals(len(blocks))
    constellation, signals["band"], signals["attribute"] = _CODE_TABLE[blocks["gnss_id"], blocks["sig_id"]].T
    signals["constellation"] = constellation
    signals["prn"] = prn = _prn(blocks)
    has_channel = (constellation == Constellation.GLONASS.value) & (blocks["freq_id"] <= 13)
    signals["channel"] = np.where(has_channel, blocks["freq_id"].astype(int) - 7, UNKNOWN_CHANNEL)
    signals["cn0"] = np.where(blocks["cno"] > 0, blocks["cno"], np.nan)
    signals["lock_time"] = blocks["locktime"] * 1e-3

    with np.errstate(invalid="ignore"):  # damage can hold signalling NaNs
        status, pseudorange, doppler = blocks["trk_stat"], blocks["pr_mes"], blocks["do_mes"]
        valid = (status & PSEUDORANGE_VALID > 0) & np.isfinite(pseudorange) & (pseudorange > 0)
        _fill(signals, "pseudorange", valid, pseudorange, 0.01 * 2.0 ** (blocks["pr_stdev"] & 15))
        _fill(signals, "doppler", np.isfinite(doppler), doppler, 0.002 * 2.0 ** (blocks["do_stdev"] & 15))

        phase, steps = blocks["cp_mes"], blocks["cp_stdev"] & 15
        # A sigma of 15 steps marks an invalid phase. An empty one reads 0, or -0.5 once corrected.
        valid = (
            (status & PHASE_VALID > 0) & (steps < 15) & np.isfinite(phase) & (phase != 0) & (phase != -0.5)
        )
        # u-blox leaves geostationary BeiDou half a cycle from the other satellites; RTKLIB adds it too.
        geostationary = (constellation == Constellation.BEIDOU.value) & ((prn <= 5) | (prn >= 59))
        _fill(signals, "phase", valid, phase + 0.5 * geostationary, 0.004 * steps.astype(float))
    signals["lock"][valid & (status & HALF_CYCLE_VALID == 0)] = Lock.HALF_CYCLE_UNRESOLVED
    return signals


def _fill(signals: Array, name: str, valid: Array, value: Array, sigma: Array) -> None:
    signals[name] = np.where(valid, value, np.nan)
    signals[f"{name}_sigma"] = np.where(valid, sigma, np.nan)
