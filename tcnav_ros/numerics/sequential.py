"""The one test for "has this lasted?": Page's cumulative sum (CUSUM) of log-likelihood ratios."""

from __future__ import annotations

import math

FALSE_ALARM_INTERVAL = 86_400.0  # s: each test may raise one false alarm in a day of sound driving


class Symptom:
    """A sign of a fault that is either seen or not at each look, and how probable it is in either case."""

    def __init__(self, if_sound: float, if_faulty: float) -> None:
        self.if_sound, self.if_faulty = if_sound, if_faulty
        self._if_seen = math.log(if_faulty / if_sound)
        self._if_unseen = math.log((1 - if_faulty) / (1 - if_sound))

    def log_ratio(self, is_seen: bool) -> float:
        return self._if_seen if is_seen else self._if_unseen


class SequentialTest:
    """Sums the evidence for a fault, and raises an alarm when chance can no longer explain it.

    A CUSUM with the threshold h raises a false alarm at most once in exp(h) independent looks (Lorden,
    1971), which sets h. Looks that come sooner than `correlation_time` (s) after each other share their
    errors, so each counts for its share of that time. The sum stops at the threshold, and the alarm stands
    until the sum is back at zero: clearing it takes as much evidence as raising it did.
    """

    __slots__ = ("_correlation_time", "_time", "evidence", "is_raised", "threshold")

    def __init__(
        self, correlation_time: float = 1.0, false_alarm_interval: float = FALSE_ALARM_INTERVAL
    ) -> None:
        self._correlation_time = correlation_time
        self.threshold = math.log(false_alarm_interval / correlation_time)
        self.reset()

    def reset(self) -> None:
        self.evidence = 0.0
        self.is_raised = False
        self._time = -math.inf

    @property
    def is_certain(self) -> bool:
        """Whether the alarm stands, and no look since has spoken against it."""
        return self.evidence == self.threshold

    def add(self, time: float, log_ratio: float) -> bool:
        """Take log(p(look | fault) / p(look | no fault)). Returns whether the alarm stands."""
        elapsed, self._time = time - self._time, time
        if self.evidence or log_ratio > 0:  # otherwise the sum stays at zero, as it does at most looks
            share = min(abs(elapsed) / self._correlation_time, 1.0)
            self.evidence = min(max(self.evidence + share * log_ratio, 0.0), self.threshold)
            self.is_raised = self.is_certain or (self.is_raised and self.evidence != 0.0)
        return self.is_raised

    def observe(self, time: float, symptom: Symptom, is_seen: bool) -> bool:
        """Take a look at which the symptom was seen or not. Returns whether the alarm stands."""
        return self.add(time, symptom.log_ratio(is_seen))
