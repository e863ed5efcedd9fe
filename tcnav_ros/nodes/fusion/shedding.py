"""How much work to shed, from how long messages wait."""

from __future__ import annotations

from tcnav_ros.solution import Level, Notice

# Each stage starts at a multiple of `shedding.lag`, and adds to the one before.
_STAGES = (
    (1, "no markers and a quarter of the particles"),
    (3, "GNSS updates at 1 Hz"),
    (10, "dropping the messages that wait"),
)
DROPPING = len(_STAGES)
CALM_SHARE = 0.2  # of `shedding.lag`
CALM_TIME = 10.0  # s of calm before a stage ends, so that the node does not swing between stages
BEHIND = 1.0  # s of waiting that is worth a notice, where nothing is shed
_ADVICE = "Lower particles.count, output.rate or the receiver's rate, use filter ekf, or play the bag slower."


class Shedder:
    """Times are seconds of a steady clock. A `limit` of zero never sheds."""

    def __init__(self, limit: float) -> None:
        self.level = 0
        self.lag = 0.0
        self._limit = limit
        self._busy_at = 0.0

    def observe(self, lag: float, now: float) -> int:
        """Take how long the next message has waited, and return the level."""
        self.lag = lag
        if lag > CALM_SHARE * self._limit > 0:
            self._busy_at = now
            self.level = max(self.level, sum(lag > factor * self._limit for factor, _ in _STAGES))
        elif self.level and now - self._busy_at > CALM_TIME:
            self._busy_at = now
            self.level -= 1
        return self.level

    @property
    def is_behind(self) -> bool:
        """Whether what is published now is too old to steer by."""
        return self.lag > self._limit > 0

    def is_stale(self, lag: float) -> bool:
        return self.level == DROPPING and lag > self._limit

    def notices(self) -> list[Notice]:
        if self.level:
            shed = "; ".join(what for _, what in _STAGES[: self.level])
            level = Level.ERROR if self.level == DROPPING else Level.WARN
            text = f"The node cannot keep up ({self.lag:.1f} s behind) and sheds work: {shed}. {_ADVICE}"
            return [Notice("shedding", level, text)]
        if self.lag > max(BEHIND, self._limit):
            text = f"The node is {self.lag:.1f} s behind, and shedding is off. {_ADVICE}"
            return [Notice("behind", Level.WARN, text)]
        return []
