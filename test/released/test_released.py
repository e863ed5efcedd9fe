"""What each release offered to programs is still offered. The JSON files here are never edited."""

from importlib import import_module
from importlib.util import find_spec

import pytest
from support.released import describe, flags, releases

from tcnav_ros.settings import CATALOGUE
from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE

OURS = ("tcnav_ros.formats", "tcnav_ros.nodes", "tcnav_ros.navigator")

pytestmark = pytest.mark.parametrize("release", releases(), ids=lambda _: "")


def module_of(name):
    """None for a module that runs nodes, where ROS, or a part of it, is absent."""
    try:
        return import_module(f"tcnav_ros.{name}")
    except ImportError as error:
        if (
            not (error.name or "").startswith(OURS)
            and name.startswith(("nodes.", "cli.demo"))
            and find_spec(f"tcnav_ros.{name}")
        ):
            return None
        raise AssertionError(f"tcnav_ros.{name} no longer imports") from error


def takes(now, then):
    """Whether every call that fitted the arguments `then` means the same to those of `now`."""
    ordered = [each for each in then if not each.startswith(("keyword ", "*"))]
    same = lambda new, old: new == old or new.startswith(f"{old}=")  # noqa: E731
    kept = len(now) >= len(ordered) and all(map(same, now, ordered))
    kept = kept and all(any(same(new, old) for new in now) for old in then)
    return kept and all("=" in each or each[0] == "*" for each in now if each not in then)


def is_kept(now, then):
    if isinstance(then, dict):
        return isinstance(now, dict) and all(
            name in now and is_kept(now[name], was) for name, was in then.items()
        )
    if isinstance(then, list):
        return isinstance(now, list) and takes(now, then)
    return then is None or now == then


def test_a_changed_signature_is_seen(release):
    then = release["names"]["evaluation.runs:run"]
    assert is_kept([*then, "keyword more=1"], then)
    assert not any(is_kept(now, then) for now in (then[1:], then[:-1], then[::-1], [*then, "keyword more"]))


def test_every_module_imports(release):
    assert sum(module_of(name) is not None for name in release["modules"]) > 100


def test_names_keep_their_arguments_members_and_values(release):
    broken = {}
    for path, then in release["names"].items():
        module, name = path.split(":")
        if (found := module_of(module)) and not is_kept(now := describe(getattr(found, name)), then):
            broken[path] = then, now
    assert not broken


def test_commands_keep_their_flags(release):
    for command, then in release["flags"].items():
        assert set(then) <= set(flags(command)), command


@pytest.mark.parametrize(
    ("kind", "catalogue"),
    [("settings", CATALOGUE), ("parameters", NODE_CATALOGUE)],
    ids=["settings", "parameters"],
)
def test_settings_take_every_value_that_they_took(release, kind, catalogue):
    for key, (default, low, high, choices) in release[kind].items():
        setting = catalogue[key]
        assert type(setting.parse(default)) is type(setting.default), key
        assert setting.low <= low and setting.high >= high and set(choices) <= set(setting.choices), key
