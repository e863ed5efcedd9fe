"""The code biases of one source of corrections, and what stands in for those that it lacks."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from tcnav_ros.compiler.arrays import Array, Matrix
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.corrections import CLOCK_BANDS, CodeBias
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.ephemerides import BANDS, CODES, PRNS, SATELLITES
from tcnav_ros.signals import BAND_FREQUENCY, Constellation

_CLOCK_BANDS = np.array([CLOCK_BANDS.get(each, (1, 5)) for each in Constellation])
_GPS = Constellation.GPS.value
_P_CODE, _W_CODE = ord("P") % CODES, ord("W") % CODES
# Sigmas (m), from the spread of CODE's biases. GPS's civil and military codes differ most.
_SAME_BAND_SIGMA, _CIVIL_TO_MILITARY_SIGMA, _BROADCAST_SIGMA = 0.1, 0.4, 0.15
_MOST_SPANS = 400  # kept of each signal: a year of daily products


class BiasTable:
    """After `prepare(time)`, `values` holds the biases (m) by signal key and code, with NaN for none."""

    def __init__(self) -> None:
        self.values = np.full((SATELLITES * BANDS, CODES), math.nan)
        self._known: dict[tuple[int, int], dict[float, CodeBias]] = {}  # each signal's, by their start
        self._holds_from, self._holds_until = -math.inf, math.inf
        self.is_outdated = False  # there are biases, and none is for this time

    def add(self, biases: Iterable[CodeBias]) -> None:
        for bias in biases:
            (constellation, prn), band, letter = bias.satellite, bias.code[0], bias.code[1]
            if 0 < prn < PRNS:
                key = (constellation * PRNS + prn) * BANDS + int(band)
                spans = self._known.setdefault((key, ord(letter) % CODES), {})
                if spans.get(bias.start) != bias and len(spans) < _MOST_SPANS:
                    spans[bias.start], self._holds_until = bias, -math.inf

    def prepare(self, time: float) -> None:
        if self._holds_from <= time <= self._holds_until:
            return
        limits, self.is_outdated = [-math.inf, math.inf], True
        for signal, spans in self._known.items():
            value = math.nan
            for _, _, bias, start, expires in spans.values():
                limits += start, expires
                if start <= time <= expires:
                    value, self.is_outdated = bias, False
            self.values[signal] = value
        self._holds_from = max(each for each in limits if each <= time)
        self._holds_until = min(each for each in limits if each >= time)


@kernel
def code_bias(signal: Array, biases: Matrix, group_delays: Matrix) -> tuple[float, float]:
    """What to add to a RANGE row's raw pseudorange (m), and the sigma of that.

    The source's own bias is best. Next comes that of another code of the band. Failing that, the broadcast
    group delays carry over the bias of another band or, with none, lead from the clock's own two bands.
    """
    key, code, system = signal["key"], signal["attribute"] % CODES, signal["satellite"] // PRNS
    if math.isfinite(biases[key, code]):
        return float(biases[key, code]), 0.0
    is_military = system == _GPS and (code == _P_CODE or code == _W_CODE)  # noqa: SIM109
    bias, sigma = math.nan, math.inf
    for other in range(CODES):
        is_alike = is_military == (system == _GPS and (other == _P_CODE or other == _W_CODE))  # noqa: SIM109
        its_sigma = _SAME_BAND_SIGMA if is_alike else _CIVIL_TO_MILITARY_SIGMA
        if math.isfinite(biases[key, other]) and its_sigma < sigma:
            bias, sigma = float(biases[key, other]), its_sigma
    if math.isfinite(bias):
        return bias, sigma
    is_civil_gps = system == _GPS and not is_military  # its broadcast delays are of the military codes
    sigma = math.hypot(signal["delay_sigma"], _CIVIL_TO_MILITARY_SIGMA if is_civil_gps else _BROADCAST_SIGMA)
    first_key = signal["satellite"] * BANDS
    for other_key in range(first_key, first_key + BANDS):
        for other in range(CODES):
            if math.isfinite(biases[other_key, other]):
                later = group_delays[key, code] - group_delays[other_key, other]
                return float(biases[other_key, other] - SPEED_OF_LIGHT * later), sigma
    upper, lower = _CLOCK_BANDS[system, 0], _CLOCK_BANDS[system, 1]
    ratio = (BAND_FREQUENCY[system, upper] / BAND_FREQUENCY[system, lower]) ** 2
    of_clock = ratio * group_delays[first_key + upper, _W_CODE] - group_delays[first_key + lower, _W_CODE]
    return float(SPEED_OF_LIGHT * (of_clock / (ratio - 1) - group_delays[key, code])), sigma
