"""Starting the filter again for the IMU's sake, and leaving the IMU out when that does not help."""

from __future__ import annotations

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.navigator.estimates import Verdict
from tcnav_ros.navigator.integrity.monitor import Monitor
from tcnav_ros.solution import Level, Notice

_DISTRUST = 60.0  # s for which the IMU is left out, after three restarts in three times as long
_ADVICE = "Check imu.axes, the IMU's units and stamps, and platform."


class RestartingMonitor(Monitor):
    _restarts: tuple[float, ...] = ()

    def on_imu(self, samples: Array, now: float, is_fusing: bool) -> None:
        if self.distrust and abs(now - self._restarts[-1]) > _DISTRUST:
            self.distrust = None

    def blame_imu(self, time: float, witness: str) -> Verdict:
        """`witness` is what the IMU has contradicted."""
        self._restarts = (*self._restarts[-2:], time)
        if len(self._restarts) == 3 and abs(time - self._restarts[0]) < 3 * _DISTRUST:
            text = f"The IMU keeps contradicting GNSS, so positions are from GNSS alone. {_ADVICE}"
            self.distrust = Notice("imu_distrusted", Level.ERROR, text)
        text = f"The IMU kept contradicting {witness}, so the filter started again. {_ADVICE}"
        return Verdict(self.distrust or Notice("restarts", Level.WARN, text), restart=True)
