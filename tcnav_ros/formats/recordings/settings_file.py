"""Settings in YAML: nested, dotted, or a ROS 2 parameter file."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml

from tcnav_ros import __version__
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.files import atomic_write, first_bytes
from tcnav_ros.formats.io.yaml_files import Section, load_yaml, place
from tcnav_ros.settings import CATALOGUE, Settings
from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE, without_dumped_defaults

VERSION_KEY, FORMAT_VERSION = "format_version", 1

_TITLE = "# Settings of tcnav"
_PARAMETERS = "ros__parameters"
_OUR_OTHER_NODES = re.compile(r"/((ubx|corrections|navigation_file)_node|\w+_adapter|player)$")
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")  # every node has these


def read_settings(path: str | Path, *, for_node: bool = False) -> dict[str, Any]:
    """The checked values in a file, by dotted key.

    Parameters that only the fusion node has are checked too, and are returned only `for_node`.
    """
    document = load_yaml(path)
    if document is None:
        return {}
    if not isinstance(document, Section):
        raise InputError(f"{path}: not a settings file, as it does not hold `key: value` lines")
    check_version(path, document)
    document.pop(VERSION_KEY, None)
    values: dict[str, Any] = {}
    for section in _our_sections(path, document):
        values.update(checked_settings(path, section, for_node=True))
    values = without_dumped_defaults(values)
    if for_node:
        return values
    return {key: value for key, value in values.items() if key in CATALOGUE or not _is_the_nodes(key)}


def write_settings(path: str | Path, settings: Mapping[str, Any]) -> None:
    """Write every value, so that the file repeats a run even after a default has changed."""
    lines = [
        f"{_TITLE} {__version__}. `--config` reads this file.",
        f"{VERSION_KEY}: {FORMAT_VERSION}",
    ]
    for key, value in settings.items():
        line = f"{key if key in CATALOGUE else _inline(key)}: {_inline(value)}"
        unit = CATALOGUE[key].unit if key in CATALOGUE else ""
        lines.append(f"{line:<44}  # {unit}" if unit else line)
    with atomic_write(path) as file:
        file.write("\n".join(lines) + "\n")


def repeats(path: Path, settings: Mapping[str, Any]) -> bool:
    """Whether `write_settings` made this file, and it comes to just these settings."""
    is_saved = first_bytes(path, len(_TITLE)) == _TITLE.encode()
    return is_saved and dict(Settings(read_settings(path))) == dict(settings)


def _inline(value: Any) -> str:
    if type(value) in (bool, int) or (type(value) is float and re.fullmatch(r"-?\d+\.\d+", repr(value))):
        return repr(value).lower()  # as PyYAML would write it, and far sooner
    # PyYAML would leave 1e3 bare, which is text to it and a number to YAML 1.2.
    style = '"' if isinstance(value, str) and not re.fullmatch(r"[A-Za-z][\w.:-]*", value) else None
    return yaml.safe_dump([value], default_flow_style=True, default_style=style, width=1 << 30).strip()[1:-1]


def check_version(path: str | Path, document: Section) -> None:
    """Refuse a file in a format later than ours. One that states none is in the first."""
    version = document.get(VERSION_KEY, FORMAT_VERSION)
    if str(version) not in (str(FORMAT_VERSION), str(float(FORMAT_VERSION))):
        raise InputError(
            f"{place(path, document, VERSION_KEY)}: {VERSION_KEY} is {version!r:.40}, and tcnav "
            f"{__version__} reads only {FORMAT_VERSION}; a later file needs a later tcnav"
        )


def checked_settings(path: str | Path, section: Section, *, for_node: bool = False) -> dict[str, Any]:
    """Nested or dotted settings by dotted key. A fault raises InputError with its line."""
    values: dict[str, Any] = {}
    lines: dict[str, int] = {}
    for key, value, line in _leaves(section):
        try:
            if key in lines:
                raise InputError(f"{key} is given twice, first on line {lines[key]}")
            lines[key] = line
            if value is not None or not _is_a_heading(key):
                values[key] = _checked(key, value, for_node)
        except InputError as error:
            raise InputError(f"{path}, line {line}: {error}") from None
    return values


def _leaves(section: Section, prefix: str = "") -> Iterator[tuple[str, Any, int]]:
    for name, value in section.items():
        key = prefix + str(name).strip()
        key = key.lower() if key.lower() in CATALOGUE or key.lower() in NODE_CATALOGUE else key
        if isinstance(value, Section):
            yield from _leaves(value, f"{key}.")
        else:
            yield key, value, section.lines[name]


def _is_a_heading(key: str) -> bool:
    """Whether settings are nested under this key. They may all be commented out."""
    return any(known.startswith(f"{key.lower()}.") for known in (*CATALOGUE, *NODE_CATALOGUE))


def _is_the_nodes(key: str) -> bool:
    return key in NODE_CATALOGUE or key.split(".")[0] in _ROS_OWN


def _checked(key: str, value: Any, for_node: bool) -> Any:
    if key in ("gnss.observations", "imu.file"):
        raise InputError(f"{key} belongs in a campaign, which is given as INPUT and not as settings")
    if for_node and key not in CATALOGUE:
        if _is_the_nodes(key):
            return NODE_CATALOGUE[key].parse(value) if key in NODE_CATALOGUE else value
        if near := set(get_close_matches(key, [*CATALOGUE, *NODE_CATALOGUE], 1, 0.8)) & set(NODE_CATALOGUE):
            raise InputError(f"unknown setting {key!r:.80}; valid: {near.pop()}")
    return Settings({key: value}).given[key]


def _our_sections(path: str | Path, document: Section) -> list[Section]:
    """The whole of a plain file. Of a ROS file, what is for every node, and then what is for ours."""
    nodes = dict(_nodes(path, document, ""))
    if not nodes:
        return [document]
    shared = [section for name, section in nodes.items() if name.endswith("*")]
    named = [name for name in nodes if not name.endswith("*") and not _OUR_OTHER_NODES.search(name)]
    if not named:
        return shared
    ours = [name for name in named if re.search("fusion|tcnav", name.rpartition("/")[2])]
    ours = [name for name in ours if name.endswith("/fusion_node")] or ours
    if len(ours) > 1 or not (ours or shared or len(named) == 1):
        raise InputError(
            f"{path}: it has parameters for {', '.join(ours or named)}; keep one fusion node's in the file, "
            "under fusion_node or /**"
        )
    if not ours:  # the node may have been renamed
        ours = [name for name in named if not shared or _all_known(nodes[name])][:1]
    return shared + [nodes[name] for name in ours]


def _all_known(section: Section) -> bool:
    keys = {key for key, _, _ in _leaves(section) if key.split(".")[0] not in _ROS_OWN}
    return bool(keys) and keys <= {*CATALOGUE, *NODE_CATALOGUE}


def _nodes(path: str | Path, section: Section, name: str) -> Iterator[tuple[str, Section]]:
    """Each node's full name and parameters."""
    strays, found = [], False
    for key, value in section.items():
        if key == _PARAMETERS and (value is None or isinstance(value, Section)):
            below = [(name or "/**", value or Section())]
        elif key == "ros_parameters":
            raise InputError(f"{place(path, section, key)}: {_PARAMETERS} has two underscores")
        else:
            inner = f"{name}/{str(key).strip('/')}"
            below = list(_nodes(path, value, inner)) if isinstance(value, Section) else []
        found = found or bool(below)
        strays += [] if below or value is None else [key]
        yield from below
    if found and strays:
        raise InputError(
            f"{place(path, section, strays[0])}: {strays[0]!r:.60} is outside {_PARAMETERS}; "
            "indent it further"
        )
