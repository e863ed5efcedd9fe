"""The one test for "has this lasted?": Page's cumulative sum (CUSUM) of log-likelihood ratios."""

from __future__ import annotations

import math
from dataclasses import dataclass

FALSE_ALARM_INTERVAL = 86_400.0  # s: each test may raise one false alarm in a day of sound driving


@dataclass(frozen=True)
class Symptom:
    """A sign of a fault that is either seen or not at each look, and how probable it is in either case."""

    if_sound: float
    if_faulty: float

    def log_ratio(self, is_seen: bool) -> float:
        if is_seen:
            return math.log(self.if_faulty / self.if_sound)
        return math.log((1 - self.if_faulty) / (1 - self.if_sound))


class SequentialTest:
    """Sums the evidence for a fault, and raises an alarm when chance can no longer explain it.

    A CUSUM with the threshold h raises a false alarm at most once in exp(h) independent looks (Lorden,
    1971), which sets h. Looks that come sooner than `correlation_time` (s) after each other share their
    errors, so each counts for its share of that time. The sum stops at the threshold, and the alarm stands
    until the sum is back at zero: clearing it takes as much evidence as raising it did.
    """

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

    def add(self, time: float, log_ratio: float) -> bool:
        """Take log(p(look | fault) / p(look | no fault)). Returns whether the alarm stands."""
        share = min(abs(time - self._time) / self._correlation_time, 1.0)
        self._time = time
        self.evidence = min(max(self.evidence + share * log_ratio, 0.0), self.threshold)
        if self.evidence == self.threshold:
            self.is_raised = True
        elif self.evidence == 0.0:
            self.is_raised = False
        return self.is_raised

    def observe(self, time: float, symptom: Symptom, is_seen: bool) -> bool:
        """Take a look at which the symptom was seen or not. Returns whether the alarm stands."""
        return self.add(time, symptom.log_ratio(is_seen))
