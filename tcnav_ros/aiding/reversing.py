"""How improbable it is that a vehicle on wheels keeps reversing."""

from __future__ import annotations

# m: the mean length of a slow stretch in reverse. A robot's wheels turn as well either way.
_MEAN_STRETCH = {"car": 25.0, "differential": 60.0}
_BRISK_SPEED = 3.0  # m/s in reverse, at which stretches are half as long


def log_odds_against_reversing(speed: float, span: float, platform: str) -> float:
    """For `span` seconds more at this speed (m/s)."""
    return speed * span / _MEAN_STRETCH[platform] * (1 + (speed / _BRISK_SPEED) ** 2)
