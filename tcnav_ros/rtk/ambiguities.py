"""The ambiguity of each arc as a state, and carrier phase as an observation of it.

A phase is the rover's less the base's, or the rover's alone. One clock, estimated anew at each epoch, serves
all of them. That equals double differencing, and leaves each phase a noise of its own.
"""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Integers, Matrix, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.earth import enu_axes, geodetic_of
from tcnav_ros.gnss.atmosphere import troposphere_mapping, zenith_troposphere
from tcnav_ros.gnss.ranges import sight
from tcnav_ros.numerics.vectors import dot, median, plus, put, triple

# A state that is lent to one arc after another.
SLOT = np.dtype(
    [
        ("column", "i8"),
        ("key", "i8"),  # the signal; -1 while the slot is free
        ("arc", "i8"),
        ("base_arc", "i8"),
        ("family", "i8"),
        ("held", "i8"),  # its integer against the family's other held arcs is in the state
        ("seen", "f8"),
        ("born", "f8"),
        ("code_error", "f8"),  # m: its pseudorange's recent residual
    ]
)
# A state of unit variance that is lent to one satellite after another.
SLANT = np.dtype([("column", "i8"), ("satellite", "i8"), ("seen", "f8")])
UNKNOWN = 100.0  # m: the sigma of a new ambiguity, and of the clock
_NONE = -1

_LASTING = 0.003  # m: multipath and the antennas' patterns, which a satellite's slant state also takes
_LONE_IONOSPHERE, _LONE_TROPOSPHERE = 0.05, 0.1  # m at the zenith, with no base
_TROPOSPHERE_GRADIENT = 5e-7  # at the zenith
_SCALE_HEIGHT = 7500.0  # m, of the troposphere's delay


@kernel
def restart(x: Array, covariance: Array, lagged: Array, column: int, value: float, sigma: float) -> None:
    """As `State.restart`."""
    for j in range(len(x)):
        covariance[column, j] = covariance[j, column] = 0.0
    for j in range(lagged.shape[1]):
        lagged[column, j] = 0.0
    x[column], covariance[column, column] = value, sigma * sigma


@kernel
def seat(ranges: Array, slots: Array, tag: float) -> Integers:
    """The slot of each RANGE row; there must be enough. That of a new arc is `born` at the tag."""
    places = np.full(len(ranges), _NONE)
    for i in range(len(ranges)):
        for k in range(len(slots)):
            if slots[k]["key"] == ranges[i]["key"]:
                places[i], slots[k]["seen"] = k, tag
    for i in range(len(ranges)):
        signal = ranges[i]
        if places[i] == _NONE:
            oldest = tag
            for k in range(len(slots)):
                if slots[k]["seen"] < oldest:
                    places[i], oldest = k, slots[k]["seen"]
        slot = slots[places[i]]
        if (
            slot["key"] != signal["key"]
            or slot["arc"] != signal["arc"]
            or slot["base_arc"] != signal["base_arc"]
        ):
            slot["key"], slot["arc"], slot["base_arc"] = signal["key"], signal["arc"], signal["base_arc"]
            slot["born"], slot["held"] = tag, 0
        slot["family"], slot["seen"] = signal["family"], tag
    return places


@kernel
def seat_slants(
    ranges: Array, slants: Array, tag: float, x: Array, covariance: Array, lagged: Array
) -> Integers:
    """The column of each RANGE row's slant state. There must be a state for each satellite."""
    columns = np.full(len(ranges), _NONE)
    for is_lending in range(2):
        for i in range(len(ranges)):
            oldest = 0
            for k in range(len(slants)):
                if slants[k]["satellite"] == ranges[i]["satellite"]:
                    columns[i], slants[k]["seen"] = slants[k]["column"], tag
                if slants[k]["seen"] < slants[oldest]["seen"]:
                    oldest = k
            if is_lending and columns[i] == _NONE:
                slant = slants[oldest]
                slant["satellite"], slant["seen"], columns[i] = ranges[i]["satellite"], tag, slant["column"]
                restart(x, covariance, lagged, columns[i], 0.0, 1.0)
    return columns


@kernel
def phase_variance(ranges: Array, sigma: float) -> Array:
    """`sigma` is that of a strong signal overhead."""
    variance = np.empty(len(ranges))
    for i in range(len(ranges)):
        signal = ranges[i]
        low = 1 / max(math.sin(signal["elevation"]), 0.15) ** 2
        variance[i] = sigma**2 * (low + 10 ** ((42 - signal["cn0"]) / 10)) / 2
        variance[i] += signal["staleness"] ** 2
    return variance


@kernel
def phase_rows(
    x: Array,
    ranges: Array,
    position: Triple,
    by_state: Matrix,
    columns: Integers,
    slant_columns: Integers,
    clock_at: int,
    gradient: float,
) -> tuple[Array, Array]:
    """Residuals and their Jacobian. After the clock stands the troposphere's state, of unit variance.

    The ionosphere and the troposphere that a base leaves over grow with the baseline.
    """
    residual, jacobian = np.empty(len(ranges)), np.zeros((len(ranges), len(x)))
    geodetic, shortening = geodetic_of(position), np.empty((len(ranges), 3))
    up, zenith = triple(enu_axes(geodetic)[2], 0), zenith_troposphere(geodetic)
    for i in range(len(ranges)):
        signal, row = ranges[i], jacobian[i]
        direction, distance, _ = sight(signal, position, (0.0, 0.0, 0.0))
        # The intake took the troposphere at a rough place, and 10 m of height are a centimetre of it.
        mapping = troposphere_mapping(math.asin(min(dot(direction, up), 1.0)))
        slant, wet = _LONE_IONOSPHERE, _LONE_TROPOSPHERE * mapping
        if signal["base_arc"]:
            slant = math.sqrt(_LASTING**2 + (gradient * signal["baseline"]) ** 2)
            wet = _TROPOSPHERE_GRADIENT * signal["baseline"] * mapping
        slant *= -signal["ionosphere"]
        residual[i] = signal["phase"] - x[columns[i]] - distance - x[clock_at]
        residual[i] += (
            signal["troposphere"] - zenith * mapping - slant * x[slant_columns[i]] - wet * x[clock_at + 1]
        )
        put(shortening[i], 0, plus(direction, up, zenith * mapping / _SCALE_HEIGHT))
        row[columns[i]], row[slant_columns[i]], row[clock_at], row[clock_at + 1] = 1.0, slant, 1.0, wet
    jacobian -= shortening @ by_state[:3]
    return residual, jacobian


@kernel
def begin_arcs(
    x: Array,
    covariance: Array,
    lagged: Array,
    slots: Array,
    places: Integers,
    residual: Array,
    clock_at: int,
    tag: float,
) -> int:
    """Centre the clock on the arcs that go on, which are counted, and each new ambiguity on its phase."""
    going, count = residual.copy(), len(places)
    for i in range(len(places)):
        if slots[places[i]]["born"] == tag:
            going[i], count = math.nan, count - 1
    clock = median(going)
    x[clock_at] += clock
    for i in range(len(places)):
        slot = slots[places[i]]
        residual[i] -= clock
        if slot["born"] == tag:
            restart(x, covariance, lagged, slot["column"], x[slot["column"]] + residual[i], UNKNOWN)
            residual[i] = 0.0
    return count


@kernel
def drift(covariance: Array, ranges: Array, columns: Integers, own: Array, shared: float) -> None:
    """Add variance to each ambiguity, and to each group's together, as its delay in a receiver drifts."""
    for i in range(len(ranges)):
        covariance[columns[i], columns[i]] += own[i]
        for j in range(len(ranges)):
            if ranges[i]["group"] == ranges[j]["group"]:
                covariance[columns[i], columns[j]] += shared
