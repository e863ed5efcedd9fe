"""Fault detection and exclusion (FDE): the satellites' pseudoranges are watched over time, with no filter."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.gnss.ephemerides import PRNS, SATELLITES
from tcnav_ros.navigator.events import Exclusion, RawEpoch, Screening
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.integrity.fault_sets import DETECTABLE_SIGMAS, Conclusion, FaultSet, FaultSets
from tcnav_ros.navigator.integrity.separation import Sky
from tcnav_ros.numerics.sequential import SequentialTest, Symptom
from tcnav_ros.signals import satellite_name
from tcnav_ros.solution import Use

_LOOK_PERIOD = 0.95  # s: once a second, less jitter
_IONOSPHERE = 0.4  # m of vertical delay that a position and a clock cannot absorb
_MEMORY = 30.0  # s over which a filter feels a fault, and for which an absent satellite is remembered
_OUTLYING_SIGMAS = 4.0  # a sound range without reflections is beyond this once in 16,000 looks
_MULTIPATH_SIGMAS = 10.0  # by which multipath may shorten a range, in the deepest streets that were recorded
_LONGEST_REFLECTION = 250.0  # m; a code correlator rejects a path that is about a chip longer
_FADED = 8.0  # dB below the strongest signal, where a long range is put down to a reflection
_MULTIPATH_TIME = 5.0  # s for which multipath stays the same
# A reflection lasts while the vehicle is beside its wall, or at rest until the satellite has moved.
_REFLECTION_TIME = {True: 10.0, False: 50.0}  # s, by whether the vehicle moves
_MOVING = 1.0  # m/s
_MEDIAN_SIGMAS = 0.6745  # the median size of a normal error

# Outlying ranges are common in a street, as glass and metal reflect with little loss.
_OUTLYING = Symptom(if_sound=0.2, if_faulty=0.9)
_BEYOND_MULTIPATH = Symptom(if_sound=0.01, if_faulty=0.9)  # most of the other satellites may be reflected
_FAR_TOO_LONG = Symptom(if_sound=1e-6, if_faulty=0.9)


class _Street(NamedTuple):
    """What one look shows of the vehicle's surroundings."""

    is_moving: bool
    error_scale: float  # the satellites' usual error over its sigma; at least 1


class _Suspect:
    """A satellite whose ranges have been outlying of late."""

    def __init__(self) -> None:
        self.long = SequentialTest()  # is it long for so long that it is better left out?
        self.faulty = SequentialTest(_MULTIPATH_TIME)  # is the satellite to blame, and not the street?
        self.bias = 0.0  # m, at the last look

    def weigh(self, time: float, bias: float, sigma: float, has_faded: bool, street: _Street) -> bool:
        """Take one look, and say whether it told against the satellite."""
        self.bias = bias
        is_far_too_long = bias > max(_LONGEST_REFLECTION, _OUTLYING_SIGMAS * sigma)
        if is_far_too_long:
            self.long.observe(time, _FAR_TOO_LONG, True)
        else:
            self.long.observe(time, _OUTLYING, bias > _OUTLYING_SIGMAS * sigma and not has_faded)

        # To be blamed, it must also stand out from the errors that the other satellites have here.
        sigmas = bias / (sigma * street.error_scale)
        if is_far_too_long or sigmas < -_MULTIPATH_SIGMAS:
            log_ratio = _BEYOND_MULTIPATH.log_ratio(True)
        elif abs(sigmas) > _OUTLYING_SIGMAS and (bias < 0 or not has_faded):
            log_ratio = _OUTLYING.log_ratio(True) * _MULTIPATH_TIME / _REFLECTION_TIME[street.is_moving]
        else:
            log_ratio = _OUTLYING.log_ratio(False)
        self.faulty.add(time, log_ratio)
        return log_ratio > 0


class SatelliteMonitor:
    """Excludes a satellite within seconds. It calls it faulty only when no reflection would last as long.

    Short ranges are found by competing sets of faulty satellites. Long ones hardly move a robust fit, so each
    is tested by itself against the most probable set's fit.
    """

    def __init__(self, settings: Mapping[str, Any], log: FaultLog) -> None:
        self.settings, self._log, self._sets = settings, log, FaultSets(settings)
        self._suspects: dict[int, _Suspect] = {}
        self._last_seen: dict[int, float] = {}
        self._is_excluded, self._screening = np.zeros(SATELLITES, np.bool_), Screening()
        self._tag, self._place = -math.inf, (0.0, 0.0, 0.0)
        self._last_look: tuple[Sky, Conclusion] | None = None

    def screen(self, epoch: RawEpoch) -> RawEpoch:
        """The epoch without the excluded satellites."""
        if not self.settings["gnss.fault_exclusion"] or not len(epoch.corrected.ranges):
            return epoch
        if abs(epoch.tag - self._tag) > _LOOK_PERIOD:
            self._look(epoch)
        epoch.screening = self._screening
        if not self._screening.exclusions:
            return epoch
        ranges = epoch.corrected.ranges
        left_out = self._is_excluded[ranges["satellite"]]
        satellites, rows = ranges["satellite"][left_out].tolist(), ranges["row"][left_out].tolist()
        for satellite, row in zip(satellites, rows, strict=True):
            suspect, entry = self._suspects[satellite], epoch.signals[row]
            entry["use"] = Use.FAULTY if suspect.faulty.is_raised else Use.OUTLIER
            entry["pseudorange_residual"], entry["pseudorange_weight"] = suspect.bias, 0.0
        return epoch.with_changes(epoch.time, epoch.signals, epoch.corrected.without(left_out))

    def _look(self, epoch: RawEpoch) -> None:
        ranges, place, tag = epoch.corrected.ranges, epoch.corrected.place, epoch.tag
        step = min(abs(tag - self._tag), _MEMORY)
        is_moving, self._tag, self._place = math.dist(place, self._place) > _MOVING * step, tag, place
        sky = Sky(ranges, epoch.receiver.whole_variance(epoch.corrected, _IONOSPHERE), place)
        risen = frozenset(sky.satellites).difference(self._last_seen)
        self._forget_absent(sky)
        conclusion = self._sets.weigh(sky, risen)
        self._test_each(sky, conclusion, is_moving)
        exclusions = self._exclusions(conclusion.faulty | self._long())
        # A filter averages over many epochs, so the bound follows the geometry by a geometric mean.
        effect = DETECTABLE_SIGMAS * conclusion.fit.largest_effect
        before = self._screening.undetected or effect
        undetected = before ** (1 - step / _MEMORY) * effect ** (step / _MEMORY)
        self._screening = Screening(exclusions, undetected, conclusion.separation)
        self._last_look = sky, conclusion

    def _long(self) -> FaultSet:
        return frozenset(satellite for satellite, each in self._suspects.items() if each.long.is_raised)

    def _forget_absent(self, sky: Sky) -> None:
        self._last_seen.update(dict.fromkeys(sky.satellites, self._tag))
        if gone := frozenset(each for each, at in self._last_seen.items() if abs(self._tag - at) > _MEMORY):
            self._sets.forget(gone)
            for satellite in gone:
                del self._last_seen[satellite]
                self._suspects.pop(satellite, None)

    def _test_each(self, sky: Sky, conclusion: Conclusion, is_moving: bool) -> None:
        fit, faulty = conclusion.fit, {}
        if not (conclusion.faulty or self._suspects or fit.largest_sigmas > _OUTLYING_SIGMAS):
            return
        strengths = sky.cn0.tolist()
        faded_below = max(strengths) - _FADED
        street = _Street(is_moving, max(fit.median_sigmas / _MEDIAN_SIGMAS, 1.0))
        rows = zip(sky.satellites, fit.bias.tolist(), fit.sigma.tolist(), strengths, strict=True)
        for satellite, bias, sigma, cn0 in rows:
            is_in_set = satellite in conclusion.faulty
            if not (is_in_set or satellite in self._suspects or bias > _OUTLYING_SIGMAS * sigma):
                continue
            suspect = self._suspects.get(satellite) or self._suspects.setdefault(satellite, _Suspect())
            is_against = suspect.weigh(self._tag, bias, sigma, cn0 < faded_below, street)
            if not (is_in_set or suspect.long.evidence or suspect.faulty.evidence):
                del self._suspects[satellite]
            elif is_against and suspect.faulty.is_raised and (is_in_set or suspect.long.is_raised):
                faulty[satellite] = bias
        if faulty:
            self._report(faulty)

    def _exclusions(self, excluded: FaultSet) -> tuple[Exclusion, ...]:
        known = {each.satellite: each for each in self._screening.exclusions}
        if excluded == known.keys():
            return self._screening.exclusions
        self._is_excluded[:] = False
        self._is_excluded[list(excluded)] = True
        if self._last_look and excluded - known.keys():
            # The last look, fitted again, tells a sudden fault from one that a filter may have absorbed.
            sky, conclusion = self._last_look
            biases = sky.fit(excluded, self._sets.table).bias.tolist()
            for satellite, bias, slope in zip(sky.satellites, biases, conclusion.fit.slope, strict=True):
                known.setdefault(satellite, Exclusion(satellite, bias, float(slope)))
        return tuple(known.get(each) or Exclusion(each, 0.0, 0.0) for each in sorted(excluded))

    def _report(self, biases: Mapping[int, float]) -> None:
        causes = [
            f"Satellite {satellite_name(*divmod(satellite, PRNS))} is excluded: its ranges stay "
            f"{abs(bias):.0f} m too {'long' if bias > 0 else 'short'}."
            for satellite, bias in biases.items()
        ]
        advice = "The satellite or its ephemeris is faulty. It is taken back when it recovers."
        self._log.fault("satellite_fault", " ".join([*causes, advice]))
