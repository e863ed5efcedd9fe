"""A survey as text for a terminal, and as JSON."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from tcnav_ros.evaluation.inspection.findings import Finding
from tcnav_ros.evaluation.inspection.survey import Survey
from tcnav_ros.solution import Level

_LEVELS = {Level.ERROR: "error", Level.WARN: "warning", Level.OK: "note"}
_EXTRAS = {"doppler": "D", "phase": "L", "cn0": "S"}  # RINEX's letters
_MEASURED = {
    "gnss_fix_share": ("Epochs with a fix from GNSS alone", "{:.0%}"),
    "gravity_mps2": ("Gravity, as the IMU reads it", "{:.2f} m/s^2"),
    "gyro_scale": ("Gyro over the track's rate of turn", "{:.2f}"),
    "imu_time_offset_s": ("IMU times behind GNSS", "{:.1f} s"),
    "wheel_scale": ("Wheel speed over GNSS speed", "{:.3f}"),
    "wheel_time_offset_s": ("Wheel times behind GNSS", "{:.1f} s"),
    "base_distance_m": ("Distance to the base", "{:.0f} m"),
    "rtk_fixed_share": ("Solutions with fixed ambiguities", "{:.0%}"),
}


def as_json(survey: Survey) -> dict[str, Any]:
    findings = [
        {
            "code": each.code,
            "level": _LEVELS[each.level],
            "message": each.message,
            "fix": {each.section: dict(each.changes)} if each.changes else None,
        }
        for each in survey.findings
    ]
    return {**survey.facts, "findings": findings}


def _figure(layout: str, value: float) -> str:
    """With no sign if it rounds to zero."""
    text = layout.format(value)
    return layout.format(0.0) if text == layout.format(-0.0) else text


def as_text(survey: Survey) -> str:
    facts = survey.facts
    measured = [
        (label, _figure(layout, facts["measured"][key]))
        for key, (label, layout) in _MEASURED.items()
        if key in facts["measured"]
    ]
    paragraphs = [
        "; ".join(filter(None, [f"{facts['input']}: platform {facts['platform']}", facts["note"]])),
        _table(
            [("Sensor", "Start (GPS time)", "Span", "Count", "Rate", "Gaps"), *_sensors(facts["sensors"])]
        ),
        _table([*_constellations(facts["constellations"])]),
        _table(measured),
        facts["rtk_lacks"] and f"An RTK fix would need {facts['rtk_lacks']}.",
        *map(_finding, survey.findings),
        verdict(survey),
    ]
    return "\n\n".join(filter(None, paragraphs))


def verdict(survey: Survey) -> str:
    counts = Counter(each.level for each in survey.findings if each.level > Level.OK)
    told = [f"{count} {_LEVELS[level]}{'s' * (count > 1)}" for level, count in counts.items()]
    return f"Found {' and '.join(told)}." if told else "Found no fault."


def _sensors(sensors: dict[str, Any]) -> Iterator[tuple[str, ...]]:
    for name, each in sensors.items():
        gaps = "none"
        if each["gap_count"]:
            longest = each["longest_gaps"][0]
            gaps = f"{each['gap_count']}, up to {longest['length_s']:.1f} s ({longest['at_s']:.0f} s in)"
        rate = f"{each['rate_hz']:g} Hz" if each["rate_hz"] else ""
        yield name, each["start"], f"{each['span_s']:.1f} s", str(each["count"]), rate, gaps


def _constellations(constellations: dict[str, Any]) -> Iterator[tuple[str, ...]]:
    if constellations:
        yield "System", "Satellites", "Usable", "Signals (D Doppler, L phase, S C/N0)"
    for name, each in constellations.items():
        signals = (
            f"{code} {''.join(letter for key, letter in _EXTRAS.items() if shares[key])}".strip()
            for code, shares in each["signals"].items()
        )
        states = each["satellites"]
        usable = str(len(states.get("usable", [])))
        if "unhealthy" in states:
            usable += f" (unhealthy: {' '.join(states['unhealthy'])})"
        count = sum(map(len, states.values()))
        yield name, str(count), "not used" if "unused" in states else usable, ", ".join(signals)


def _finding(finding: Finding) -> str:
    lines = [f"{_LEVELS[finding.level]}: {finding.message}"]
    if finding.changes:
        lines += [
            f"  In {finding.file}:",
            f"    {finding.section}:",
            *(f"      {line}" for line in finding.lines),
        ]
    return "\n".join(lines)


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
