"""Warnings, counts and progress from a reader."""

from __future__ import annotations

from dataclasses import dataclass, field

from tcnav_ros.formats.events.event import Event


@dataclass
class ReadLog:
    """What readers have to say while they read."""

    warnings: list[str] = field(default_factory=list)
    skipped: dict[str, int] = field(default_factory=dict)  # counts, by a phrase that names file and reason
    fraction: float = 0.0  # of the main input read so far, for progress bars
    events: list[Event] = field(default_factory=list)  # that lay between the observations

    def warn(self, message: str) -> None:
        if message not in self.warnings and len(self.warnings) < 100:
            self.warnings.append(message)

    def skip(self, what: str, count: int = 1) -> None:
        self.skipped[what] = self.skipped.get(what, 0) + count
