import subprocess
from pathlib import Path

import pytest

from tcnav_ros.compiler.build import BuildError, build
from tcnav_ros.compiler.compiled import LIBRARY, PACKAGE
from tcnav_ros.compiler.entries import entries
from tcnav_ros.compiler.sources import files_behind
from tcnav_ros.compiler.statements import Program
from tcnav_ros.compiler.units import units

HEAD = """import numpy as np
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
TABLE = np.ones(2)
@kernel
def bad(x: Array, n: int):
    y = 0
"""


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("return x + x", "a known shape"),
        ("return (1.0, 2.0) + (3.0, 4.0)", "write np.array() round it"),
        ("return x[:3] + x[:2]", "do not fit"),
        ("v = -x[:3]; v[0] = 1", "held by value"),
        ("v = -x[:3]; v += v", "held by value"),
        ("return np.array((1, n))", "needs a float"),
        ("y = 0.5 if n else 2**60 + 1; return y % 2", "an int on one path and a float on another"),
        ("return np.uint8(n) * 2", "uint8 wraps round"),
        ("return np.sqrt(np.uint8(n))", "low precision"),
        ("return (x[0] > 0) + (x[1] > 0)", "numpy's bools"),
        ("return x[n > 0 if n else 2]", "an index cannot be a bool"),
        ("return x[0] in (x[1], 2.0)", "finds a NaN by its identity"),
        ("return np.full(2, max(x[0], 0))", "needs a dtype"),
        ("return round(x[0] > 0)", "cannot be rounded"),
        ("return [n]", "do not have `[n]`"),
        ("return np.linalg.inv(x)", "`np.linalg.inv` is neither a kernel"),
        ("return x[n / 2]", "an int is needed"),
        ("return x[0]['nowhere']", "no record type"),
        ("return bad(x, n - 1)", "recursive"),
        ("return missing", "`missing` is used before"),
        ("return min(n, 1, key=1)", "does not take these arguments"),
        ("return (1, 2)[2]", "has no item 2"),
        ("y = (n, n)", "both an int and a tuple"),
        ("TABLE[0] = 1", "changes a constant"),
        ("del y", "`del`"),
        ("if n: return 1", "both an int and None"),
    ],
)
def test_what_cannot_be_compiled_fails_the_build_at_its_line(package_of, line, cause):
    with package_of(kernels=f"{HEAD}    {line}\n") as (folder, _), pytest.raises(BuildError) as error:
        build(folder, folder / "built", folder / "cache")
    assert f"{folder}/kernels.py:8: in bad: " in str(error.value) and cause in str(error.value)
    assert not (folder / "built").exists()


def test_the_cpp_names_the_python_lines_by_a_path_that_is_the_same_in_any_folder(package_of):
    with package_of(kernels=f"{HEAD}    return x[0] == x[1]\n") as (folder, module):
        [function] = entries(Program([]), module.bad.py_func)
    text = units({f"{module.__name__}:bad": [function]})[module.__name__]
    command = [
        "c++",
        "-std=c++17",
        "-fsyntax-only",
        "-Wfloat-equal",
        f"-I{PACKAGE / 'compiler'}",
        "-xc++",
        "-",
    ]
    messages = subprocess.run(command, input=text, capture_output=True, text=True).stderr
    assert f"\n{folder.name}/kernels.py:8:" in messages and str(folder) not in text


def test_a_missing_compiler_is_named_with_its_cure(package_of, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with package_of(kernels=HEAD) as (folder, _), pytest.raises(BuildError, match=r"apt install g\+\+"):
        build(folder, folder / "built", folder / "cache")


@pytest.mark.slow
def test_it_builds_again_only_when_a_source_or_a_flag_has_changed(package_of, monkeypatch):
    with package_of(kernels=f"{HEAD}    return y\n") as (folder, _):

        def built():
            build(folder, folder / "built", folder / "cache")
            return (folder / "built" / LIBRARY).stat().st_mtime_ns

        first = built()
        assert built() == first
        (folder / "kernels.py").write_text(f"{HEAD}    return y\n\n")
        assert (edited := built()) > first
        monkeypatch.setenv("LDFLAGS", "-s")
        assert built() > edited


def test_the_sources_are_followed_through_constants_and_no_further(package_of):
    text = f"from PACKAGE.near import A\nfrom PACKAGE.aside import B\n{HEAD}    return A\n"
    files = {"near": "from PACKAGE import far\nA = 2 * far.C", "far": "C = 1", "aside": "B = 1"}
    with package_of(kernels=text, **files) as (folder, module):
        found = files_behind([(module.__name__, "bad")], folder.name)
    assert {Path(each).stem for each in found} == {"kernels", "near", "far"}
