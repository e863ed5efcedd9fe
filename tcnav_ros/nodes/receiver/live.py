"""A source whose measurements come from a running receiver."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus

from tcnav_ros.corrections import SsrMessage
from tcnav_ros.formats.ros.messages import ANTENNA_FRAME
from tcnav_ros.measurements import GnssEpoch, Measurement, NavigationData
from tcnav_ros.msg import GnssObservations
from tcnav_ros.nodes.parameters import declare
from tcnav_ros.nodes.qos import STREAM
from tcnav_ros.nodes.receiver.source import NEVER, Report, SourceNode, age
from tcnav_ros.settings import Setting

SILENCE = 3.0  # s without a message that should come every epoch
SUBFRAME_SILENCE = 20.0  # s; one satellite sends a subframe every 6 s or sooner

_FRAME_ID = Setting(
    "frame_id", ANTENNA_FRAME, "", "The antenna's frame, where the driver's messages name none."
)


class LiveSource(SourceNode):
    """Also publishes `gnss/observations`."""

    def __init__(self, name: str, settings: Iterable[Setting] = (), **node_options: Any) -> None:
        super().__init__(name, **node_options)
        self.values = declare(self, [*settings, _FRAME_ID])
        # Readings of `time.monotonic`. Subclasses keep the first two.
        self.last_measurements = self.last_subframe = self._last_epoch = NEVER
        self._epochs = self._signals = 0
        self.receiver_time: float | None = None  # of the latest epoch
        self._observations = self.create_publisher(GnssObservations, "gnss/observations", STREAM)

    def publish(self, measurements: Iterable[Measurement], frame_id: str = "") -> None:
        """An epoch that has no stamp gets the present one."""
        for item in measurements:
            if isinstance(item, GnssEpoch):
                message = self.encoder.encode(
                    replace(item, stamp=self.stamp()) if item.stamp is None else item
                )
                message.header.frame_id = frame_id or self.values["frame_id"]
                self._observations.publish(message)
                self._last_epoch = time.monotonic()
                self._epochs += 1
                self.receiver_time = item.time
                self._signals = len(item.signals)
            elif isinstance(item, NavigationData):
                self.publish_decoded(item)
            elif isinstance(item, SsrMessage):
                self.publish_corrections(item)

    def counts(self) -> dict[str, object]:
        return {
            "epochs": self._epochs,
            "signals in the last epoch": self._signals,
            "subscribers": self._observations.get_subscription_count(),
            **super().counts(),
            **self.skipped(),
        }

    def reception(self, subframe_advice: str | None) -> Report:
        """The report while raw measurements arrive. A receiver with no advice has no subframes to give."""
        if age(self._last_epoch) > SILENCE:
            return Report(
                DiagnosticStatus.WARN,
                "the receiver gives no usable measurement: it has no satellite or no time yet; "
                "check the antenna and its view of the sky, and the skipped counts",
            )
        if subframe_advice is not None and age(self.last_subframe) > SUBFRAME_SILENCE:
            return Report(
                DiagnosticStatus.WARN,
                f"waiting for RXM-SFRBX, which holds the ephemerides; {subframe_advice}",
            )
        if subframe_advice is not None and not self.navigation_count:
            return Report(
                DiagnosticStatus.WARN, "waiting for the first ephemeris, which takes 30 s of clear sky"
            )
        if not self.navigation_count:
            return Report(
                DiagnosticStatus.OK, "receiving, but no ephemerides: corrections or a file must bring them"
            )
        return Report(DiagnosticStatus.OK, "receiving")
