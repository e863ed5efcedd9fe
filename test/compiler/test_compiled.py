"""How `@kernel` chooses between the built library, numba and plain Python. Each case needs a new process."""

import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tcnav_ros.compiler import compiled
from tcnav_ros.numerics import vectors

NO_NUMBA = "import sys; sys.modules['numba'] = None\n"
PLUGIN = """
import numpy as np
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.numerics.vectors import norm, triple

@kernel
def length(x):
    return norm(triple(x * 2, 0))

print(length(np.array([3.0, 4.0, 0.0])), hasattr(length, "signatures"))
"""
DAEMON = """
import threading, time
import numpy as np
from tcnav_ros.numerics.vectors import multiply

def work(a):
    while True:
        multiply(a, a)

threading.Thread(target=work, args=(np.ones((40, 40)),), daemon=True).start()
time.sleep(0.05)
"""
IS_BUILT = (
    "from tcnav_ros.numerics.vectors import norm; print(norm((3, 4, 0)), norm.func is not norm.py_func)"
)

built = pytest.mark.skipif(
    not isinstance(vectors.norm, compiled.Kernel) or vectors.norm.func is vectors.norm.py_func,
    reason="the kernels are not built: python -m tcnav_ros.compiler",
)


def python(*arguments, package=compiled.PACKAGE, **variables):
    folders = os.pathsep.join(map(str, [package.parent, Path(__file__).parent.parent]))
    environment = {**os.environ, "PYTHONPATH": folders, **variables}
    return subprocess.run(
        [sys.executable, *arguments], env=environment, cwd=package.parent, capture_output=True, text=True
    )


def drive(settings, **variables):
    result = python("-m", "support.rough_drive", json.dumps(settings), **variables)
    assert not result.returncode, result.stderr
    return json.loads(result.stdout)


@built
@pytest.mark.slow
def test_no_filter_needs_numba_or_leaves_a_kernel_uncompiled():
    others = [
        {"filter": "ukf", "smooth": True},
        {"filter": "pf", "coupling": "loose", "platform": "handheld"},
    ]
    found = drive([{}, {"filter": "wls"}, {"preset": "aupf"}, *others])
    assert not found["refused"], "an array of other than float64 needs its alias from arrays.py"
    assert not found["numba"]


@built
@pytest.mark.slow
def test_the_source_run_uncompiled_navigates_as_the_built_kernels_do():
    settings = [{"coupling": "loose"}]
    np.testing.assert_allclose(
        drive(settings, TCNAV_KERNELS="python")["ends"], drive(settings)["ends"], 0, 1e-4
    )


@built
def test_a_plugins_kernel_calls_ours_with_no_numba_and_says_that_it_is_slow():
    result = python("-c", NO_NUMBA + PLUGIN)
    assert result.stdout == "10.0 False\n" and "pip install numba" in result.stderr


@built
@pytest.mark.slow
def test_a_plugins_kernel_calls_ours_through_numba(tmp_path):
    pytest.importorskip("numba")
    (tmp_path / "plugin.py").write_text(PLUGIN)
    result = python(tmp_path / "plugin.py", NUMBA_CACHE_DIR=str(tmp_path))
    assert (result.stdout, result.stderr) == ("10.0 True\n", "")


@built
def test_kernels_whose_source_has_changed_are_not_used(tmp_path):
    package = shutil.copytree(
        compiled.PACKAGE, tmp_path / "tcnav_ros", ignore=shutil.ignore_patterns("*.pyc")
    )
    assert python("-c", NO_NUMBA + IS_BUILT, package=package).stdout == "5.0 True\n"
    with (package / "numerics" / "vectors.py").open("a") as file:
        file.write("\n\n@kernel\ndef norm(a):\n    return 7.0\n")
    result = python("-c", NO_NUMBA + IS_BUILT, package=package)
    assert result.stdout == "7.0 False\n" and "build the package again" in result.stderr


@pytest.mark.parametrize(
    "switch", [{"TCNAV_KERNELS": "python"}, {"TCNAV_KERNELS": "", "NUMBA_DISABLE_JIT": "1"}]
)
def test_a_switch_runs_the_source_for_a_debugger(switch):
    result = python("-c", IS_BUILT, **switch)
    assert (result.stdout, result.stderr) == ("5.0 False\n", "")


@built
def test_python_exits_cleanly_while_a_daemon_thread_is_in_a_kernel():
    result = python("-c", DAEMON)
    assert (result.returncode, result.stderr) == (0, "")


def test_a_mistyped_switch_is_an_error():
    assert "TCNAV_KERNELS cannot be 'pyhton'" in python("-c", IS_BUILT, TCNAV_KERNELS="pyhton").stderr


@built
def test_a_kernel_is_pickled_by_its_name():
    assert pickle.loads(pickle.dumps(vectors.norm)) is vectors.norm
