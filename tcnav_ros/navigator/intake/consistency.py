"""Checks within one epoch: bands and constellations must agree, and Doppler must follow the orbits."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array, Integers, Triple
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.ephemerides import BANDS, PRNS
from tcnav_ros.gnss.ranges import GROUPS, sight
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.intake.coarse import CoarseFix, band_groups, coarse_fix
from tcnav_ros.numerics.robust import median_scatter
from tcnav_ros.numerics.sequential import SequentialTest, Symptom
from tcnav_ros.numerics.vectors import median
from tcnav_ros.signals import LETTERS, satellite_name
from tcnav_ros.solution import Level, Use

_SUSPICIOUS = 100.0  # m of residual scatter, or between bands, which no multipath explains
# The least offset (m) that is put down to the receiver, for a band with one satellite, with two, and with
# more. The fewer they are, the more easily reflections could imitate an offset.
_LEAST_OFFSET = 1000.0, 300.0, 100.0
_OFFSET_SCATTERS = 4.0  # an offset must also exceed so many times the residuals' scatter
_NO_FIT = 1000.0  # m of residual scatter, at which the pseudoranges describe no position
_FEWEST_SIGNALS = 4  # that determine a velocity, and so the fewest by which Doppler is judged
_MILLISECOND = SPEED_OF_LIGHT / 1000  # m: the period of a ranging code
_FEWEST_TO_OUTVOTE = 3  # signals, for the median to be a sound one's
# A receiver may show either for a moment, as it acquires its signals.
_BAND_OFFSET = Symptom(if_sound=0.05, if_faulty=0.99)
_NO_DOPPLER = Symptom(if_sound=0.2, if_faulty=0.99)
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
        self._log, self._offsets, self._offset_text = log, np.zeros(GROUPS), ""
        self._offset_test, self._no_doppler_test = SequentialTest(), SequentialTest()
        self._had_doppler, self._doppler = False, np.zeros(GROUPS, np.int64)

    def correct_ranges(
        self, tag: float, ranges: Array, report: Array, place: Triple
    ) -> tuple[Array, Triple | None]:
        """Subtract biases between bands that are too large for the filter, and leave out absurd ranges.

        Returns the RANGE rows that are left, and `place`, or a better position if they contradict it. If they
        fit no position, it returns no rows and None.
        """
        if self._offset_text:
            ranges["pseudorange"] -= self._offsets[band_groups(ranges)]
        ranges, residual = self._without_millisecond_errors(ranges, report, place)
        if _disagreement(ranges, residual) > _SUSPICIOUS and (fix := coarse_fix(ranges)):
            if not fix.scatter < _NO_FIT:
                text = (
                    f"GNSS pseudoranges fit no position, by {fix.scatter / 1000:.0f} km, and were left out."
                )
                advice = "Check the time tags, units and navigation data."
                self._log.fault("gnss_inconsistent", f"{text} {advice}")
                report["use"][ranges["row"]] = Use.FAULTY
                return ranges[:0], None
            count, place = len(ranges), fix.position
            ranges, _ = self._without_millisecond_errors(ranges, report, place)
            if len(ranges) == count:  # otherwise such an error is in the fix's clocks
                self._learn_offsets(ranges, fix)
        if self._offset_test.observe(tag, _BAND_OFFSET, bool(self._offset_text)) and self._offset_text:
            self._log.fault("band_offset", self._offset_text)
        return ranges, place

    def correct_doppler(self, tag: float, ranges: Array, signals: Array, place: Triple) -> None:
        """Reverse or remove, in place, range rates that do not follow the orbits."""
        found, fault = _correct_doppler(ranges, signals, place, self._doppler)
        lacks_doppler = len(ranges) >= _FEWEST_SIGNALS and not found
        has_lasted = self._no_doppler_test.observe(tag, _NO_DOPPLER, lacks_doppler)
        self._had_doppler |= found >= _FEWEST_SIGNALS
        if fault:
            code, text = _DOPPLER[fault]
            self._log.fault(code, f"Doppler {text}: check the driver or the converter.")
        elif lacks_doppler and has_lasted:
            has_phase, has_cn0 = _has_phase_and_cn0(signals)
            text = "The receiver gives no Doppler" + ("" if has_cn0 else " and no C/N0")
            text += ", so velocity comes from " + ("carrier phase." if has_phase else "pseudoranges alone.")
            if has_phase and has_cn0 and not self._had_doppler:  # as in RTCM's MSM4; little is lost
                self._log.counters["epochs_without_doppler"] += 1
            else:
                advice = "Have the driver or the converter (convbin -od -os) write Doppler and C/N0."
                self._log.fault("doppler_absent", f"{text} {advice}", Level.WARN)

    def _without_millisecond_errors(self, ranges: Array, report: Array, place: Triple) -> tuple[Array, Array]:
        """The rows and their residuals, less any whose receiver has miscounted the code's periods."""
        residual = _residuals(ranges, place)
        errors, count = _millisecond_errors(ranges, residual)
        if not count:
            return ranges, residual
        report["use"][ranges["row"][errors != 0]] = Use.NO_RANGE
        first = np.flatnonzero(errors)[0]
        name = satellite_name(*divmod(int(ranges["satellite"][first]), PRNS))
        side = "long" if errors[first] > 0 else "short"
        text = (
            f"A pseudorange of {name} was {abs(errors[first])} ms too {side}, and was left out. "
            "The receiver had not yet found when that signal was sent."
        )
        self._log.fault("range_milliseconds", text)
        return ranges[errors == 0], residual[errors == 0]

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
def _has_phase_and_cn0(signals: Array) -> tuple[bool, bool]:
    has_phase = has_cn0 = False
    for signal in signals:
        has_phase = has_phase or math.isfinite(signal["phase"])
        has_cn0 = has_cn0 or math.isfinite(signal["cn0"])
    return has_phase, has_cn0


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
def _residuals(ranges: Array, place: Triple) -> Array:
    """Pseudoranges less the distances from `place`. The receiver's clock is left in."""
    residual = np.empty(len(ranges))
    for i in range(len(ranges)):
        residual[i] = ranges[i]["pseudorange"] - sight(ranges[i], place, (0.0, 0.0, 0.0))[1]
    return residual


@kernel
def _millisecond_errors(ranges: Array, residual: Array) -> tuple[Integers, int]:
    """The whole milliseconds by which each pseudorange is too long, and how many are wrong.

    An error that a band has on all of its several satellites is that band's offset, and is not counted.
    """
    errors, wrong = np.zeros(len(ranges), np.int64), 0
    middle, scatter, count = median_scatter(residual)
    if not (count >= _FEWEST_TO_OUTVOTE and scatter < _SUSPICIOUS):
        return errors, wrong
    for i in range(len(ranges)):
        excess = residual[i] - middle
        if abs(excess) > _MILLISECOND / 2:
            whole = math.floor(excess / _MILLISECOND + 0.5)
            groups = band_groups(ranges)
            band = _of_group(residual, groups, groups[i])
            is_shared = len(band) > 1
            for each in band:
                is_shared = is_shared and abs(each - residual[i]) < _NO_FIT
            if abs(excess - whole * _MILLISECOND) < _NO_FIT and not is_shared:
                errors[i] = int(whole)
                wrong += 1
    return errors, wrong


@kernel
def _disagreement(ranges: Array, residual: Array) -> float:
    """Metres: the larger of the residuals' scatter and the furthest that a group lies from the rest."""
    groups = band_groups(ranges)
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
