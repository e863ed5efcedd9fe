"""The decorator of compiled kernels.

Kernels are plain Python, which `tcnav_ros.compiler` builds with the package. They use loops in place of BLAS,
whose threads cost more than small matrices do, and release the interpreter's lock. Any other kernel, such as
a plugin's, is compiled by numba if that is installed, and is otherwise run as it is.

`TCNAV_KERNELS=python` runs them all uncompiled, for a debugger, and `TCNAV_KERNELS=numba` through numba.
"""

from __future__ import annotations

import json
import logging
import os
import sys
import zlib
from collections.abc import Callable, Iterable
from functools import cache, cached_property, partial, update_wrapper
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import module_from_spec, spec_from_file_location
from inspect import signature
from pathlib import Path
from typing import Any, TypeVar, cast

from tcnav_ros.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

PACKAGE = Path(__file__).parent.parent
BUILT = PACKAGE / "_built"
LIBRARY = f"kernels{EXTENSION_SUFFIXES[0]}"
MANIFEST = f"{LIBRARY}.json"

REFUSED: set[str] = set()  # the built kernels that have run uncompiled, as their arguments did not fit

_log = logging.getLogger(__name__)


class Kernel(partial[Any]):
    """Calls the machine code, and keeps the source function for numba and for the compiler."""

    py_func: Any

    @cached_property
    def _jitted(self) -> Any:
        return _jit(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        """How numba sees it when a plugin's kernel calls it."""
        return self._jitted._numba_type_

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__

    def __repr__(self) -> str:
        return f"<kernel {_name(self.py_func)}>"


def kernel(function: Function) -> Function:
    """Compile a function. Division by zero gives inf or NaN, as in numpy."""
    mode = _mode()
    if mode == "python":
        return cast(Function, wrap(function, function))
    library = _library() if mode == "built" and function.__module__.startswith("tcnav_ros.") else None
    return cast(Function, (library and bind(library, function)) or _jit(function))


def wrap(function: Any, code: Any) -> Kernel:
    wrapped = Kernel(code)
    update_wrapper(wrapped, function)
    wrapped.py_func = function
    return wrapped


def bind(library: Any, function: Any) -> Kernel | None:
    """The function as the library has it. Arguments that cannot be converted go to the source."""
    name = _name(function)

    def otherwise(*args: Any, **named: Any) -> Any:
        bound = signature(function).bind(*args, **named)
        bound.apply_defaults()
        if len(args) < len(bound.args):
            return code(*bound.args)
        if name not in REFUSED:
            REFUSED.add(name)
            _log.warning(
                "the kernel %s runs as plain Python, which is far slower: it was not built for (%s)",
                name,
                ", ".join(map(_describe, args)),
            )
        return function(*args)

    code: Any = library.bind(name, otherwise) or (otherwise if name in library.inner else None)
    return wrap(function, code) if code else None


def _describe(argument: Any) -> str:
    if getattr(argument, "ndim", 0):
        held = "records" if argument.dtype.names else argument.dtype
        traits = "" if argument.flags.writeable else "read-only "
        traits += "" if argument.flags.c_contiguous else "strided "
        return f"{traits}{held} of shape {argument.shape}"
    return type(argument).__name__


def load(folder: Path) -> Any:
    spec: Any = spec_from_file_location("kernels", folder / LIBRARY)
    library: Any = module_from_spec(spec)
    library.inner = json.loads((folder / MANIFEST).read_text())["inner"]  # those that only kernels call
    library.inherit_vectorcall(Kernel)
    return library


def checksum(file: str | Path) -> int:
    try:
        return zlib.crc32(_content(file))
    except FileNotFoundError:
        return -1


def current_manifest(folder: Path, package: Path, others: Iterable[str] = ()) -> dict[str, Any] | None:
    """That of a build, if its sources and these other files are as they were then."""
    try:
        manifest: dict[str, Any] = json.loads((folder / MANIFEST).read_text())
    except (OSError, ValueError):
        return None
    sources = manifest["sources"]
    is_current = all(sources.get(file) == checksum(f"{package}/{file}") for file in {*sources, *others})
    return manifest if is_current else None


def files_with_kernels(package: Path) -> list[str]:
    found = []
    for folder, inner, names in os.walk(package):  # a checkout asks at each start, and pathlib is slow
        inner[:] = set(inner) - {"__pycache__"}
        for file in (f"{folder}/{name}" for name in names if name.endswith(".py")):
            if b"\n@kernel" in _content(file):
                found.append(file.removeprefix(f"{package}/"))
    return sorted(found)


def _content(file: str | Path) -> bytes:
    with open(file, "rb", buffering=0) as source:
        return source.read()


def _name(function: Any) -> str:
    return f"{function.__module__}:{function.__qualname__}"


@cache
def _mode() -> str:
    uncompiled = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
    mode = os.environ.get("TCNAV_KERNELS") or ("python" if uncompiled else "built")
    if mode not in ("built", "numba", "python"):
        raise InputError(f"TCNAV_KERNELS cannot be {mode!r}; valid: built, numba, python")
    return mode


def _jit(function: Any) -> Any:
    try:
        from tcnav_ros.compiler.jit import jit
    except ImportError:
        _warn_uncompiled(function.__module__.partition(".")[0])
        return wrap(function, function)
    return jit(function)


@cache
def _warn_uncompiled(package: str) -> None:
    cure = "build the package again" if package == "tcnav_ros" else "`pip install numba` compiles them"
    _log.warning("the kernels of %s run as plain Python, which is far slower: %s", package, cure)


@cache
def _library() -> Any:
    """The built kernels, unless their source has changed since."""
    is_fresh = (PACKAGE.parent / "setup.py").exists() and (BUILT / MANIFEST).exists() and _renew()
    # A checkout that hides colcon's copy of the package can use that copy's.
    for folder in (Path(each, BUILT.name) for each in sys.modules["tcnav_ros"].__path__):
        if (is_fresh and folder == BUILT) or current_manifest(folder, PACKAGE):
            try:
                return load(folder)
            except ImportError as error:
                _log.warning("the built kernels cannot be loaded: %s", error)
    return None


def _renew() -> bool:
    """Build again what was built in a checkout, if it has been edited. Returns whether it had not."""
    files = files_with_kernels(PACKAGE)
    is_fresh = current_manifest(BUILT, PACKAGE, files) is not None
    if is_fresh or not os.access(BUILT, os.W_OK):
        return is_fresh
    import fcntl
    import subprocess

    with open(BUILT / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not current_manifest(BUILT, PACKAGE, files):
            command = [sys.executable, "-m", "tcnav_ros.compiler", "--keep-going"]
            subprocess.run(command, cwd=PACKAGE.parent, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    return False
