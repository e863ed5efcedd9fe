"""The topic gnss/corrections: HAS pages and SSR messages, in the frames that they came in."""

from __future__ import annotations

from typing import Any

from tcnav_ros.corrections import SsrMessage
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.receiver.framing import Framer
from tcnav_ros.formats.ros.messages import rtcm_bytes
from tcnav_ros.formats.ssr.decoder import SsrDecoder
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import GnssEpoch, Measurement


class SsrTopic:
    """Takes any pieces of a stream of RTCM 3, UBX or SBF. It counts in `log` what it cannot use."""

    def __init__(self, log: ReadLog) -> None:
        self._framer, self._decoder = Framer(log.skip), SsrDecoder(log.skip)
        self._rover_time: float | None = None

    def note(self, measurement: Measurement) -> None:
        """Corrections state only a time of the week or of the hour. The rover's epochs tell the rest."""
        if isinstance(measurement, GnssEpoch) and gpstime.WEEK < measurement.time < 1e10:
            self._rover_time = measurement.time

    def decode(self, message: Any, arrival: float) -> list[SsrMessage]:
        """What a UInt8MultiArray completes. Its `arrival` dates it until the rover has had an epoch."""
        now = self._rover_time or arrival
        found = (self._decoder.decode(each, now) for each in self._framer.feed(rtcm_bytes(message)))
        return [each for each in found if each]
