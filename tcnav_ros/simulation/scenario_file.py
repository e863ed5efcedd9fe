"""Scenarios as YAML: any of the fields, the `scenario` to start from, and a `seed`."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import fields, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.yaml_files import load_yaml, place
from tcnav_ros.settings import Setting
from tcnav_ros.simulation.scenario import SCENARIOS, Scenario

FORMAT_VERSION = 1
_FIELDS = {entry.name: entry for entry in fields(Scenario)}
_HEADINGS = {
    "format_version": Setting("format_version", FORMAT_VERSION, "", "", 1, FORMAT_VERSION),
    "scenario": Setting("scenario", "", "", "", choices=tuple(SCENARIOS)),
    "seed": Setting("seed", 0, "", "", 0, 2**53),
}


def load_scenario(source: str) -> tuple[Scenario, int]:
    """The scenario with this name or in this file, and its seed."""
    if source.lower() in SCENARIOS:
        return SCENARIOS[source.lower()], 0
    if not os.path.exists(source):
        raise InputError(f"{source}: no such file or scenario; the scenarios are {', '.join(SCENARIOS)}")
    content = load_yaml(source)
    if not isinstance(content, Mapping):
        raise InputError(f"{source}: not a scenario, which has lines such as `duration: 300`")
    values = {}
    for key, value in content.items():
        name = str(key).strip().lower()
        try:
            if name in values:
                raise InputError(f"{name} is given twice")
            if name in _HEADINGS:
                values[name] = _HEADINGS[name].parse(value)
            else:
                values[name] = getattr(changed(Scenario(), {name: value}), name)
        except InputError as error:
            raise InputError(f"{place(source, content, key)}: {error}") from None
    headings = {name: values.pop(name, setting.default) for name, setting in _HEADINGS.items()}
    return replace(SCENARIOS.get(headings["scenario"], Scenario()), **values), headings["seed"]


def changed(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """A scenario with other values, which may be text."""
    for name in values:
        if name not in _FIELDS:
            valid = get_close_matches(name, _FIELDS) or _FIELDS
            raise InputError(f"unknown scenario field {name!r:.80}; valid: {', '.join(valid)}")
    rows = {name: _as_rows(value) for name, value in values.items() if "columns" in _FIELDS[name].metadata}
    return replace(scenario, **{**values, **rows})


def write_scenario(path: Path, scenario: Scenario, seed: int) -> None:
    """Write a file that makes the same drive again, and says what each field means."""
    lines = [f"format_version: {FORMAT_VERSION}", f"seed: {seed}"]
    for name, entry in _FIELDS.items():
        line = yaml.safe_dump(
            [{name: _as_lists(getattr(scenario, name))}], default_flow_style=True, width=math.inf
        )
        lines.append(f"{line.strip()[2:-2]:<34}  # {_meaning(entry.metadata)}")
    path.write_text("\n".join([*lines, ""]))


def _meaning(metadata: Mapping[str, Any]) -> str:
    if "columns" in metadata:
        columns = (f"{each.key} ({each.unit})" if each.unit else each.key for each in metadata["columns"])
        return f"{metadata['help']} Each is [{', '.join(columns)}]."
    declared = metadata["declaration"]
    unit = f"({declared.unit}) " if declared.unit else ""
    return unit + declared.help + (f" One of {declared.valid}." if declared.choices else "")


def _as_rows(value: Any) -> Any:
    try:
        return (yaml.safe_load(value) if isinstance(value, str) else value) or ()
    except (yaml.YAMLError, ValueError, RecursionError):
        return value


def _as_lists(value: Any) -> Any:
    """Equal tuples can be one object, which YAML would write as an alias."""
    return [_as_lists(item) for item in value] if isinstance(value, tuple) else value
