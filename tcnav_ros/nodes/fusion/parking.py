"""When the parked pose comes from its file, and when it goes back. The file lies beside the calibration's."""

from __future__ import annotations

import math
from pathlib import Path

from tcnav_ros.errors import InputError
from tcnav_ros.formats.recordings.parked_file import load_parked, remove_parked, save_parked
from tcnav_ros.navigator import Parked
from tcnav_ros.solution import Level, Notice

# The file is written again only after such a change, which spares a flash disk through a night in the dock.
_MOVED = 0.1  # m, or one sigma of the position if that is more
_TURNED = math.radians(0.5)
_SHARPENED = 0.25  # of the position's variance
_LOOKS_IN_MOTION = 2  # in a row, as a filter that has just started is not yet sure that the vehicle stands


class ParkingStore:
    """Power may go at any time, so the pose is saved as the vehicle parks, and removed as it drives off."""

    def __init__(self, calibration_path: Path | None) -> None:
        self._path = calibration_path and calibration_path.parent / f"{calibration_path.stem}.pose.json"
        self._saved: Parked | None = None
        self._looks_in_motion = 0
        self._notice: Notice | None = None
        self._found: Parked | None = None
        try:
            self._found = load_parked(self._path) if self._path else None
        except InputError as error:
            self._notice = Notice("saved_pose_unreadable", Level.WARN, f"{error}; starting without it.")

    def take(self) -> Parked | None:
        """What an earlier process saved, once only, so that `cleanup` discards it."""
        found, self._found = self._found, None
        return found

    def keep(self, parked: Parked | None, has_heading: bool) -> None:
        """Call it about once a second. With a heading and no parked pose, the vehicle is in motion."""
        if self._path is None:
            return
        self._looks_in_motion = self._looks_in_motion + 1 if has_heading and parked is None else 0
        try:
            if parked and self._is_news(parked):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                save_parked(self._path, parked)
            elif self._looks_in_motion == _LOOKS_IN_MOTION:
                remove_parked(self._path)
            else:
                return
            self._saved, self._notice = parked, None
        except (InputError, OSError) as error:
            text = f"The parked pose is not saved ({error}): set calibration to a writable file, or to none."
            self._notice = Notice("saved_pose_unwritable", Level.WARN, text)

    def notices(self) -> list[Notice]:
        return [self._notice] if self._notice else []

    def _is_news(self, parked: Parked) -> bool:
        saved = self._saved
        return (
            saved is None
            or math.dist(parked.antenna, saved.antenna) > max(_MOVED, math.sqrt(saved.variance))
            or abs(math.remainder(parked.yaw - saved.yaw, math.tau)) > _TURNED
            or parked.variance < _SHARPENED * saved.variance
        )
