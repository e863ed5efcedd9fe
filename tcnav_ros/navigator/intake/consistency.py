"""Checks within one epoch: bands and constellations must agree, and Doppler must follow the orbits."""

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

_SUSPICIOUS = 100.0  # m of residual scatter, or between bands, which no multipath explains
# The least offset (m) that is put down to the receiver, for a band with one satellite, with two, and with
# more. The fewer they are, the more easily reflections could imitate an offset.
_LEAST_OFFSET = 1000.0, 300.0, 100.0
_OFFSET_SCATTERS = 4.0  # an offset must also exceed so many times the residuals' scatter
_NO_FIT = 1000.0  # m of residual scatter, at which the pseudoranges describe no position
_FEWEST_SIGNALS = 4  # that determine a velocity, and so the fewest by which Doppler is judged
_EPOCHS_WITHOUT_DOPPLER = 10  # in a row before a notice, as a receiver may start without it
_MOST_ZEROS = 2  # Doppler values that may be exactly 0 by chance, as of geostationary satellites
# Doppler's sign is judged by the scatter of its residuals for a receiver at rest. With the wrong sign, that
# is hundreds of m/s, as satellites move far faster than any vehicle.
_FASTEST = 100.0  # m/s of scatter with the right sign, which takes a speed of about twice that
_UNEXPLAINED = _FASTEST / 4  # m/s of scatter with both signs, at which Doppler is left out
_REVERSED_RATIO = 5.0  # by which reversing the sign must reduce the scatter, to prove it wrong
_SOUND_RATIO = 3.0  # by which reversing the sign must increase the scatter, to prove it right
_ALL_GROUPS = -1
_UNDECIDED, _SOUND, _REVERSED, _ZERO, _WRONG = -1, 0, 1, 2, 3
_DOPPLER = {
    _REVERSED: (
        "doppler_reversed",
        "has the wrong sign, which was corrected. It must be positive when approaching",
    ),
    _ZERO: ("doppler_zero", "is exactly 0 and was left out. A driver must give NaN where it has none"),
    _WRONG: ("doppler_wrong", "does not follow the orbits and was left out. It must be in Hz"),
}


class Consistency:
    """Corrects faults of a receiver or its driver whose cause is certain."""

    def __init__(self, log: FaultLog) -> None:
        self._log, self._offsets = log, np.zeros(GROUPS)
        self._offset_text, self._had_doppler, self._epochs_without_doppler = "", False, 0
        self._doppler = np.zeros(GROUPS, np.int64)

    def correct_ranges(self, ranges: Array, place: Triple) -> Triple | None:
        """Subtract, in place, biases between bands that are too large for the filter to estimate.

        Returns `place`, or a better position if the ranges contradict it, or None if they fit no position.
        """
        if self._offset_text:
            ranges["pseudorange"] -= self._offsets[band_groups(ranges)]
        if _disagreement(ranges, place) > _SUSPICIOUS and (fix := coarse_fix(ranges)):
            if not fix.scatter < _NO_FIT:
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

    def correct_doppler(self, ranges: Array, signals: Array, place: Triple) -> None:
        """Reverse or remove, in place, range rates that do not follow the orbits."""
        found, fault = _correct_doppler(ranges, signals, place, self._doppler)
        lacks_doppler = len(ranges) >= _FEWEST_SIGNALS and not found
        self._epochs_without_doppler = self._epochs_without_doppler + 1 if lacks_doppler else 0
        self._had_doppler |= found >= _FEWEST_SIGNALS
        if fault:
            code, text = _DOPPLER[fault]
            self._log.fault(code, f"Doppler {text}: check the driver or the converter.")
        elif self._epochs_without_doppler > _EPOCHS_WITHOUT_DOPPLER:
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
            least = _LEAST_OFFSET[min(groups.count(group), len(_LEAST_OFFSET)) - 1]
            if abs(offset) > max(least, _OFFSET_SCATTERS * fix.scatter):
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
    chosen, count = np.empty(len(values)), 0
    for i in range(len(values)):
        if group == _ALL_GROUPS or groups[i] == group:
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
def _judge_sign(given: Array, negated: Array, groups: Integers, group: int, otherwise: int) -> int:
    """The verdict on a group's Doppler, from its residuals with each sign. `otherwise` if undecided."""
    _, as_given, count = median_scatter(_of_group(given, groups, group))
    if count < _FEWEST_SIGNALS:
        return otherwise
    reversed_ = median_scatter(_of_group(negated, groups, group))[1]
    if reversed_ < min(as_given / _REVERSED_RATIO, _FASTEST):
        return _REVERSED
    if as_given < min(reversed_ / _SOUND_RATIO, _FASTEST):
        return _SOUND
    return _WRONG if as_given > _UNEXPLAINED and reversed_ > _UNEXPLAINED else otherwise


@kernel
def _correct_doppler(ranges: Array, signals: Array, place: Triple, verdicts: Integers) -> tuple[int, int]:
    """Returns how many signals are left with Doppler, and what was wrong. Each group is judged by itself."""
    count, zeros, groups = len(ranges), 0, band_groups(ranges)
    given, negated, sign_change = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        signal, doppler = ranges[i], float(signals[ranges[i]["row"]]["doppler"])
        if doppler == 0:
            signal["rate"] = math.nan
            zeros += 1
        sign_change[i] = 2 * signal["wavelength"] * doppler
        given[i] = signal["rate"] - sight(signal, place, (0.0, 0.0, 0.0))[2]
        negated[i] = given[i] + sign_change[i]
    overall = _judge_sign(given, negated, groups, _ALL_GROUPS, _UNDECIDED)
    fault, left = _ZERO if zeros > _MOST_ZEROS else _SOUND, 0
    for i in range(count):
        signal, group = ranges[i], groups[i]
        if _is_first(groups, i):
            verdicts[group] = _judge_sign(
                given, negated, groups, group, overall if overall != _UNDECIDED else verdicts[group]
            )
        if verdicts[group] != _SOUND and math.isfinite(signal["rate"]):
            signal["rate"] = signal["rate"] + sign_change[i] if verdicts[group] == _REVERSED else math.nan
            fault = verdicts[group]
        left += math.isfinite(signal["rate"])
    return left, fault
