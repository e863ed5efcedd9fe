"""Random kernels, built against their source. `TCNAV_KERNEL_SEEDS=12` tries that many sets of them."""

import copy
import inspect
import os
import re
from collections import Counter

import numpy as np
import pytest
from support.random_kernels import HEAD, Writer

from tcnav_ros.compiler import compiled
from tcnav_ros.compiler.build import build

KERNELS, CALLS = 20, 100
# Where a Python float raises, a kernel gives inf or NaN, as a numpy float does.
FLOAT_ERROR = re.compile("float (division|modulo|floor|divmod)|^division by zero|math domain|out of range'")


def outcome(function, arguments):
    """What it returns and leaves in its arrays, or what it raises."""
    arguments = copy.deepcopy(arguments)
    try:
        with np.errstate(all="ignore"):
            return [*function(*arguments), *arguments[4:]]
    except (ArithmeticError, ValueError, IndexError, UnboundLocalError, TypeError) as error:
        return error


def is_same(built, source):
    if isinstance(source, int | np.integer | np.bool_):
        return built == int(source)
    largest = np.max(np.abs(source), where=np.isfinite(source), initial=1)  # the rest may be its rounding
    return np.allclose(built, source, rtol=0, atol=1e-12 * largest, equal_nan=True)


def verdict(built, source):
    if isinstance(source, Exception) and FLOAT_ERROR.search(str(source)):
        return "left out"
    if isinstance(built, OverflowError):  # of an int that needs more bits, which is never silent
        return "left out"
    if isinstance(source, Exception):
        return "both raise" if isinstance(built, Exception) else "differs"
    if isinstance(built, Exception):  # numpy's ints give 0 for these, where Python's raise
        return "left out" if re.search("by zero|negative shift", str(built)) else "differs"
    return "same" if all(is_same(*pair) for pair in zip(built, source, strict=True)) else "differs"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:NumPy will stop allowing conversion")
@pytest.mark.parametrize("seed", range(int(os.environ.get("TCNAV_KERNEL_SEEDS", 1))))
def test_a_random_kernel_gives_pythons_answer_or_is_refused_at_a_line(package_of, objects, refused, seed):
    writer, names = Writer(seed), [f"k{number}" for number in range(KERNELS)]
    with package_of(kernels=HEAD + "".join(map(writer.kernel, names))) as (folder, module):
        errors = build(folder, folder / "built", objects, keep_going=True)
    assert all(re.search(r"kernels\.py:\d+: in k\d+: ", str(each)) for each in errors)

    library, counts = compiled.load(folder / "built"), Counter()
    for source in (getattr(module, name).py_func for name in names):
        built = compiled.bind(library, source)
        for arguments in (writer.arguments() for _ in range(CALLS if built else 0)):
            ours, theirs = outcome(built, arguments), outcome(source, arguments)
            counts[found := verdict(ours, theirs)] += 1
            assert found != "differs", f"{inspect.getsource(source)}\n{arguments}\n{ours}\n{theirs}"
    assert not refused
    assert counts["same"] > KERNELS * CALLS / 4 and counts["both raise"], counts
