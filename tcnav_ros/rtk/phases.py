"""Which of an epoch's carrier phases are used, and their measurement model.

A phase is the rover's less the base's, or the rover's alone. One clock, estimated anew at each epoch, serves
all of them. That equals double differencing, and leaves each phase a noise of its own.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.aiding.atmosphere import PHASE, Delays, set_partials
from tcnav_ros.compiler.arrays import Array, Integers, Matrix, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import enu_axes, geodetic_of
from tcnav_ros.gnss.atmosphere import troposphere_mapping, zenith_troposphere
from tcnav_ros.gnss.ranges import chosen, sight
from tcnav_ros.layout import Layout
from tcnav_ros.numerics.vectors import vector

MIN_PHASES = 3  # with fewer, the clock takes up nearly all that they say
_MAX_PHASES = 96  # which bounds the cost of an update
_NOMINAL_CN0 = 42.0  # dB-Hz, for which rtk.phase_sigma is given
_MIN_SINE = 0.15  # of the elevation: below 9 degrees the noise grows no further
_SCALE_HEIGHT = 7500.0  # m, of the troposphere's delay


class Phases(NamedTuple):
    """The phases of one epoch that are used."""

    ranges: Array  # RANGE rows
    rows: Integers  # where they are among all of the epoch's
    is_differenced: bool  # with a base's
    is_precise: bool = False  # corrected by PPP


def select_phases(ranges: Array, settings: Mapping[str, Any]) -> Phases | None:
    """The RANGE rows with a base's phase, or else PPP's rows, or else the uncorrected. None if too few."""
    phases = _select(ranges, settings["rtk.enabled"], settings["phase.enabled"])
    if len(rows := phases.rows) > _MAX_PHASES:  # those that can be fixed come first, and then the highest
        rank = ranges["elevation"][rows] + math.pi * (ranges["family"][rows] > 0)
        rows = np.sort(rows[np.argsort(-rank)[:_MAX_PHASES]])
        return phases._replace(ranges=ranges.take(rows), rows=rows)
    return phases if len(rows) >= MIN_PHASES else None


@kernel
def _select(ranges: Array, may_difference: bool, may_go_alone: bool) -> Phases:
    with_base, has_arc, has_precise = 0, False, False
    for signal in ranges:
        with_base += signal["base_arc"] != 0
        has_arc, has_precise = has_arc or signal["arc"] != 0, has_precise or signal["precise_sigma"] != 0
    is_differenced = may_difference and has_arc and with_base >= MIN_PHASES
    is_precise = has_precise and not is_differenced
    is_used, rows, count = np.empty(len(ranges), np.bool_), np.empty(len(ranges), np.int64), 0
    for i, signal in enumerate(ranges):
        if is_differenced:
            is_used[i] = signal["base_arc"] != 0
        else:
            is_usable = signal["precise_sigma"] > 0 if is_precise else signal["base_arc"] == 0
            is_used[i] = may_go_alone and signal["arc"] != 0 and is_usable
        if is_used[i]:
            rows[count] = i
            count += 1
    return Phases(chosen(ranges, is_used), rows[:count], is_differenced, is_precise)


@kernel
def phase_variance(ranges: Array, sigma: float) -> Array:
    """Half of it follows the elevation and half the C/N0. `sigma` (m) is of a nominal signal overhead."""
    variance = np.empty(len(ranges))
    for i in range(len(ranges)):
        signal = ranges[i]
        by_elevation = 1 / max(math.sin(signal["elevation"]), _MIN_SINE) ** 2
        by_cn0 = 10 ** ((_NOMINAL_CN0 - signal["cn0"]) / 10)
        variance[i] = sigma**2 * (by_elevation + by_cn0) / 2
        variance[i] += signal["staleness"] ** 2 + signal["diffraction"] ** 2
    return variance


@kernel
def linearise(
    x: Array,
    layout: Layout,
    delays: Delays,
    ranges: Array,
    ambiguity_columns: Integers,
    position: Triple,
    antenna_jacobian: Matrix,
) -> tuple[Array, Array]:
    """Residuals and their Jacobian: phase = distance + clock + ambiguity + troposphere - ionosphere."""
    residual, jacobian = np.empty(len(ranges)), np.zeros((len(ranges), len(x)))
    by_position = np.empty((len(ranges), 3))
    geodetic = geodetic_of(position)
    up, zenith_delay = vector(enu_axes(geodetic)[2], 0), zenith_troposphere(geodetic)
    for i in range(len(ranges)):
        signal, row = ranges[i], jacobian[i]
        unit, distance, _ = sight(signal, position, (0.0, 0.0, 0.0))
        direction = np.array(unit)
        # The intake took the troposphere out at a rough place, and 10 m of height are a centimetre of it.
        mapping = troposphere_mapping(math.asin(min(float(direction @ up), 1.0)))
        troposphere = zenith_delay * mapping
        residual[i] = signal["phase"] - distance + signal["troposphere"] - troposphere
        by_position[i, 0:3] = -direction - up * (troposphere / _SCALE_HEIGHT)
        row[ambiguity_columns[i]] = row[layout.phase_clock] = 1.0
        set_partials(row, signal, layout, delays, PHASE, signal["base_arc"] != 0)
    residual -= jacobian @ x
    jacobian += by_position @ antenna_jacobian[:3]
    return residual, jacobian
