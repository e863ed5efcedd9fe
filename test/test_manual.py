"""The manual is whole: its links resolve, its commands parse, and every notice has its cure."""

import ast
import re
import shlex
from pathlib import Path

import pytest

from benchmarks.injection import KINDS
from tcnav_ros.cli.main import _parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGES = ("aiding", "evaluation", "hindsight", "navigator", "nodes", "precise", "rtk")
SOURCES = {
    path.relative_to(ROOT / "tcnav_ros").as_posix(): path.read_text(encoding="utf-8")
    for package in PACKAGES
    for path in (ROOT / "tcnav_ros" / package).rglob("*.py")
}
# For a file that computes its codes: each pattern that finds a part of one, and the code that it makes.
COMPUTED = {
    "aiding/source_changes.py": {r'_CODE = "(\w+)"': "{}"},
    "evaluation/inspection/recording_faults.py": {r'"\{name\}_(\w+)"': "SENSOR_{}"},
    "evaluation/inspection/survey.py": {r'"\{name\}_(\w+)"': "SENSOR_{}"},
    "evaluation/inspection/time_faults.py": {r'code, .* = f"\{section\}_(\w+)"': "SENSOR_{}"},
    "evaluation/inspection/trial.py": {r'"\w+_\w+": "(\w+)"[,}]': "{}"},
    "navigator/estimator/hints.py": {
        r'"\{(?:_SAVED|self._source)\}_(\w+)"': "saved_pose_{}",
        r'"\{(?:_STATED|self._source)\}_(\w+)"': "initial_pose_{}",
    },
    "navigator/intake/consistency.py": {r'\(\s*"(doppler_\w+)",': "{}"},
    "navigator/intake/precise.py": {r'"(corrections_\w+)"': "{}"},
    "navigator/intake/readings.py": {r'"\{sensor\}_(\w+)"': "SENSOR_{}"},
    "navigator/intake/second_antenna.py": {r'\._fault\(\s*"(\w+)"': "second_antenna_{}"},
    "navigator/intake/sequencer.py": {r'\}_(\w+)"': "SENSOR_{}"},
    "navigator/notices.py": {r'return "(\w+)", \(': "{}"},
    "nodes/fusion/diagnostics.py": {r'code(?:, text)? = \(?\s*"(\w+)"': "SENSOR_{}"},
    "nodes/fusion/session.py": {r'"\{role\}_(\w+)"': "SENSOR_{}"},
}


def first_arguments(source):
    """Of each call that raises a notice, unless it only passes on a code that it was given."""
    nodes = list(ast.walk(ast.parse(source)))
    helpers = [
        each
        for each in nodes
        if isinstance(each, ast.FunctionDef)
        and [argument.arg for argument in each.args.args if argument.arg != "self"][:1] == ["code"]
    ]
    raisers = {"Notice", "Finding", "fault", *(each.name for each in helpers)}
    in_helpers = {node for each in helpers for node in ast.walk(each)}
    for node in nodes:
        if isinstance(node, ast.Call) and node.args and node not in in_helpers:
            name = getattr(node.func, "attr", None) or getattr(node.func, "id", None)
            if name in raisers and getattr(node.args[0], "attr", None) != "code":
                yield node.args[0]


@pytest.fixture(scope="module")
def raised():
    codes = set()
    for name, source in SOURCES.items():
        for argument in first_arguments(source) if re.search(r"(Notice|Finding|fault)\(", source) else ():
            if isinstance(argument, ast.Constant):
                codes.add(argument.value)
            else:
                assert name in COMPUTED, f"{name}:{argument.lineno} computes a code, so add it to COMPUTED"
        for pattern, template in COMPUTED.get(name, {}).items():
            assert (parts := re.findall(pattern, source)), f"{pattern} finds nothing in {name}"
            codes.update(map(template.format, parts))
    return codes


@pytest.fixture(scope="module")
def listed():
    notices = (ROOT / "docs/troubleshooting.md").read_text(encoding="utf-8").partition("\n## Notices\n")[2]
    return {
        code for cell in re.findall(r"^\|([^|]*)\|", notices, re.M) for code in re.findall(r"`(\w+)`", cell)
    }


def for_any_sensor(code):
    """As `SENSOR_invalid` stands for `imu_invalid`."""
    return re.sub(r"^(imu|gnss|fix)_(?=invalid$|stray_time$)", "SENSOR_", code)


def test_every_code_that_the_source_raises_has_its_cure(raised, listed):
    assert len(raised) > 100
    assert not sorted({for_any_sensor(code) for code in raised} - listed)


def test_no_cure_is_for_a_code_that_is_gone(raised, listed):
    assert not sorted(listed - raised)


def test_injected_faults_are_named_by_codes_that_exist(raised):
    assert not sorted({code for kind in KINDS.values() for code in kind.codes} - raised)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)


def anchors(page):
    titles = re.findall(r"^#+ (.+)$", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def test_every_link_resolves():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert not broken


def test_the_readme_lists_every_page():
    table = PAGES[0].read_text(encoding="utf-8").partition("\n## The manual\n")[2]
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in table]


def test_every_command_that_is_shown_has_valid_arguments():
    blocks = [each for page in PAGES for each in re.findall(r"```.*?```", page.read_text("utf-8"), re.S)]
    lines = re.findall(r"^tcnav (.+)$", "\n".join(blocks).replace("\\\n", ""), re.M)
    commands, refused = [line for line in lines if "[--" not in line], []  # the others are synopses
    for command in commands:
        words = shlex.split(command, comments=True)
        try:
            _parser(words).parse_args(words)
        except SystemExit:
            refused.append(command)
    assert len(commands) > 30 and not refused
