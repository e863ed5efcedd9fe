"""ublox_adapter: a u-blox ROS driver's raw messages, as the fusion node's.

Subscribes: ubx_rxm_rawx and ubx_rxm_sfrbx (ublox_dgnss); rxmraw and rxmsfrb (ublox_gps).
Publishes: gnss/observations, gnss/ephemeris, /diagnostics.
Parameters: driver, frame_id.
"""

from __future__ import annotations

from typing import Any

from tcnav_ros.formats.ros.drivers import DGNSS_RAWX, DGNSS_SFRBX, UBLOX_RAWX, UBLOX_SFRBX
from tcnav_ros.nodes.receiver.adapter import Adapter, Driver, Input
from tcnav_ros.nodes.runner import spin
from tcnav_ros.settings import Setting

_DRIVERS = {
    "ublox_dgnss": Driver(
        Input("ubx_rxm_rawx", DGNSS_RAWX, "set its CFG_MSGOUT_UBX_RXM_RAWX_USB to 1"),
        Input("ubx_rxm_sfrbx", DGNSS_SFRBX, "set its CFG_MSGOUT_UBX_RXM_SFRBX_USB to 1"),
    ),
    "ublox_gps": Driver(
        Input("rxmraw", UBLOX_RAWX, "set its publish.rxm.raw (timing receivers only; else use ubx_node)"),
        Input("rxmsfrb", UBLOX_SFRBX, "set its publish.rxm.sfrb"),
    ),
}
_DRIVER = Setting(
    "driver",
    "auto",
    "",
    "The driver to listen to; auto takes each that is installed.",
    choices=("auto", *_DRIVERS),
)


class UbloxAdapter(Adapter):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("ublox_adapter", [_DRIVER], **node_options)
        self.listen(driver for name, driver in _DRIVERS.items() if self.values["driver"] in ("auto", name))


def main() -> int:
    return spin(UbloxAdapter)
