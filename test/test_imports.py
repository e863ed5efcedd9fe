"""Imports point one way, as docs/development.md draws them."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import tcnav_ros

ROOT = Path(tcnav_ros.__file__).parent
# A package may import from its own row and those below. All others come last.
LAYERS = [
    {"__main__", "cli"},
    {"nodes"},
    {"evaluation", "simulation"},
    {"formats"},
    {"navigator"},
    {"aiding", "rtk", "hindsight"},
    {"filters", "noise"},
    {"gnss", "inertial", "precise"},
    {"settings"},
]
STAGES = {"intake", "estimator", "integrity", "output"}


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


TREES = {name_of(path): ast.parse(path.read_text()) for path in ROOT.rglob("*.py")}


def imported(tree):
    """Every module that a file imports, within functions too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            for each in node.names:
                whole = f"{node.module}.{each.name}"
                yield whole if whole.removeprefix("tcnav_ros.") in TREES else node.module


ALL = {name: set(imported(tree)) for name, tree in TREES.items()}
OURS = {
    name: {each.removeprefix("tcnav_ros.") for each in found if each.startswith("tcnav_ros.")} & set(TREES)
    for name, found in ALL.items()
}
PAIRS = [(name, other) for name, others in OURS.items() for other in others]


def depth(name):
    return next((row for row, layer in enumerate(LAYERS) if name.split(".")[0] in layer), len(LAYERS))


def test_no_package_imports_one_above_it():
    assert len(PAIRS) > 500
    assert not [(name, other) for name, other in PAIRS if depth(other) < depth(name)]


def test_no_module_imports_itself_by_way_of_others():
    assert len(list(TopologicalSorter(OURS).static_order())) == len(TREES)


def test_only_the_nodes_import_rclpy():
    users = {
        name.split(".")[0] for name, found in ALL.items() if any(each.startswith("rclpy") for each in found)
    }
    assert users == {"nodes"}


def test_the_navigator_alone_connects_its_stages():
    def stage(name):
        parts = name.split(".")
        return parts[1] if parts[0] == "navigator" and len(parts) > 1 and parts[1] in STAGES else None

    assert {stage(other) for other in OURS["navigator.navigator"]} >= STAGES
    assert not [
        (name, other) for name, other in PAIRS if stage(name) and stage(other) not in (None, stage(name))
    ]


def test_the_source_uses_no_name_that_has_moved():
    old = {f"tcnav_ros.{name}" for name in tcnav_ros.moved.MOVED}
    assert not [name for name, found in ALL.items() if found & old]
