"""Checks of an IMU that need no other sensor: spikes, vibration, saturation, stuck axes and dead bands.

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
        ("jitter", "f8"),  # the running mean of the bends that alternate in sign, as only noise does
        ("resolution", "f8"),  # the least step
        ("least", "f8"),  # the smallest size of a reading other than zero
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

# A change between two samples is a suspected spike if it exceeds a floor plus _SPIKE_STEPS usual changes.
_SPIKE_FORCE = 15.0  # m/s^2: the floor, above what a kerb gives
_SPIKE_RATE = 0.7  # rad/s
_SPIKE_STEPS = 12.0
_MEMORY = 0.5  # s over which steps and vibration are averaged
_JITTER_GAIN = 0.1  # of the running mean of jitter, for each change of the reading
_JITTER_GAIN_AFTER_HOLD = 0.5  # the same after a reading has stood, so that a coarse axis is soon forgiven
_LEAST_JITTER = 1e-5  # m/s^2 or rad/s; less is the rounding of a noise-free simulator
_NOISY_STEPS = 2.0  # steps of resolution that jitter must span, for a repeat to be unlikely
_MOST_LOG_ODDS = 5.0  # against one repeat, from the axis's own jitter: noise is not quite independent
_MOST_BORROWED_LOG_ODDS = 0.5  # the same from another axis's jitter
_STUCK_TIME = 0.25  # s; a driver may repeat a sample for less
_STUCK_ODDS = 60.0  # log odds against chance that prove an axis stuck: at least 12 repeats
_SATURATED_ODDS = 25.0  # the same for hits of one extreme value: at least 5
_LEAST_FORCE_LIMIT = 15.0  # m/s^2; no accelerometer's range is narrower
_LEAST_RATE_LIMIT = 0.1  # rad/s; nor any gyro's
_LONGEST_SATURATION = 10.0  # s; an axis that stays at its limit for longer is stuck
_SHORTEST_SATURATION = 0.01  # s that a single clipped sample counts for
_UNSEEN_FORCE = 2.0  # m/s^2 per sqrt(Hz): what a vehicle does unseen by a stuck axis
_UNSEEN_RATE = 0.3  # rad/s per sqrt(Hz)
_ROUNDING_TIME = 10.0  # s: the longest for which a rounding error is taken to stay the same
# A gyro has a dead band if it reads zero, but never a value near zero.
_BAND_STEPS = 3.0  # steps of resolution that the band must span
_LEAST_BAND = 5e-4  # rad/s; a narrower one does no harm
_WIDEST_BAND = 0.05  # rad/s; no driver's is wider
_BAND_REPEATS = 2  # zeros in a row that may be chance
_BAND_NOTICE_AFTER = 1.0  # s of zeros in motion
_BAND_ERROR_TIME = 3.0  # s: the noise density in a dead band is this times the band's square


def new_axes() -> Array:
    axes = np.zeros(6, AXIS)
    axes["value"], axes["high"] = math.nan, -math.inf
    axes["resolution"] = axes["least"] = axes["low"] = math.inf
    return axes


@kernel
def take(axes: Array, reading: Array, dt: float, refuse_spikes: bool) -> bool:
    """Update the statistics with six values, `dt` after the last. Returns False if it refuses a spike."""
    changes = 0
    for first in range(0, 6, 3):
        jump = usual = 0.0
        for i in range(first, first + 3):
            jump += (reading[i] - axes[i]["value"]) ** 2
            usual += axes[i]["step_square"]
            changes += 1 if reading[i] != axes[i]["value"] else 0
        floor = _SPIKE_RATE if first else _SPIKE_FORCE
        if refuse_spikes and math.sqrt(jump) > floor + _SPIKE_STEPS * math.sqrt(usual):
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
            gain = _JITTER_GAIN_AFTER_HOLD if axis["held"] > _STUCK_TIME else _JITTER_GAIN
            axis["jitter"] += gain * (back - axis["jitter"])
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
def _repeat_log_odds(axes: Array, i: int) -> float:
    """The log odds against one exact repeat. For an axis that never changed, the others' noise tells."""
    log_odds = 0.0
    for j in range(6):
        jitter, resolution = axes[j]["jitter"], axes[j]["resolution"]
        is_comparable = j == i or (math.isinf(axes[i]["resolution"]) and (j // 3 == i // 3 or i >= 3))
        if is_comparable and jitter > max(_NOISY_STEPS * resolution, _LEAST_JITTER):
            most = _MOST_LOG_ODDS if j == i else _MOST_BORROWED_LOG_ODDS
            log_odds = max(log_odds, min(math.log(1 + jitter / resolution), most))
    return log_odds


@kernel
def _rounding(axes: Array, i: int) -> float:
    """The density of the rounding error, which lasts for as long as a coarse reading stands."""
    step = math.inf
    for j in range(i // 3 * 3, i // 3 * 3 + 3):
        step = min(step, axes[j]["resolution"])
    return 0.0 if math.isinf(step) else 2 * step**2 / 12 * min(axes[i]["held"], _ROUNDING_TIME)


@kernel
def assess(axes: Array, noise: Array, allowed: Array, share: float, is_moving: bool) -> int:
    """Set each axis's `noise` density beyond what is `allowed` for, and return the bits of its faults.

    `share` of the vibration counts as noise. A gyro may read exactly zero while the vehicle stands.
    """
    faults, frozen, evidence = 0, math.inf, 0.0
    for i in range(6):
        frozen = min(frozen, axes[i]["held"])
        evidence += axes[i]["repeats"] * _repeat_log_odds(axes, i)
    for i in range(6):
        axis, log_odds = axes[i], _repeat_log_odds(axes, i)
        noise[i] = max(max(share**2 * axis["vibration"], _rounding(axes, i)) - allowed[i], 0.0)
        hits = axis["high_hits"] if axis["clipped"] == axis["high"] else axis["low_hits"]
        is_clipped = axis["clipped"] != 0 and hits * log_odds >= _SATURATED_ODDS
        is_zero = i >= 3 and axis["value"] == 0
        narrowest_band = max(_BAND_STEPS * axis["resolution"], _LEAST_BAND)
        has_band = axis["least"] > narrowest_band or math.isinf(axis["least"])
        is_stuck = axis["held"] > _STUCK_TIME and axis["repeats"] * log_odds > _STUCK_ODDS
        if frozen > _STUCK_TIME and evidence > _STUCK_ODDS:
            faults |= 1 << (STUCK + i)
        elif is_clipped and axis["held"] < _LONGEST_SATURATION and axis["high"] > axis["low"]:
            faults |= 1 << (SATURATED + i)
            excess = max(abs(axis["clipped"]) / 2, _UNSEEN_RATE)
            noise[i] += 2 * excess**2 * max(axis["held"], _SHORTEST_SATURATION)
        elif is_zero and has_band:
            is_noisy = _repeat_log_odds(axes, 0) + _repeat_log_odds(axes, 2) + log_odds > 0
            if is_moving and axis["repeats"] > _BAND_REPEATS and is_noisy:
                faults |= (1 << (DEAD_BAND + i)) if axis["held"] > _BAND_NOTICE_AFTER else 0
                noise[i] += _BAND_ERROR_TIME * min(axis["least"], _WIDEST_BAND) ** 2
        elif is_stuck and (is_moving or not is_zero):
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
