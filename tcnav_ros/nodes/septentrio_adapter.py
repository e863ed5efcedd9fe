"""septentrio_adapter: septentrio_gnss_driver's MeasEpoch, as the fusion node's observations.

The driver publishes no ephemeris: run navigation_file_node beside it, or let ubx_node read the port.

Subscribes: measepoch.
Publishes: gnss/observations, /diagnostics.
Parameters: frame_id.
"""

from __future__ import annotations

from typing import Any

from tcnav_ros.formats.ros.drivers import MEAS_EPOCH
from tcnav_ros.nodes.receiver.adapter import Adapter, Driver, Input
from tcnav_ros.nodes.runner import spin


class SeptentrioAdapter(Adapter):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("septentrio_adapter", **node_options)
        self.listen([Driver(Input("measepoch", MEAS_EPOCH, "set its publish.measepoch to true"))])


def main() -> int:
    return spin(SeptentrioAdapter)
