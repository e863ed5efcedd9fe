"""Flags that commands share."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.guard import Guard
from tcnav_ros.formats.recordings.inputs import campaign_of
from tcnav_ros.formats.recordings.settings_file import read_settings
from tcnav_ros.formats.recordings.vehicle import VEHICLE_KEYS
from tcnav_ros.settings import CATALOGUE
from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE
from tcnav_ros.settings.resolved import PLUGIN_PREFIX

_MOUNTS = {key: NODE_CATALOGUE[key] for key in VEHICLE_KEYS if key in NODE_CATALOGUE}


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    """Where results go, settings, and what a recording may lack."""
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add_force(parser)
    add("--config", type=Path, action="append", default=[], metavar="FILE", help="a YAML file of settings")
    add(
        "--set", nargs="+", action="extend", default=[], metavar="KEY=VALUE", help="settings, over all others"
    )
    add(
        "--topic",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="a bag's topic to use where several fit, such as imu=/imu/raw",
    )
    add(
        "--navigation",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="a further navigation file",
    )
    add(
        "--reference",
        metavar="PATH[#TOPIC]",
        help="the track to score against: a table, an RTKLIB .pos, NMEA or a bag",
    )


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--force", action="store_true", help="replace files that tcnav did not write; never an input"
    )


def guard(args: argparse.Namespace, *inputs: Path | str | None) -> Guard:
    """What keeps a command from replacing these inputs, its --config and its --navigation."""
    named = [*inputs, *getattr(args, "config", ()), *getattr(args, "navigation", ())]
    return Guard(tuple(filter(None, named)), args.force)


def assignments(flag: str, words: Iterable[str], form: str = "KEY=VALUE") -> dict[str, str]:
    """The pairs given to a flag. A later one wins."""
    pairs = {}
    for word in words:
        key, equals, value = word.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{flag} takes {form}, and was given {word!r:.80}")
        pairs[key.strip().removesuffix(":")] = value.strip()  # ROS users type KEY:=VALUE
    return pairs


def typed(key: str, text: str) -> Any:
    """A value from the command line. Settings parse their own; a plugin's is read as in a YAML file."""
    if not key.startswith(PLUGIN_PREFIX):
        return text
    import yaml

    for parse in (int, float, yaml.safe_load):
        try:
            value = parse(text)
        except (ValueError, yaml.YAMLError, RecursionError):
            continue
        return value if isinstance(value, int | float | list) else text
    return text


def config_settings(args: argparse.Namespace) -> dict[str, Any]:
    """What the --config files say to the Navigator."""
    return {key: value for path in args.config for key, value in read_settings(path).items()}


def set_settings(args: argparse.Namespace) -> dict[str, Any]:
    """What --set says to the Navigator."""
    pairs = assignments("--set", args.set)
    return {key: typed(key, text) for key, text in pairs.items() if key not in _MOUNTS}


def vehicle(args: argparse.Namespace, path: Path) -> dict[str, Any]:
    """What --config and --set say of the sensors' frames and units, which a bag leaves to the node."""
    typed_in = {key: text for key, text in assignments("--set", args.set).items() if key in _MOUNTS}
    if typed_in and campaign_of(path.expanduser()) is not None:
        raise InputError(f"--set {min(typed_in)} is for bags; for {path}, say it in a campaign.yaml")
    saved = {key: value for file in args.config for key, value in read_settings(file, for_node=True).items()}
    given = saved | assignments("--set", args.set)
    return {
        key: (CATALOGUE | _MOUNTS)[key].parse(value) for key, value in given.items() if key in VEHICLE_KEYS
    }


def topics(args: argparse.Namespace) -> dict[str, str]:
    """What --topic says."""
    return assignments("--topic", args.topic, "ROLE=NAME")
