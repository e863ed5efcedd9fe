import sys
from contextlib import contextmanager
from importlib import import_module
from unittest.mock import patch

import pytest

from tcnav_ros.compiler import compiled


@pytest.fixture(autouse=True)
def refused(monkeypatch):
    monkeypatch.setattr(compiled, "REFUSED", set())
    return compiled.REFUSED


@pytest.fixture(scope="session")
def objects(tmp_path_factory):
    """A cache for builds to share, as the fixed C++ files take longest."""
    return tmp_path_factory.mktemp("objects")


@pytest.fixture(scope="session")
def package_of(tmp_path_factory):
    """Writes files as a package, and imports its module `kernels` uncompiled."""

    @contextmanager
    def write(**files):
        folder = tmp_path_factory.mktemp("package")
        for name, text in {"__init__": "", **files}.items():
            (folder / f"{name}.py").write_text(text.replace("PACKAGE", folder.name))
        with patch.object(sys, "path", [str(folder.parent), *sys.path]):
            sys.path_importer_cache.pop(str(folder.parent), None)
            with patch.object(compiled, "_mode", lambda: "python"):
                yield folder, import_module(f"{folder.name}.kernels")

    return write
