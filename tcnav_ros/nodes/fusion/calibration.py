"""When the calibration comes from its file, and when it goes back."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tcnav_ros.calibration import Calibration
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.calibration_file import load_calibration, save_calibration
from tcnav_ros.solution import Level, Notice


class CalibrationStore:
    """A path of None keeps nothing. `setup` is as `save_calibration` takes it."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        # Only what an earlier process saved is loaded, so that `cleanup` discards all that was learnt.
        self._may_load = path is not None and os.path.isfile(path)
        self._failure = ""
        self.state = "not kept" if path is None else "none saved yet"

    def load(self, setup: Mapping[str, Any]) -> Calibration | None:
        """Ask whenever the setup changes: the mounts may come late, and with them the file may fit."""
        if not self._may_load or self._path is None:
            return None
        log = ReadLog()
        calibration = load_calibration(self._path, setup, time.time(), log)
        self.state = " ".join(log.warnings) or f"loaded from {self._path}"
        return calibration

    def save(self, calibration: Calibration | None, setup: Mapping[str, Any]) -> None:
        if calibration is None or self._path is None:
            return
        self._may_load = False
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            save_calibration(self._path, calibration, setup, time.time())
            self._failure, self.state = "", f"saved in {self._path}"
        except (InputError, OSError) as error:
            self._failure = str(error)

    def notices(self) -> list[Notice]:
        if not self._failure:
            return []
        text = (
            f"The calibration is not saved ({self._failure}): set calibration to a writable file, or to none."
        )
        return [Notice("calibration_unwritable", Level.WARN, text)]
