"""numba's compiling on first use, for plugins' kernels and for ours where they have not been built."""

from __future__ import annotations

import os
import sys
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_CACHE = os.environ.get("NUMBA_CACHE_DIR") or str(Path(__file__).parent / "__pycache__")


class _QuickCache(FunctionCache):
    """Loads machine code without importing numba's compiler and scipy.linalg, which only compiling needs."""

    def __init__(self, function: Any, folder: str) -> None:
        super().__init__(function)
        if self._cache_path.startswith(
            folder
        ):  # named by the source's checksum, so its place and date do not count
            self._cache_file = IndexDataCacheFile(folder, self._impl.filename_base, 0)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # these are numba's internals, and may change
            return super().load_overload(sig, target_context)


def jit(function: Any) -> Any:
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    # numba renews a cached kernel when its own file changes, but not when that of a kernel it calls does.
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, f"{_CACHE}/kernels-{_checksum(function.__module__):08x}"
    try:
        if hasattr(compiled, "_cache"):  # not with NUMBA_DISABLE_JIT
            compiled._cache = _QuickCache(function, config.CACHE_DIR)
    except RuntimeError:  # no folder can be written
        pass
    finally:
        config.CACHE_DIR = usual
    return compiled


@cache
def _checksum(name: str) -> int:
    """Of a module's source, and that of the modules whose kernels it imports."""
    module = sys.modules[name]
    called = {each.py_func.__module__ for each in vars(module).values() if hasattr(each, "py_func")}
    checksum = zlib.crc32(Path(str(module.__file__)).read_bytes())
    for other in sorted(called - {name}):
        checksum = zlib.crc32(_checksum(other).to_bytes(4, "big"), checksum)
    return checksum
