"""Fixtures for every test."""

import os
from pathlib import Path

import pytest

from tcnav_ros.formats.io.read_log import ReadLog

CHECKOUT = Path(__file__).resolve().parent.parent


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    """Files with slow tests go first, so that a parallel run does not end on one of them alone."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture(scope="session")
def shared() -> Path:
    """The folder of other people's recordings: $TCNAV_SHARED, or `../shared` beside the checkout."""
    folder = Path(os.environ.get("TCNAV_SHARED") or CHECKOUT.parent / "shared")
    if not (folder / "campaigns").is_dir():
        pytest.skip(f"the public recordings are not in {folder}; set TCNAV_SHARED to their folder")
    return folder


@pytest.fixture
def log() -> ReadLog:
    """What a reader has to say."""
    return ReadLog()
