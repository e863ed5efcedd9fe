"""Fault detection and exclusion (FDE): each satellite's ranges are watched over time, with no filter."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcnav_ros.filters.likelihoods import Skewed
from tcnav_ros.gnss.ephemerides import PRNS, SATELLITES
from tcnav_ros.navigator.events import Exclusion, RawEpoch, Screening
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.integrity.separation import SEPARATION, separate
from tcnav_ros.signals import satellite_name
from tcnav_ros.solution import Use

_IONOSPHERE = 0.4  # m of vertical delay that a position and a clock cannot absorb
# A satellite's score is a cumulative sum (CUSUM) of each second's evidence against it, less an allowance.
_ALLOWANCE, _MOST_EVIDENCE = 2.5, 15.0
_SUSPECTED, _NAMED, _HIGHEST = 10.0, 100.0, 130.0
_LONG_SIGMAS, _LONGEST_REFLECTION, _FADED = 4.0, 250.0, 8.0  # -, m, dB
_LONG_EVIDENCE = 0.3, 1.5  # for each second at rest, where a reflection holds still, and on the move
_NOISY = 6.0  # m: with a larger sigma, a bias may be real and not stand out
_DETECTABLE = 3.0  # sigmas of a bias whose evidence exceeds the allowance
_AVERAGING = 30.0  # s over which a filter feels a fault; its bound is a geometric mean
_FORGOTTEN = 600.0  # s of absence


@dataclass(slots=True)
class _Suspect:
    """One satellite that has been under suspicion lately."""

    short: float = 0.0  # scores
    long: float = 0.0
    bias: float = 0.0  # m, at the last look
    seen: float = 0.0
    is_named: bool = False
    exclusion: Exclusion | None = None

    def weigh(self, bias: float, sigma: float, evidence: float, fade: float, is_moving: bool) -> bool:
        """Take one look, and say whether it told against the satellite."""
        short, long = min(evidence, _MOST_EVIDENCE) - _ALLOWANCE, 0.0
        if bias < _LONG_SIGMAS / 2 * min(sigma, _NOISY):
            long = -_ALLOWANCE
        elif bias > max(_LONGEST_REFLECTION, _LONG_SIGMAS * sigma):
            long = _MOST_EVIDENCE
        elif bias > _LONG_SIGMAS * sigma and fade < _FADED:
            long = _LONG_EVIDENCE[is_moving or self.long < _SUSPECTED]
        self.short = min(max(self.short + short, 0.0), _HIGHEST)
        self.long = min(max(self.long + (long or -_LONG_EVIDENCE[0]), 0.0), _HIGHEST)
        self.is_named |= max(self.short, self.long) >= _NAMED
        return max(short, long) > 0


class SatelliteMonitor:
    """A suspect is left out at once. It is called faulty only if it stays so, as NLOS comes and goes."""

    def __init__(self, settings: Mapping[str, Any], log: FaultLog) -> None:
        self.settings, self._log, self._table = settings, log, Skewed(settings).table
        self._suspects: dict[int, _Suspect] = {}
        self._excluded, self._screening = np.zeros(SATELLITES, np.bool_), Screening()
        self._tag, self._place = -math.inf, (0.0, 0.0, 0.0)

    def screen(self, epoch: RawEpoch) -> RawEpoch:
        """The epoch without the excluded satellites."""
        if not self.settings["gnss.fault_exclusion"] or not len(epoch.corrected.ranges):
            return epoch
        if abs(epoch.tag - self._tag) > 0.95:
            self._look(epoch)
        epoch.screening = self._screening
        if not self._screening.exclusions:
            return epoch
        ranges = epoch.corrected.ranges
        left_out = self._excluded[ranges["satellite"]]
        satellites, rows = ranges["satellite"][left_out].tolist(), ranges["row"][left_out].tolist()
        for satellite, row in zip(satellites, rows, strict=True):
            suspect, told = self._suspects[satellite], epoch.signals[row]
            told["use"] = Use.FAULTY if suspect.is_named else Use.OUTLIER
            told["pseudorange_residual"], told["pseudorange_weight"] = suspect.bias, 0.0
        return epoch.with_changes(epoch.time, epoch.signals, epoch.corrected.without(left_out))

    def _look(self, epoch: RawEpoch) -> None:
        ranges, place = epoch.corrected.ranges, epoch.corrected.place
        step = min(abs(epoch.tag - self._tag), _AVERAGING)
        is_moving, self._tag, self._place = math.dist(place, self._place) > step, epoch.tag, place
        variance = epoch.receiver.whole_variance(epoch.corrected) + (_IONOSPHERE * ranges["ionosphere"]) ** 2
        found = np.empty(len(ranges), SEPARATION)
        rows = found[: separate(ranges, variance, place, self._excluded, self._table, found)].tolist()
        # One short range makes the others look long, and another one look short.
        strongest = max((row[3] for row in rows if not self._excluded[row[0]]), default=0.0)
        effect = 0.01
        for satellite, bias, sigma, evidence, slope, fade in rows:
            effect = max(effect, _DETECTABLE * slope * sigma)
            if satellite in self._suspects or evidence > _ALLOWANCE or bias > _LONG_SIGMAS * sigma:
                suspect = self._suspects.setdefault(satellite, _Suspect())
                evidence *= bias < 0 and (evidence == strongest or suspect.exclusion is not None)
                fade = fade if strongest <= _ALLOWANCE else math.inf
                if suspect.weigh(bias, sigma, evidence, fade, is_moving) and suspect.is_named:
                    self._name(satellite, bias)
                if suspect.exclusion is None and max(suspect.short, suspect.long) >= _SUSPECTED:
                    suspect.exclusion = Exclusion(satellite, suspect.bias, slope)
                suspect.bias, suspect.seen = bias, epoch.tag
        self._suspects = {
            satellite: each
            for satellite, each in self._suspects.items()
            if each.short + each.long
            and abs(epoch.tag - each.seen) < (_FORGOTTEN if each.is_named else _AVERAGING)
        }
        exclusions = tuple(each.exclusion for each in self._suspects.values() if each.exclusion)
        if exclusions != self._screening.exclusions:
            self._excluded[:] = False
            self._excluded[[each.satellite for each in exclusions]] = True
        before = self._screening.undetected or effect
        self._screening = Screening(exclusions, before * (effect / before) ** (step / _AVERAGING))

    def _name(self, satellite: int, bias: float) -> None:
        name, side = satellite_name(*divmod(satellite, PRNS)), "long" if bias > 0 else "short"
        self._log.fault(
            "satellite_fault",
            f"Satellite {name} is excluded: its ranges stay {abs(bias):.0f} m too {side}. "
            "The satellite or its ephemeris is faulty. It is taken back when it recovers.",
        )
