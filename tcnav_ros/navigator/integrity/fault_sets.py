"""Competing hypotheses on which satellites' pseudoranges are too short, weighed over time.

The likelihood of a pseudorange forgives a long error, as reflections are common. So a fit can explain a few
short ranges by calling all the others long, and testing one satellite at a time does not undo that. Here each
hypothesis is a whole set of faulty satellites, with a fit of its own.

A hypothesis's score is the log likelihood of the best history that ends in it, as in Viterbi's algorithm,
where each satellite that fails or recovers costs the threshold of the sequential test. Between two sets that
differ by one satellite, that is exactly the test's cumulative sum.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from tcnav_ros.filters.likelihoods import Skewed, StudentT
from tcnav_ros.navigator.integrity.separation import Sky, SubsetFit
from tcnav_ros.numerics.sequential import SequentialTest

FaultSet = frozenset[int]

_CHANGE_COST = SequentialTest().threshold
_ALREADY_FAULTY = 1e-3  # the probability that a satellite or its ephemeris is faulty when first seen
# A faulty range is taken to be anywhere in a span 12 times as wide as a sound one's. So calling a satellite
# faulty costs this much log likelihood at each look, and pays only for a bias beyond DETECTABLE_SIGMAS.
_FAULTY_COST = math.log(12.0)
DETECTABLE_SIGMAS = math.sqrt(2 * _FAULTY_COST)
_INTEGRITY_RISK = 1e-3  # the protection level's. A less probable hypothesis is ruled out
_FEWEST_LEFT = 6  # satellites: with fewer, two constellations fit any ranges exactly
_MOST_KEPT = 5  # hypotheses from one look to the next, and
_MOST_FITS = 10  # fits in one look: both bound the time that a street of reflections can cost


class Conclusion(NamedTuple):
    faulty: FaultSet  # the most probable set
    fit: SubsetFit  # without it
    separation: float  # m from that fit to the furthest of those that are not ruled out


class FaultSets:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.table, self._symmetric_table = Skewed(settings).table, StudentT(settings).table
        self._scores: dict[FaultSet, float] = {frozenset(): 0.0}  # the most probable is first, and has 0

    def forget(self, satellites: FaultSet) -> None:
        """Take satellites that have set out of every hypothesis."""
        scores, self._scores = self._scores, {}
        for faulty, score in scores.items():
            self._scores.setdefault(faulty - satellites, score)

    def weigh(self, sky: Sky, risen: FaultSet) -> Conclusion:
        """Take one look. The satellites `risen` are newly in view."""
        in_view = frozenset(sky.satellites)
        fits: dict[FaultSet, SubsetFit] = {}
        scores: dict[FaultSet, float] = {}
        waiting, leader = list(self._scores), None
        while waiting and len(fits) < _MOST_FITS:
            faulty = waiting.pop(0)
            is_new = faulty not in self._scores
            if faulty in fits or (is_new and faulty & in_view and len(in_view - faulty) < _FEWEST_LEFT):
                continue
            fit = fits[faulty] = sky.fit(faulty, self.table)
            log_likelihood = -fit.cost - _FAULTY_COST * len(faulty & in_view)
            scores[faulty] = self._prior(faulty, risen) + log_likelihood
            if leader is None:
                waiting += [each | (faulty - in_view) for each in self._fresh_starts(sky, fit)]
            if leader is None or log_likelihood > leader:
                leader = log_likelihood
                waiting += _neighbours(faulty, sky, fit, in_view)
        best = max(scores, key=scores.__getitem__)
        log_odds = {each: score - scores[best] for each, score in scores.items()}
        # A rival with no evidence for it is dropped: it would start from the same score if proposed again.
        evidence = {each: odds + _CHANGE_COST * len(each ^ best) for each, odds in log_odds.items()}
        rivals = sorted((each for each in evidence if evidence[each] > 0), key=lambda each: -evidence[each])
        self._scores = {each: log_odds[each] for each in [best, *rivals][:_MOST_KEPT]}
        alive = [each for each, odds in log_odds.items() if odds > math.log(_INTEGRITY_RISK)]
        separation = max(math.dist(fits[each].shift, fits[best].shift) for each in alive)
        return Conclusion(best, fits[best], separation)

    def _prior(self, faulty: FaultSet, risen: FaultSet) -> float:
        known = faulty - risen
        history = max(score - _CHANGE_COST * len(known ^ before) for before, score in self._scores.items())
        return history + math.log(_ALREADY_FAULTY) * len(faulty & risen)

    def _fresh_starts(self, sky: Sky, fit: SubsetFit) -> Iterator[FaultSet]:
        """If any range is outlying: sets from searches with no past, so that a wrong set cannot hold on."""
        if not fit.largest_sigmas > DETECTABLE_SIGMAS:
            return
        # A fit that treats long and short alike copes with many reflections, but may stop at a local peak.
        yield frozenset(_short(sky, sky.fit((), self._symmetric_table)))
        # Trying every three satellites has no local peaks, but copes with no more than three.
        three = sky.worst_three()
        yield frozenset(_short(sky, sky.fit(three, self.table))).intersection(three)


def _neighbours(faulty: FaultSet, sky: Sky, fit: SubsetFit, in_view: FaultSet) -> Iterator[FaultSet]:
    """The sets that differ by one satellite, and may fit better."""
    short = _short(sky, fit)
    if not (short or faulty):
        return
    least_short = [each for each in short if each in faulty & in_view][1:][-1:]
    for satellite in [*sorted((faulty & in_view).difference(short)), *least_short]:
        yield faulty - {satellite}
    # Two satellites in one direction can each take the blame for the other, so both are tried.
    for satellite in [each for each in short if each in in_view - faulty][:2]:
        yield faulty | {satellite}


def _short(sky: Sky, fit: SubsetFit) -> list[int]:
    """The satellites whose ranges are detectably short, the shortest first."""
    pairs = zip(fit.sigmas.tolist(), sky.satellites, strict=True)
    return [satellite for _, satellite in sorted([each for each in pairs if each[0] < -DETECTABLE_SIGMAS])]
