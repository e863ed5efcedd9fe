"""Checks time tags against the orbits. A tag in the wrong time system misplaces satellites by kilometres."""

from __future__ import annotations

import math
from dataclasses import replace

from tcnav_ros.gnss.ranges import Ranger, satellite_count
from tcnav_ros.measurements import GnssEpoch
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.navigator.intake.coarse import coarse_fix

_GOOD_FIT = 30.0  # m of residual scatter. A tag that is a second wrong leaves hundreds
_BETTER_FIT = 4.0  # times by which a corrected tag must reduce the scatter
_BEIDOU_OFFSET = 14  # s by which BeiDou time lags GPS time
_UTC_OFFSETS = range(13, 21)  # s by which UTC has lagged it since 1999, or soon may
_USUAL_OFFSETS = (0, _BEIDOU_OFFSET, 18)  # s: GPS time, BeiDou time and today's UTC
_ENOUGH_SATELLITES = 8  # to prove any other offset: three more than the unknowns
_LARGEST_OFFSET = 3600.0  # s; ephemerides for a tag that is further off are of no use
_WHOLE_SECOND = 0.2  # s within which the solved offset must be a whole number
_PERIOD_JUMP = 0.5  # s by which the step between tags must change, to have them checked again
_SAME_STAMP = 1e-5  # s: rounding between a stamp and the tag that it was copied from


class TimeTags:
    """Finds the whole seconds by which tags are off GPS time, and corrects them.

    It checks at the start, after the tags jump, and whenever `is_verified` is cleared.
    """

    def __init__(self, log: FaultLog) -> None:
        self._log, self.offset, self.is_verified = log, 0, False
        self._tag, self._period = -math.inf, math.nan

    def correct(self, epoch: GnssEpoch, ranger: Ranger) -> GnssEpoch:
        tag = float(epoch.time)
        period, self._tag = tag - self._tag, tag
        if not (self.is_verified and abs(period - self._period) < _PERIOD_JUMP):
            self.is_verified = self._verify(tag, epoch, ranger)
        self._period = period
        if not self.offset:
            return epoch
        system = ", as if in UTC" if self.offset in _UTC_OFFSETS else ""
        system = ", as if in BeiDou time" if self.offset == _BEIDOU_OFFSET else system
        self._log.fault(
            "gnss_time_tags",
            f"GNSS time tags are {abs(self.offset)} s {'behind' if self.offset > 0 else 'ahead of'} GPS time"
            f"{system}, and were corrected. Have the driver or the converter write GPS time.",
        )
        is_own_stamp = epoch.stamp is not None and abs(epoch.stamp - tag) < _SAME_STAMP
        return replace(
            epoch, time=tag + self.offset, stamp=tag + self.offset if is_own_stamp else epoch.stamp
        )

    def _verify(self, tag: float, epoch: GnssEpoch, ranger: Ranger) -> bool:
        """Update `offset` from this epoch. Returns False if the epoch cannot tell."""
        ranges = ranger.locate(tag + self.offset, epoch.signals)[0]
        if (fix := coarse_fix(ranges)) is None or fix.scatter < _GOOD_FIT:
            return fix is not None
        if (timed := coarse_fix(ranges, with_time=True)) is None or not abs(
            timed.time_error
        ) < _LARGEST_OFFSET:
            return False
        for _ in range(2):  # orbits curve, so a large offset takes a second iteration
            offset = self.offset + round(timed.time_error)
            closer = coarse_fix(ranger.locate(tag + offset, epoch.signals)[0], with_time=True)
            if closer is None or not abs(closer.time_error) < _LARGEST_OFFSET:
                return False
            if abs(closer.time_error) < _WHOLE_SECOND:
                # With few satellites to spare, some wrong time fits noisy ranges by chance.
                is_sure = offset in _USUAL_OFFSETS or satellite_count(ranges) >= _ENOUGH_SATELLITES
                if is_sure and closer.scatter < min(fix.scatter / _BETTER_FIT, _GOOD_FIT):
                    self.offset = offset
                return True
            timed = closer._replace(time_error=offset - self.offset + closer.time_error)
        return False
