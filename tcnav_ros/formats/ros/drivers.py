"""The raw GNSS messages of receivers' ROS drivers. Messages of rclpy and of rosbags both work."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.ros.messages import stamp_of
from tcnav_ros.formats.sbf.meas_epoch import MeasEpochDecoder
from tcnav_ros.formats.ssr.has_pages import PAGE_WORDS, UBX_E6B, UBX_GALILEO, HasPages
from tcnav_ros.formats.ubx import rawx
from tcnav_ros.formats.ubx.decoder import UbxDecoder
from tcnav_ros.measurements import GnssEpoch, Measurement

DGNSS_RAWX = "ublox_ubx_msgs/msg/UBXRxmRawx"
DGNSS_SFRBX = "ublox_ubx_msgs/msg/UBXRxmSfrbx"
UBLOX_RAWX = "ublox_msgs/msg/RxmRAWX"
UBLOX_SFRBX = "ublox_msgs/msg/RxmSFRBX"
MEAS_EPOCH = "septentrio_gnss_driver/msg/MeasEpoch"

OBSERVATION_TYPES = (DGNSS_RAWX, UBLOX_RAWX, MEAS_EPOCH)
SUBFRAME_TYPES = (DGNSS_SFRBX, UBLOX_SFRBX)
DRIVER_TYPES = (*OBSERVATION_TYPES, *SUBFRAME_TYPES)


class DriverDecoder:
    """Decodes the messages of one receiver, in order of arrival, and counts in `log` what it cannot use.

    Subframes yield nothing until an epoch has told the time, so both must go to the same decoder.
    """

    def __init__(self, log: ReadLog | None = None) -> None:
        self.log = ReadLog() if log is None else log
        self._ublox = UbxDecoder(self.log.skip)
        self._septentrio = MeasEpochDecoder(self.log.skip)
        self._pages = HasPages(self.log.skip)
        self._time: float | None = None  # of the latest epoch
        self._decoders: dict[str, Callable[[Any], Sequence[Measurement]]] = {
            DGNSS_RAWX: self._dgnss_rawx,
            DGNSS_SFRBX: lambda message: self._subframe(message, message.sig_id),
            UBLOX_RAWX: lambda message: self._ublox_rawx(_with_ros2_names(message)),
            UBLOX_SFRBX: lambda message: self._subframe(_with_ros2_names(message), message.reserved0),
            MEAS_EPOCH: lambda message: self._septentrio.decode(message, stamp_of(message)),
        }

    def decode(self, type_name: str, message: Any) -> list[Measurement]:
        """What a message of one of DRIVER_TYPES yields.

        An epoch's stamp is the header's, or None where that is missing or zero.
        """
        found = list(self._decoders[type_name](message))
        self._time = next((each.time for each in found if isinstance(each, GnssEpoch)), self._time)
        return found

    def _dgnss_rawx(self, message: Any) -> Sequence[Measurement]:
        rows = [_block(m, m.sig_id, m.c_no, _tracking_bits(m.trk_stat)) for m in message.rawx_data]
        return self._epoch(message, rows, stamp_of(message))

    def _ublox_rawx(self, message: Any) -> Sequence[Measurement]:
        # These definitions date from when the signal identifier's byte was reserved.
        rows = [
            _block(m, m.reserved0, max(m.cno, 0), m.trk_stat) for m in map(_with_ros2_names, message.meas)
        ]
        return self._epoch(message, rows, None)

    def _epoch(
        self, message: Any, rows: list[tuple[float, ...]], stamp: float | None
    ) -> Sequence[Measurement]:
        blocks = np.array(rows, dtype=rawx.MEASUREMENT)
        return self._ublox.epoch(int(message.week), float(message.rcv_tow), message.version, blocks, stamp)

    def _subframe(self, message: Any, signal_id: int) -> Sequence[Measurement]:
        words = [int(word) for word in message.dwrd]
        if (message.gnss_id, signal_id) == (UBX_GALILEO, UBX_E6B) and len(words) >= PAGE_WORDS and self._time:
            return list(filter(None, [self._pages.add(words, self._time)]))
        return self._ublox.subframe(message.gnss_id, message.sv_id, signal_id, message.freq_id, words)


def _block(m: Any, signal_id: int, cn0: int, tracking: int) -> tuple[float, ...]:
    """A row of `rawx.MEASUREMENT`."""
    identity = (m.gnss_id, m.sv_id, signal_id, m.freq_id)
    sigmas = (m.pr_stdev, m.cp_stdev, m.do_stdev)
    return (m.pr_mes, m.cp_mes, m.do_mes, *identity, m.locktime, cn0, *sigmas, tracking, 0)


def _tracking_bits(status: Any) -> int:
    return int(
        status.pr_valid * rawx.PSEUDORANGE_VALID
        + status.cp_valid * rawx.PHASE_VALID
        + status.half_cyc * rawx.HALF_CYCLE_VALID
        + status.sub_half_cyc * rawx.HALF_CYCLE_SUBTRACTED
    )


class _Ros1Message:
    """A ROS 1 message of ublox_msgs, whose fields are in camel case, under its ROS 2 names."""

    def __init__(self, message: Any) -> None:
        self._fields = {name.lower(): value for name, value in vars(message).items()}

    def __getattr__(self, name: str) -> Any:
        return self._fields[name.replace("_", "")]


def _with_ros2_names(message: Any) -> Any:
    return _Ros1Message(message) if hasattr(message, "gnssId") or hasattr(message, "rcvTOW") else message
