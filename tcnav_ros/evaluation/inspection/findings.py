"""Something that looks wrong, with the lines of YAML that mend it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from tcnav_ros.solution import Level


@dataclass(frozen=True)
class Finding:
    code: str  # stable, such as "imu_axes"
    level: Level  # ERROR: results will be wrong until it is mended; OK: a note
    message: str
    section: str = ""  # of the YAML file
    changes: Mapping[str, object] = field(default_factory=dict)  # keys of that section, and their new values
    file: str = "campaign.yaml"

    @property
    def lines(self) -> list[str]:
        """The YAML to write under `section`."""
        return [f"{key}: {_as_yaml(value)}" for key, value in self.changes.items()]

    @property
    def fix(self) -> str:
        """What to write and where; empty if no setting mends it."""
        if not self.changes:
            return ""
        return f"In {self.file}, under {self.section}, write " + " and ".join(
            f"`{line}`" for line in self.lines
        )

    def __str__(self) -> str:
        return f"{self.message} {self.fix}".strip()


def _as_yaml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {each!r}" for key, each in value.items()) + "}"
    return str(value).lower() if isinstance(value, bool) else str(value)
