"""What a monitor is shown."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.navigator.estimates import Update, Verdict
from tcnav_ros.solution import Notice


class Monitor:
    """Override the hooks that it needs. With a worker thread, `on_update` is called from that."""

    distrust: Notice | None = None  # `on_imu` sets it while the IMU must not be fused

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings

    def on_imu(self, samples: Array, now: float, is_fusing: bool) -> Verdict | None:
        """Once a second, with the latest IMU samples."""
        return None

    def on_update(self, update: Update) -> Iterable[Verdict]:
        """After its filter has taken an epoch."""
        return ()

    def on_restart(self) -> None:
        """Its filter has forgotten its state."""
