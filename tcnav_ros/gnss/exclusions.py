"""Signals and spans of time that the user leaves out by hand, through the setting `gnss.exclude`.

Rules are separated by commas or semicolons. A rule's words name satellites (G05), constellations (R), bands
(L5) and spans in GPS seconds of the week (364500-364560). It leaves out what fits every kind that it names.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array, Flags
from tcnav_ros.errors import InputError
from tcnav_ros.frames.gpstime import WEEK
from tcnav_ros.gnss.ephemerides import PRNS
from tcnav_ros.signals import BAND_FREQUENCY, LETTERS, MAX_PRN, Constellation

# MHz. Each L name takes in every constellation's signals near that frequency.
_SHARED_BANDS = {"L1": (1559, 1610), "L2": (1215, 1250), "L5": (1170, 1180), "L6": (1260, 1280)}
_OWN_BANDS = {
    **{name: (Constellation.GALILEO, band) for name, band in {"E5A": 5, "E5B": 7, "E5AB": 8}.items()},
    **{
        name: (Constellation.BEIDOU, band)
        for name, band in {"B1I": 2, "B1C": 1, "B2A": 5, "B2I": 7, "B2B": 7, "B3I": 6}.items()
    },
}
_SATELLITE = re.compile(rf"([{LETTERS}])(\d\d?)")
_SPAN = re.compile(r"(\d+(?:\.\d*)?)-(\d+(?:\.\d*)?)")
_BANDS_LIKE_SATELLITES = {"E1": "L1", "E5": "E5a or E5b", "E6": "L6"}
# A receiver's epochs are milliseconds off the whole seconds in which a span is given.
_SPAN_MARGIN = 0.02  # s
_VALID = (
    "a satellite (G05), a constellation (R), a band (L1, L2, L5, L6, E5a, E5b, E5ab, B1I, B1C, B2a, "
    "B2I, B2b, B3I), or a span in GPS seconds of the week (364500-364560)"
)


class _Rule(NamedTuple):
    signals: Flags  # by constellation, PRN and band
    spans: list[tuple[float, float]]  # s of the week; none means always

    def applies_at(self, time: float) -> bool:
        return not self.spans or any(
            (time - start + _SPAN_MARGIN) % WEEK <= (end - start) % WEEK + 2 * _SPAN_MARGIN
            for start, end in self.spans
        )


class Exclusions:
    """False if there is no rule. Raises InputError for a word that is not understood."""

    def __init__(self, text: str) -> None:
        spans_joined = re.sub(r"(?<=\d)\s*(?:-|\N{EN DASH}|\.\.|to)\s*(?=\d)", "-", text)
        self._rules = [_rule(each.split()) for each in re.split("[,;\n]", spans_joined) if each.strip()]

    def __bool__(self) -> bool:
        return bool(self._rules)

    def left_out(self, time: float, ranges: Array) -> Flags:
        """Which RANGE rows of the epoch at this GPS time are left out."""
        is_left_out = np.zeros(len(ranges), np.bool_)
        for rule in self._rules:
            if rule.applies_at(time):
                is_left_out |= rule.signals.ravel()[ranges["key"]]
        return is_left_out

    def is_outage(self, time: float) -> bool:
        """Whether all GNSS is left out at this GPS time."""
        return any(rule.applies_at(time) and rule.signals.all() for rule in self._rules)


def _rule(words: list[str]) -> _Rule:
    satellites = np.zeros((len(Constellation), PRNS), np.bool_)
    bands, spans = np.zeros(BAND_FREQUENCY.shape, np.bool_), []
    for written in words:
        word = written.upper()
        if word in _BANDS_LIKE_SATELLITES:
            raise InputError(
                f"gnss.exclude: {written} may be a satellite or a band; "
                f"write E0{word[1]} for the satellite, or E {_BANDS_LIKE_SATELLITES[word]} for the band"
            )
        if len(word) == 1 and word in LETTERS:
            satellites[LETTERS.index(word)] = True
        elif (match := _SATELLITE.fullmatch(word)) and 0 < int(match[2]) <= MAX_PRN:
            satellites[LETTERS.index(match[1]), int(match[2])] = True
        elif word in _SHARED_BANDS:
            low, high = _SHARED_BANDS[word]
            bands |= np.abs(BAND_FREQUENCY / 1e6 - (low + high) / 2) < (high - low) / 2
        elif word in _OWN_BANDS:
            bands[_OWN_BANDS[word]] = True
        elif match := _SPAN.fullmatch(word):
            start, end = float(match[1]), float(match[2])
            # A span may cross the end of the week, but not by days.
            if max(start, end) > WEEK or (end < start and (end - start) % WEEK > WEEK / 2):
                raise InputError(
                    f"gnss.exclude: {written} is not from one GPS second of the week to a later one"
                )
            spans.append((start, end))
        else:
            raise InputError(f"gnss.exclude: {written!r:.40} is not {_VALID}")
    satellites |= not satellites.any()
    bands |= not bands.any()
    signals = satellites[:, :, None] & bands[:, None, :]
    if not (signals & np.isfinite(BAND_FREQUENCY)[:, None, :]).any():
        raise InputError(f"gnss.exclude: no signal fits all of {' '.join(words)}; put commas between rules")
    return _Rule(signals, spans)
