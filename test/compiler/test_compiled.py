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
from support.kernel_drives import COMPARED_ELSEWHERE

from tcnav_ros.compiler import compiled
from tcnav_ros.numerics import vectors

NO_NUMBA = "import sys; sys.modules['numba'] = None\n"
PLUGIN = """
import numpy as np
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.numerics.vectors import norm, rotation_matrix, triple, vector

@kernel
def length(x):
    return norm(triple(rotation_matrix(np.zeros(3)) @ (x + vector(x, 0)), 0))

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
def test_the_source_navigates_as_the_built_kernels_do_in_drives_that_reach_every_kernel():
    runs = [python("-m", "support.kernel_drives", TCNAV_KERNELS=mode) for mode in ("python", "built")]
    assert not any(each.returncode for each in runs), [each.stderr for each in runs]
    source, ours = (json.loads(each.stdout) for each in runs)
    assert not ours["refused"], "these ran uncompiled, and so were compared with themselves"
    for name, solutions in source["results"].items():
        for wanted, got in zip(solutions, ours["results"][name], strict=True):
            # The bootstrap filter resamples dozens of times an epoch. Once float32's rounding has changed
            # one survivor, the two runs are different draws. The UPFs compare its kernels closely.
            tolerance = wanted["level"] / 4 if name == "pf" else 1e-3  # m
            assert got["carrier"] == wanted["carrier"], name
            np.testing.assert_allclose(
                [*got["position"], got["level"]],
                [*wanted["position"], wanted["level"]],
                0,
                tolerance,
                err_msg=name,
            )
    assert "Carrier.FIXED" in {each["carrier"] for each in ours["results"]["rtk"]}
    assert not set(source["unreached"]) - set(COMPARED_ELSEWHERE), (
        "No drive reaches these kernels, so nothing shows that they are built as they are written. Add a "
        "short drive to DRIVES in test/support/kernel_drives.py. Or compare `kernel(...)` with "
        "`kernel.py_func(...)` in a test of your own, and name that in COMPARED_ELSEWHERE there. "
        "Delete a kernel that nothing calls."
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
