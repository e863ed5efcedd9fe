"""An epoch against itself: bands and constellations must agree, and Doppler must follow the orbits."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Integers, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.ephemerides import BANDS
from tcnav_ros.gnss.ranges import GROUPS, sight
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.intake.coarse import CoarseFix, band_groups, coarse_fix
from tcnav_ros.numerics.robust import median_scatter
from tcnav_ros.numerics.vectors import median
from tcnav_ros.signals import LETTERS
from tcnav_ros.solution import Level

_APART = 100.0  # m between groups, or of scatter, at which an epoch is looked into
# The least offset (m) that is put down to the receiver, in a group of one satellite, of two, and of more.
_LEAST_OFFSET = 1000.0, 300.0, 100.0
_SENSELESS = 1000.0  # m of scatter
_FASTEST = 100.0  # m/s of scatter in the range rates, which takes a speed of about twice that
_SOUND, _REVERSED, _ZERO, _WRONG = 0, 1, 2, 3
_DOPPLER = {
    _REVERSED: (
        "doppler_reversed",
        "has the wrong sign, which was corrected. It must be positive when approaching",
    ),
    _ZERO: ("doppler_zero", "is exactly 0 and was left out. A driver must give NaN where it has none"),
    _WRONG: ("doppler_wrong", "does not follow the orbits and was left out. It must be in Hz"),
}


class Consistency:
    def __init__(self, log: FaultLog) -> None:
        self._log, self._offsets = log, np.zeros(GROUPS)
        self._offset_text, self._had_doppler, self._lacking = "", False, 0
        self._doppler = np.zeros(GROUPS, np.int64)

    def mend_ranges(self, ranges: Array, place: Triple) -> Triple | None:
        """Take out, in place, biases too large for the filter. Returns a place; None if none fits."""
        if self._offset_text:
            ranges["pseudorange"] -= self._offsets[band_groups(ranges)]
        if _disagreement(ranges, place) > _APART and (fix := coarse_fix(ranges)):
            if not fix.scatter < _SENSELESS:
                text = (
                    f"GNSS pseudoranges fit no position, by {fix.scatter / 1000:.0f} km, and were left out."
                )
                self._log.fault(
                    "gnss_inconsistent", f"{text} Check the time tags, units and navigation data."
                )
                return None
            place = fix.position
            self._learn_offsets(ranges, fix)
        if self._offset_text:
            self._log.fault("band_offset", self._offset_text)
        return place

    def mend_doppler(self, ranges: Array, signals: Array, place: Triple) -> None:
        found, worst = _mend_doppler(ranges, signals, place, self._doppler)
        self._lacking = self._lacking + 1 if len(ranges) > 3 and not found else 0
        self._had_doppler |= found > 3
        if worst:
            code, text = _DOPPLER[worst]
            self._log.fault(code, f"Doppler {text}: check the driver or the converter.")
        elif self._lacking > 10:
            has_phase, has_cn0 = (np.isfinite(signals[name]).any() for name in ("phase", "cn0"))
            text = "The receiver gives no Doppler" + ("" if has_cn0 else " and no C/N0")
            text += ", so velocity comes from " + ("carrier phase." if has_phase else "pseudoranges alone.")
            if has_phase and has_cn0 and not self._had_doppler:  # as in RTCM's MSM4; little is lost
                self._log.counters["epochs_without_doppler"] += 1
            else:
                advice = "Have the driver or the converter (convbin -od -os) write Doppler and C/N0."
                self._log.fault("doppler_absent", f"{text} {advice}", Level.WARN)

    def _learn_offsets(self, ranges: Array, fix: CoarseFix) -> None:
        groups = band_groups(ranges).tolist()
        clocks = sorted(fix.clocks[each] for each in groups)
        for group, clock in fix.clocks.items():
            offset = clock - clocks[len(clocks) // 2]
            if abs(offset) > max(_LEAST_OFFSET[min(groups.count(group), 3) - 1], 4 * fix.scatter):
                self._offsets[group] += offset
                ranges["pseudorange"][band_groups(ranges) == group] -= offset
        self._offsets[np.abs(self._offsets) < _LEAST_OFFSET[-1] / 2] = 0.0  # it has recovered
        found = [
            f"{LETTERS[at // BANDS]}{at % BANDS} by {self._offsets[at]:+.0f} m"
            for at in np.flatnonzero(self._offsets)
        ]
        self._offset_text = ", ".join(found) and (
            f"Some bands' pseudoranges are offset from the others ({', '.join(found)}), which was corrected. "
            "That is an inter-system or inter-frequency bias of the receiver or its driver."
        )


@kernel
def _is_first(groups: Integers, i: int) -> bool:
    is_first = True
    for j in range(i):
        is_first = is_first and groups[j] != groups[i]
    return is_first


@kernel
def _of_group(values: Array, groups: Integers, group: int) -> Array:
    """Group -1 is all."""
    chosen, count = np.empty(len(values)), 0
    for i in range(len(values)):
        if group < 0 or groups[i] == group:
            chosen[count] = values[i]
            count += 1
    return chosen[:count]


@kernel
def _disagreement(ranges: Array, place: Triple) -> float:
    """Metres: the larger of the residuals' scatter and the furthest that a group lies from the rest."""
    residual, groups = np.empty(len(ranges)), band_groups(ranges)
    for i in range(len(ranges)):
        residual[i] = ranges[i]["pseudorange"] - sight(ranges[i], place, (0.0, 0.0, 0.0))[1]
    middle, worst, _ = median_scatter(residual)
    for i in range(len(ranges)):
        if math.isfinite(residual[i]) and _is_first(groups, i):
            worst = max(worst, abs(median(_of_group(residual, groups, groups[i])) - middle))
    return worst


@kernel
def _judge(given: Array, other: Array, groups: Integers, group: int, otherwise: int) -> int:
    """From the rates' residuals with each sign. Satellites move far faster than we do."""
    _, as_given, count = median_scatter(_of_group(given, groups, group))
    if count < 4:
        return otherwise
    reversed_ = median_scatter(_of_group(other, groups, group))[1]
    if reversed_ < min(as_given / 5, _FASTEST):
        return _REVERSED
    if as_given < min(reversed_ / 3, _FASTEST):
        return _SOUND
    return _WRONG if as_given > _FASTEST / 4 and reversed_ > _FASTEST / 4 else otherwise


@kernel
def _mend_doppler(ranges: Array, signals: Array, place: Triple, verdicts: Integers) -> tuple[int, int]:
    """Returns how many signals are left with Doppler, and what was wrong. Each group is judged by itself."""
    count, zeros, groups = len(ranges), 0, band_groups(ranges)
    given, other, turn = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        signal, doppler = ranges[i], float(signals[ranges[i]["row"]]["doppler"])
        if doppler == 0:
            signal["rate"] = math.nan
            zeros += 1
        turn[i] = 2 * signal["wavelength"] * doppler
        given[i] = signal["rate"] - sight(signal, place, (0.0, 0.0, 0.0))[2]
        other[i] = given[i] + turn[i]
    overall, worst, left = _judge(given, other, groups, -1, -1), _ZERO if zeros > 2 else _SOUND, 0
    for i in range(count):
        signal, group = ranges[i], groups[i]
        if _is_first(groups, i):
            verdicts[group] = _judge(
                given, other, groups, group, overall if overall >= 0 else verdicts[group]
            )
        if verdicts[group] != _SOUND and math.isfinite(signal["rate"]):
            signal["rate"] = signal["rate"] + turn[i] if verdicts[group] == _REVERSED else math.nan
            worst = verdicts[group]
        left += math.isfinite(signal["rate"])
    return left, worst
