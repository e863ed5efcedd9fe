"""Time tags against the orbits. A tag in the wrong time system puts each satellite kilometres astray."""

from __future__ import annotations

import math
from dataclasses import replace

from tcnav_ros.gnss.ranges import Ranger
from tcnav_ros.measurements import GnssEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.intake.coarse import coarse_fix

_SOUND = 30.0  # m of scatter. A second's error leaves hundreds
_USUAL, _ENOUGH = (0, 14, 18), 8  # offsets of GPS time, BeiDou's and UTC; satellites to prove another
_WHOLE = 0.2  # s from a whole number


class TimeTags:
    """Finds the whole seconds by which tags are off: at the start, after a jump, and when told to."""

    def __init__(self, log: FaultLog) -> None:
        self._log, self.offset, self.is_verified = log, 0, False
        self._tag, self._period = -math.inf, math.nan

    def mend(self, epoch: GnssEpoch, ranger: Ranger) -> GnssEpoch:
        tag = float(epoch.time)
        period, self._tag = tag - self._tag, tag
        if not (self.is_verified and abs(period - self._period) < 0.5):
            self.is_verified = self._verify(tag, epoch, ranger)
        self._period = period
        if not self.offset:
            return epoch
        system = ", as if in UTC" if 13 <= self.offset <= 20 else ""
        system = ", as if in BeiDou time" if self.offset == 14 else system
        self._log.fault(
            "gnss_time_tags",
            f"GNSS time tags are {abs(self.offset)} s {'behind' if self.offset > 0 else 'ahead of'} GPS time"
            f"{system}, and were corrected. Have the driver or the converter write GPS time.",
        )
        is_own_stamp = epoch.stamp is not None and abs(epoch.stamp - tag) < 1e-5
        return replace(
            epoch, time=tag + self.offset, stamp=tag + self.offset if is_own_stamp else epoch.stamp
        )

    def _verify(self, tag: float, epoch: GnssEpoch, ranger: Ranger) -> bool:
        ranges = ranger.locate(tag + self.offset, epoch.signals)[0]
        if (fix := coarse_fix(ranges)) is None or fix.scatter < _SOUND:
            return fix is not None
        if (timed := coarse_fix(ranges, with_time=True)) is None or not abs(timed.late) < 3600:
            return False
        for _ in range(2):  # an orbit curves, so a long way takes a second step
            offset = self.offset + round(timed.late)
            closer = coarse_fix(ranger.locate(tag + offset, epoch.signals)[0], with_time=True)
            if closer is None or not abs(closer.late) < 3600:
                return False
            if abs(closer.late) < _WHOLE:
                # With few satellites to spare, some wrong time fits noisy ranges by chance.
                is_sure = offset in _USUAL or len(set(ranges["satellite"].tolist())) >= _ENOUGH
                if is_sure and closer.scatter < min(fix.scatter / 4, _SOUND):
                    self.offset = offset
                return True
            timed = closer._replace(late=offset - self.offset + closer.late)
        return False
