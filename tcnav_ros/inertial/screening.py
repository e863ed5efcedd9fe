"""An IMU checked against itself, sample by sample: spikes, vibration, saturation, stuck axes and dead bands.

The six axes are the accelerometers and then the gyros. A repeated value is a fault only where the axis's own
noise spans several steps of its resolution, so that a coarse or a noise-free IMU passes.
"""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel

AXIS = np.dtype(
    [
        ("value", "f8"),
        ("step", "f8"),  # from the value before
        ("step_square", "f8"),  # its running mean
        ("vibration", "f8"),  # the density of the white noise that would give the same second differences
        ("change", "f8"),  # the last step that was not zero
        ("bend", "f8"),  # its difference from the one before
        ("jitter", "f8"),  # the running mean of the bends that turn back, as only noise does
        ("resolution", "f8"),  # the least step
        ("least", "f8"),  # the least reading but zero
        ("high", "f8"),
        ("low", "f8"),
        ("high_hits", "f8"),  # readings of exactly `high`
        ("low_hits", "f8"),
        ("clipped", "f8"),  # the value of any such reading since the last assessment
        ("repeats", "f8"),  # of the present value
        ("held", "f8"),  # s for which it has stood
    ]
)
STUCK, SATURATED, DEAD_BAND = 0, 6, 12  # the first of six bits each, in the result of `assess`

_SPIKE_FORCE, _SPIKE_RATE = 15.0, 0.7  # m/s^2 and rad/s from one sample to the next, beyond
_SPIKE_STEPS = 12.0  # so many usual steps
_MEMORY = 0.5  # s
_LEAST_JITTER = 1e-5
_STUCK_TIME, _STUCK_ODDS, _SATURATED_ODDS = 0.25, 60.0, 25.0  # s, and log odds against chance
_LEAST_FORCE_LIMIT, _LEAST_RATE_LIMIT = 15.0, 0.1  # no IMU's range is narrower
_LONGEST_SATURATION = 10.0  # s
_UNSEEN_FORCE, _UNSEEN_RATE = 2.0, 0.3  # per sqrt(Hz): what a vehicle does unseen by a stuck axis
_LEAST_BAND, _WIDEST_BAND = 5e-4, 0.05  # rad/s
_ROUNDING_LASTS = 10.0  # s at most
_BAND_LASTS = 3.0  # s: the density of the error in a dead band, over the band's square


def new_axes() -> Array:
    axes = np.zeros(6, AXIS)
    axes["value"], axes["high"] = math.nan, -math.inf
    axes["resolution"] = axes["least"] = axes["low"] = math.inf
    return axes


@kernel
def take(axes: Array, reading: Array, dt: float, wary: bool) -> bool:
    """Take six values, `dt` after the last. If `wary`, a jump that may be a spike is refused."""
    changes = 0
    for first in range(0, 6, 3):
        jump = usual = 0.0
        for i in range(first, first + 3):
            jump += (reading[i] - axes[i]["value"]) ** 2
            usual += axes[i]["step_square"]
            changes += 1 if reading[i] != axes[i]["value"] else 0
        floor = _SPIKE_RATE if first else _SPIKE_FORCE
        if wary and math.sqrt(jump) > floor + _SPIKE_STEPS * math.sqrt(usual):
            return False
    share = min(dt / _MEMORY, 1.0)
    for i in range(6):
        axis, value = axes[i], reading[i]
        step = 0.0 if math.isnan(axis["value"]) else value - axis["value"]
        axis["step_square"] += share * (step**2 - axis["step_square"])
        axis["vibration"] += share * ((step - axis["step"]) ** 2 / 6 * dt - axis["vibration"])
        if step == 0:
            axis["repeats"] += 1
            axis["held"] += dt
        else:
            bend = 0.0 if axis["held"] > _STUCK_TIME else step - axis["change"]
            back = min(abs(bend), abs(axis["bend"])) / 2 if bend * axis["bend"] < 0 else 0.0
            axis["change"], axis["bend"] = step, bend
            axis["jitter"] += (0.5 if axis["held"] > _STUCK_TIME else 0.1) * (back - axis["jitter"])
            axis["resolution"] = min(axis["resolution"], abs(step))
            axis["repeats"] = 0.0
            axis["held"] = 0.0
        if value != 0:
            axis["least"] = min(axis["least"], abs(value))
        if value > axis["high"]:
            axis["high"], axis["high_hits"] = value, 0.0
        if value < axis["low"]:
            axis["low"], axis["low_hits"] = value, 0.0
        if changes and abs(value) >= (_LEAST_RATE_LIMIT if i >= 3 else _LEAST_FORCE_LIMIT):
            axis["high_hits"] += 1.0 if value == axis["high"] else 0.0
            axis["low_hits"] += 1.0 if value == axis["low"] else 0.0
            if value == axis["high"] or value == axis["low"]:
                axis["clipped"] = value
        axis["value"], axis["step"] = value, step
    return True


@kernel
def _surprise(axes: Array, i: int) -> float:
    """The log odds against one exact repeat. An axis that has never changed goes by the others."""
    surprise = 0.0
    for j in range(6):
        jitter, resolution = axes[j]["jitter"], axes[j]["resolution"]
        is_witness = j == i or (math.isinf(axes[i]["resolution"]) and (j // 3 == i // 3 or i >= 3))
        if is_witness and jitter > max(2 * resolution, _LEAST_JITTER):
            surprise = max(surprise, min(math.log(1 + jitter / resolution), 5.0 if j == i else 0.5))
    return surprise


@kernel
def _rounding(axes: Array, i: int) -> float:
    """The density of the rounding error, which lasts for as long as a coarse reading stands."""
    step = math.inf
    for j in range(i // 3 * 3, i // 3 * 3 + 3):
        step = min(step, axes[j]["resolution"])
    return 0.0 if math.isinf(step) else 2 * step**2 / 12 * min(axes[i]["held"], _ROUNDING_LASTS)


@kernel
def assess(axes: Array, noise: Array, allowed: Array, share: float, is_moving: bool) -> int:
    """Set each axis's `noise` density beyond what is `allowed` for, and return the bits of its faults.

    `share` of the vibration counts as noise. A gyro may read exactly zero while the vehicle stands.
    """
    faults, frozen, evidence = 0, math.inf, 0.0
    for i in range(6):
        frozen = min(frozen, axes[i]["held"])
        evidence += axes[i]["repeats"] * _surprise(axes, i)
    for i in range(6):
        axis, surprise = axes[i], _surprise(axes, i)
        noise[i] = max(max(share**2 * axis["vibration"], _rounding(axes, i)) - allowed[i], 0.0)
        hits = axis["high_hits"] if axis["clipped"] == axis["high"] else axis["low_hits"]
        is_clipped = axis["clipped"] != 0 and hits * surprise >= _SATURATED_ODDS
        is_zero = i >= 3 and axis["value"] == 0
        has_band = axis["least"] > max(3 * axis["resolution"], _LEAST_BAND) or math.isinf(axis["least"])
        is_still = axis["held"] > _STUCK_TIME and axis["repeats"] * surprise > _STUCK_ODDS
        if frozen > _STUCK_TIME and evidence > _STUCK_ODDS:
            faults |= 1 << (STUCK + i)
        elif is_clipped and axis["held"] < _LONGEST_SATURATION and axis["high"] > axis["low"]:
            faults |= 1 << (SATURATED + i)
            excess = max(abs(axis["clipped"]) / 2, _UNSEEN_RATE)
            noise[i] += 2 * excess**2 * max(axis["held"], 0.01)
        elif is_zero and has_band:
            if is_moving and axis["repeats"] > 2 and _surprise(axes, 0) + _surprise(axes, 2) + surprise > 0:
                faults |= (1 << (DEAD_BAND + i)) if axis["held"] > 1 else 0
                noise[i] += _BAND_LASTS * min(axis["least"], _WIDEST_BAND) ** 2
        elif is_still and (is_moving or not is_zero):
            faults |= 1 << (STUCK + i)
        if faults & (1 << (STUCK + i)):
            noise[i] = (_UNSEEN_RATE if i >= 3 else _UNSEEN_FORCE) ** 2
        axis["clipped"] = 0.0
    return faults


def named(bits: int) -> str:
    """The axes of six bits, in words."""
    kinds = [
        f"{kind} {', '.join(letters)}"
        for kind, first in (("accelerometer", 0), ("gyro", 3))
        if (letters := [letter for i, letter in enumerate("xyz") if bits >> (first + i) & 1])
    ]
    return " and ".join(kinds)
