"""What a release offers to programs, as plain data. To pin a release, run this on its checkout:

python test/support/released.py > test/released/COMMIT.json
"""

import argparse
import dataclasses
import enum
import inspect
import json
import pkgutil
import re
import sys
import typing
from importlib import import_module
from pathlib import Path

import tcnav_ros

# Besides what an __init__.py exports: what the manual shows or links to.
SHOWN = {
    "frames.earth": ["enu_axes", "geodetic_of"],
    "errors": ["InputError"],
    "evaluation.runs": ["run"],
    "filters.ekf": ["kalman"],
    "formats.io.guard": ["Guard"],
    "formats.recordings.inputs": ["open_recording"],
    "formats.recordings.recording": ["Recording", "Track"],
    "compiler.compiled": ["kernel"],
    "inertial.state": ["State"],
    "inertial.samples": ["Window"],
    "nodes.fusion_node": ["FusionNode"],
    "nodes.ubx_node": ["UbxNode"],
}
NEED_LAUNCH = ("nodes.launching", "nodes.vehicle_launch")
WHOLE = ("calibration", "frames.geodesy", "frames.gpstime", "layout", "measurements", "signals", "solution")


def public(module):
    return [
        name
        for name, each in vars(module).items()
        if not name.startswith("_")
        and (getattr(each, "__module__", None) == module.__name__ or name.isupper())
    ]


def arguments(function):
    """Each as `name`, `name=default`, `*name`, or `keyword name`."""
    described = []
    for each in inspect.signature(getattr(function, "py_func", function)).parameters.values():
        prefix = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**", each.KEYWORD_ONLY: "keyword "}
        plain = isinstance(each.default, bool | int | float | str | None)
        default = "" if each.default is each.empty else f"={each.default!r}" if plain else "=..."
        described.append(prefix.get(each.kind, "") + each.name + default)
    return described


def describe(thing):
    """A function's arguments, a class's members, or a constant's value."""
    if isinstance(thing, type) and issubclass(thing, enum.Enum):
        return {each.name: each.value for each in thing}
    if isinstance(thing, type):
        own = [base for base in thing.__mro__ if base.__module__.startswith("tcnav_ros")]
        names = {name for base in own for name in vars(base) if not name.startswith("_")}
        names |= (
            {each.name for each in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
        )
        members = {name: getattr(thing, name, None) for name in sorted(names)}
        found = {
            name: arguments(each) if inspect.isroutine(each) and callable(each) else None
            for name, each in members.items()
        }
        if any("__init__" in vars(base) or "__new__" in vars(base) for base in own):
            found["()"] = arguments(thing)
        return found
    if inspect.isfunction(getattr(thing, "py_func", thing)):
        return arguments(thing)
    if getattr(thing, "names", None):  # a numpy record type
        return dict.fromkeys(thing.names)
    return thing if isinstance(thing, int | float) else None


def flags(command):
    from tcnav_ros.cli.main import COMMANDS

    parser = argparse.ArgumentParser()
    import_module(f"tcnav_ros.cli.{COMMANDS[command][0]}").add_arguments(parser)
    return [name for action in parser._actions for name in action.option_strings or [action.dest]]


def _types_of(thing):
    """The classes of ours that a function, or a class's public methods, take and return."""
    members = [thing]
    if isinstance(thing, type):
        members += [each for name, each in vars(thing).items() if name[0] != "_" and inspect.isfunction(each)]
    for each in members:
        module = sys.modules.get(getattr(each, "__module__", ""))
        for word in re.findall(r"\w+", str(getattr(each, "__annotations__", {}).values())):
            kind = getattr(module, word, None)
            if (
                isinstance(kind, type)
                and not typing.get_args(kind)
                and kind.__module__.startswith("tcnav_ros")
            ):
                yield kind.__module__.removeprefix("tcnav_ros."), kind.__name__


def pin():
    from tcnav_ros.cli.main import COMMANDS
    from tcnav_ros.settings import CATALOGUE
    from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE

    found = pkgutil.walk_packages(tcnav_ros.__path__[:1], "tcnav_ros.")
    modules = sorted(each.name.removeprefix("tcnav_ros.") for each in found)
    modules = [name for name in modules if not name.startswith(("navigator.", "__main__"))]
    loaded = {name: import_module(f"tcnav_ros.{name}") for name in modules if name not in NEED_LAUNCH}
    wanted = [(name, each) for name, module in loaded.items() for each in getattr(module, "__all__", ())]
    wanted += [(name, each) for name in WHOLE for each in public(loaded[name])]
    wanted += [(name, each) for name, names in SHOWN.items() for each in names]
    names = {}
    while wanted:
        module, name = wanted.pop()
        if f"{module}:{name}" not in names:
            thing = getattr(import_module(f"tcnav_ros.{module}"), name)
            names[f"{module}:{name}"] = describe(thing)
            wanted += _types_of(thing)
    return {
        "modules": modules,
        "names": dict(sorted(names.items())),
        "flags": {command: flags(command) for command in COMMANDS},
        "settings": {
            key: [each.default, each.low, each.high, each.choices] for key, each in CATALOGUE.items()
        },
        "parameters": {
            key: [each.default, each.low, each.high, each.choices] for key, each in NODE_CATALOGUE.items()
        },
    }


def releases():
    folder = Path(__file__).resolve().parent.parent / "released"
    return [json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))]


if __name__ == "__main__":
    parts = []
    for title, part in pin().items():
        rows = (
            [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()] if isinstance(part, dict) else None
        )
        parts.append(f'"{title}": ' + ("{\n  " + ",\n  ".join(rows) + "\n}" if rows else json.dumps(part)))
    print("{" + ",\n".join(parts) + "}")
