"""Packages that only pip has, which an install from apt lacks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from tcnav_ros.errors import InputError


class MissingPackage(InputError, ImportError):
    """The input needs a package that is not installed."""


@contextmanager
def needing(package: str, purpose: str) -> Iterator[None]:
    """For a block that imports a package, or what that package brings with it."""
    try:
        yield
    except ImportError as error:
        if (error.name or "").startswith("tcnav_ros"):
            raise
        raise MissingPackage(f"{purpose} needs `pip install --upgrade {package}` ({error})") from None
