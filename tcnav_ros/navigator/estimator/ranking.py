"""Weighing hypotheses by their evidence, and keeping those that are worth their time."""

from __future__ import annotations

import math
from collections.abc import Sequence

from tcnav_ros.layout import POSITION
from tcnav_ros.navigator.estimator.hypothesis import Hypothesis
from tcnav_ros.navigator.estimator.stories.position import GnssDisplaced
from tcnav_ros.navigator.jumps import level_distance
from tcnav_ros.numerics.vectors import level_variance, triple

# Natural logarithms of probabilities:
_MARGIN = 15.0  # by which a hypothesis falls behind before it is dropped, unless it is catching up
_HOPELESS = 60.0  # by which it falls behind before it is dropped even so
_ENTRY_COST = 10.0  # that a true story may lose at first, for the states that it has widened
_TEMPERING = 6.0  # the evidence of one step beyond which more counts only by its logarithm
_LEAST_GAIN = 0.2  # per second, at which a hypothesis is catching up

TRIAL = 8.0  # s after which a rival has had its chance to differ, and may be merged or declared the winner
_GRACE = 3.0  # s for which a new rival is kept, as it first pays for the states that it has widened
_FREE_TIME = 2.5  # s in which a challenger learns what it gave up, and is not blamed for lacking it
_GAIN_MEMORY = 1.5  # s over which its gain is averaged: more than one epoch at 1 Hz
_MOST_HYPOTHESES = 16  # two searches for heading at once; it bounds the time that an epoch can take
# Two hypotheses this close would come to the same estimate, so one will do.
_SAME_ATTITUDE = math.radians(12)
_SAME_SIGMAS = 1.5  # of both positions together


def weigh(hypotheses: Sequence[Hypothesis], span: float) -> None:
    """Move a step's evidence into the scores. The first hypothesis led during the step, of `span` seconds.

    Errors have heavier tails than any model, so the evidence is tempered.
    """
    followers = [each for each in hypotheses if not each.ignores_gnss and each.is_finite()]
    best = max((each.evidence for each in followers), default=0.0)
    changes = {each: -_TEMPERING * math.log1p((best - each.evidence) / _TEMPERING) for each in followers}
    of_leader = changes[followers[0]] if followers else 0.0
    for each, change in changes.items():
        if each.awaits_integers:
            change = min(change, of_leader)
        elif each.is_challenger and each.age < _FREE_TIME:
            change = max(change, of_leader)
        each.score += change
        if each.age > 0:
            each.gaining += (change - of_leader - each.gaining * min(span, _GAIN_MEMORY)) / _GAIN_MEMORY
    for each in hypotheses:
        each.evidence = 0.0
        if each.ignores_gnss:
            opposed = max((other.log_probability for other in _opponents(each, followers)), default=-math.inf)
            each.score += opposed + GnssDisplaced.log_odds(each.age) - each.log_probability


def survivors(hypotheses: Sequence[Hypothesis]) -> list[Hypothesis]:
    """The most probable first, without the hopeless and those that agree with a better one."""
    finite = [each for each in hypotheses if each.is_finite()] or hypotheses[:1]
    best, *others = sorted(finite, key=lambda each: -each.log_probability)
    kept = [best]
    for each in others:
        behind = best.log_probability - each.log_probability
        if _has_hope(each, behind) and not any(_agree(each, other) for other in kept):
            kept.append(each)
    followers = [each for each in kept if not each.ignores_gnss][:_MOST_HYPOTHESES]
    if not followers:  # there must be one to take the next epoch
        best.ignores_gnss = False
        return [best]
    return [each for each in kept if each in followers or (each.ignores_gnss and _opponents(each, followers))]


def probabilities(hypotheses: Sequence[Hypothesis]) -> list[float]:
    """Of hypotheses whose first is the most probable."""
    best = hypotheses[0].log_probability
    odds = [math.exp(min(each.log_probability - best, 0.0)) for each in hypotheses]
    total = sum(odds)
    return [each / total for each in odds]


def _has_hope(hypothesis: Hypothesis, behind: float) -> bool:
    """`behind` is how far its log probability is below the leader's."""
    is_new = hypothesis.age < _GRACE
    if hypothesis.awaits_integers:
        return is_new
    if behind < _MARGIN or (behind < _HOPELESS and hypothesis.gaining > _LEAST_GAIN):
        return True
    # A challenger has yet to find its integers. Any other rival has yet to earn back what it paid to widen,
    # unless its very first epoch ruled it out.
    return is_new and (hypothesis.is_challenger or (hypothesis.age > 0 and behind < _MARGIN + _ENTRY_COST))


def _opponents(coasting: Hypothesis, followers: Sequence[Hypothesis]) -> list[Hypothesis]:
    """Those that followed the jump which this one refused."""
    assert coasting.jump is not None
    return [each for each in followers if each.jump and each.jump.time == coasting.jump.time]


def _agree(one: Hypothesis, other: Hypothesis) -> bool:
    """Whether they tell the same story of the present, and have both had the time to tell another."""
    a, b = one.state, other.state
    are_tried = one.origin is other.origin or min(one.age, other.age) > TRIAL
    if not are_tried or one.ignores_gnss != other.ignores_gnss or a.heading_unknown != b.heading_unknown:
        return False
    if (a.fault_density is None) != (b.fault_density is None):
        return False
    cosine = ((a.rot_ecef_body * b.rot_ecef_body).sum() - 1) / 2
    if not a.heading_unknown and cosine < math.cos(_SAME_ATTITUDE):
        return False
    if one.origin is not None and one.origin is other.origin:  # guesses of one heading, which have met
        return True
    here, there = triple(a.x, POSITION), triple(b.x, POSITION)
    variance = level_variance(a.covariance, here) + level_variance(b.covariance, there)
    return level_distance(here, there) < _SAME_SIGMAS * math.sqrt(variance)
