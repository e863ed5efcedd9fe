"""Rewrites the tables of docs/settings.md from the catalogues. Run it after changing a setting.

python benchmarks/settings_page.py
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from benchmarks import pages
from tcnav_ros.settings import CATALOGUE, Setting
from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE
from tcnav_ros.settings.presets import PLATFORMS, PRESETS

PAGE = pages.DOCS / "settings.md"
# The first words of each section's keys. Any other key comes under "General".
SECTIONS = {
    "GNSS": ("gnss", "gnss_only", "base", "phase", "rtk", "fix", "clock", "range_error"),
    "Measurement noise": ("likelihood", "cn0", "constant", "adaptive", "preprocessing"),
    "IMU": ("imu",),
    "Aiding": ("rest", "side_slip", "wheel", "heading", "odometry", "barometer", "aiding"),
    "UKF and particle filters": ("ukf", "particles"),
}


def as_yaml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(as_yaml, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return (value or '""') if isinstance(value, str) else f"{value:.12g}"


def _valid(setting: Setting) -> str:
    if setting.choices:
        return ", ".join(f"`{choice}`" for choice in setting.choices)
    return "" if isinstance(setting.default, str | bool) else f"{setting.low:.12g}…{setting.high:.12g}"


def _table(settings: Iterable[Setting]) -> str:
    rows = [
        (f"`{s.key}`", f"`{as_yaml(s.default)}` {s.unit}".strip(), f"{s.help} {_valid(s)}".strip())
        for s in settings
    ]
    return pages.table(["Key", "Default", "Meaning, and valid values"], rows, text_columns=3)


def _overrides(named: Mapping[str, Mapping[str, Any]]) -> str:
    """A line for each name that changes anything. It leaves out what it shares with the line before."""
    lines, last, before = [], "", dict[str, Any]()
    for name, values in ((name, values) for name, values in named.items() if values):
        extends = bool(before) and before.keys() <= values.keys()
        keys: dict[str, list[str]] = {}
        for key in CATALOGUE:
            if key in values and not (extends and before.get(key) == values[key]):
                keys.setdefault(as_yaml(values[key]), []).append(f"`{key}`")
        changes = "; ".join(f"{', '.join(each)}: `{value}`" for value, each in keys.items())
        lines.append(f"- **{name}**{f', as {last} but for' if extends else ':'} {changes}")
        last, before = name, dict(values)
    return "\n".join(lines)


def blocks() -> dict[str, str]:
    title_of = {word: title for title, words in SECTIONS.items() for word in words}
    sections: dict[str, list[Setting]] = {title: [] for title in ("General", *SECTIONS)}
    for key, setting in CATALOGUE.items():
        sections[title_of.get(key.split(".")[0], "General")].append(setting)
    return {
        "navigator": "\n\n".join(f"## {title}\n\n{_table(each)}" for title, each in sections.items()),
        "platforms": _overrides(PLATFORMS),
        "presets": _overrides(PRESETS),
        "node": _table(NODE_CATALOGUE.values()),
    }


if __name__ == "__main__":
    pages.rewrite(PAGE, blocks())
