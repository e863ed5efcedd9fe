"""Compiles and links the kernels. An object file is named by all that goes into it, and so is made once."""

from __future__ import annotations

import fcntl
import hashlib
import json
import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from tcnav_ros.compiler import sources
from tcnav_ros.compiler.compiled import LIBRARY, MANIFEST, checksum, current_manifest, files_with_kernels
from tcnav_ros.compiler.datatypes import KernelError
from tcnav_ros.compiler.entries import entries, is_called_from_python
from tcnav_ros.compiler.statements import Program
from tcnav_ros.compiler.units import units

_HERE = Path(__file__).parent
# No flag names a processor. Fused multiply-adds are off, so that aarch64 rounds as x86-64 does.
_FLAGS = (
    "-std=c++17 -O3 -fPIC -fvisibility=hidden -fwrapv -ffp-contract=off -fno-math-errno -fno-trapping-math"
)


class BuildError(Exception):
    pass


def build(package: Path, out: Path, cache: Path, keep_going: bool = False) -> list[KernelError]:
    """Write the library and its manifest to `out`. With `keep_going`, return why any is left out."""
    files = files_with_kernels(package)
    compiler = _run(["-dumpmachine"]) + _run(["-dumpversion"]) + str(_flags("CXX")[1:])
    tools = _digest(compiler, *map(_flags, ("CPPFLAGS", "CXXFLAGS", "LDFLAGS")), sys.version, np.__version__)
    built = current_manifest(out, package, files)
    if built and built.get("tools") == tools and (out / LIBRARY).exists():
        return []
    kernels = sources.kernels_in(files, package.name)
    records = sources.records_in(package.name)
    program, translated, inner, errors = Program(list(dict.fromkeys(records.values()))), {}, [], []
    for kernel in kernels:
        name = f"{kernel.__module__}:{kernel.__name__}"
        try:
            if is_called_from_python(kernel):
                translated[name] = entries(program, kernel)
            else:
                inner.append(name)
        except KernelError as error:
            errors.append(error)
    if errors and not keep_going:
        raise BuildError("\n".join(dict.fromkeys(map(str, errors))))
    names = [*records, *((each.__module__, each.__name__) for each in kernels)]
    used = {str(Path(file).relative_to(package)) for file in sources.files_behind(names, package.name)}
    used |= {str(path.relative_to(package)) for path in _HERE.glob("*.*") if package in path.parents}
    manifest = {
        "sources": {file: checksum(package / file) for file in sorted({*used, *files})},
        "inner": inner,
        "tools": None if errors else tools,
    }

    for folder in (out, cache):
        folder.mkdir(parents=True, exist_ok=True)
    texts = {path.stem: path.read_text() for path in sorted(_HERE.glob("*.cpp"))} | units(translated)
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        objects = list(pool.map(lambda name: _compile(name, texts[name], cache, compiler), texts))
    with tempfile.TemporaryDirectory(dir=out) as scratch:
        undefined = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
        _run(["-shared", *undefined, *_flags("LDFLAGS"), *objects, "-o", f"{scratch}/{LIBRARY}"])
        Path(scratch, MANIFEST).write_text(json.dumps(manifest, indent=1))
        for name in (LIBRARY, MANIFEST):  # a running process keeps the library that it has loaded
            os.replace(Path(scratch, name), out / name)
    return errors


def _digest(*inputs: object) -> str:
    return hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]


def _flags(variable: str, otherwise: str = "") -> list[str]:
    return shlex.split(os.environ.get(variable) or otherwise)


def _compile(name: str, text: str, cache: Path, compiler: str) -> str:
    flags = [*_flags("CPPFLAGS"), *_flags("CXXFLAGS"), *_FLAGS.split()]
    inputs = [text, compiler, *flags, *(path.read_text() for path in sorted(_HERE.glob("*.h")))]
    if name == "boundary":
        inputs += [sys.version, LIBRARY, np.__version__]
        flags += [f"-I{sysconfig.get_path('include')}", f"-I{np.get_include()}"]
    target = cache / f"{name}-{_digest(*inputs)}.o"
    source, unfinished = target.with_suffix(".cpp"), target.with_suffix(".part")
    with source.open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # another build may share the cache
        if not target.exists():
            source.write_text(text)
            _run([*flags, f"-I{_HERE}", "-c", str(source), "-o", str(unfinished)])
            os.replace(unfinished, target)
    return str(target)


def _run(arguments: list[str]) -> str:
    command = [*_flags("CXX", "c++"), *arguments]
    try:
        result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except FileNotFoundError:
        raise BuildError(f"there is no C++ compiler `{command[0]}`: sudo apt install g++") from None
    if result.returncode:
        hint = "\nPython's headers are needed: sudo apt install python3-dev" * ("Python.h" in result.stderr)
        raise BuildError(f"{shlex.join(command)}\n{result.stderr[:4000]}{hint}")
    return result.stdout
