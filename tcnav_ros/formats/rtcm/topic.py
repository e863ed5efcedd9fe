"""A live stream of RTCM 3 in pieces, as a topic or a link delivers it, and what it holds and lacks."""

from __future__ import annotations

import math
from typing import Any

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.receiver.framing import LONGEST_RTCM_FRAME, Framer, Protocol
from tcnav_ros.formats.ros.messages import RTCM_TYPES, rtcm_bytes
from tcnav_ros.formats.rtcm.context import Context
from tcnav_ros.formats.rtcm.decoder import RtcmDecoder
from tcnav_ros.formats.rtcm.observations import KINDS, USABLE
from tcnav_ros.formats.ssr.decoder import SsrDecoder
from tcnav_ros.formats.ssr.rtcm import SSR_NUMBERS
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, KeplerEphemeris, Measurement
from tcnav_ros.signals import LETTERS

__all__ = ["RTCM_TYPES", "RtcmTopic"]

_MOST_LISTED = 40  # message numbers


class RtcmTopic:
    """Decodes the stream of a base station or an SSR service or, if not `base`, a rover's.

    It counts in `log` what it cannot use.
    """

    def __init__(self, log: ReadLog, *, base: bool = True) -> None:
        self._base = base
        self._framer = Framer(log.skip)
        self._context = Context()
        self._decoder = RtcmDecoder(log.skip, self._context, base=base)
        self._ssr = SsrDecoder(log.skip)
        self._own: Array | None = None  # the SIGNAL rows of its last epoch
        self._rover: Array | None = None
        self.bytes = self.epochs = self.ssr_messages = 0  # the last counts those with clocks

    def note(self, measurement: Measurement) -> None:
        """Learn the week and the GLONASS channels from the vehicle's other epochs and ephemerides."""
        if isinstance(measurement, GnssEpoch):
            if not self._base:
                return  # its own, or another receiver's
            self._rover = measurement.signals
        elif isinstance(measurement, KeplerEphemeris) and math.isfinite(measurement.toe):
            self._context.note_toe(measurement.toe)
        self._context.note(measurement)

    def decode(self, message: Any, arrival: float | None = None) -> list[Measurement]:
        """What a message of one of RTCM_TYPES completes. A rover's epoch is stamped with its `arrival`."""
        return self.feed(rtcm_bytes(message), arrival)

    def feed(self, data: bytes, arrival: float | None = None) -> list[Measurement]:
        """A base's epochs are held back until `note` has had a rover's: their week would be a guess."""
        self.bytes += len(data)
        found: list[Measurement] = []
        for message in self._framer.feed(data):
            if message.protocol is Protocol.RTCM:
                found += self._decoder.decode(message.number, message.payload, arrival)
                if message.number in SSR_NUMBERS and (ssr := self._ssr.decode(message, self._context.now())):
                    found.append(ssr)
                    self.ssr_messages += bool(ssr.clocks)
        for item in found:
            if isinstance(item, GnssEpoch | BaseEpoch):
                self._own, self.epochs = item.signals, self.epochs + 1
        return [item for item in found if self._rover is not None or not isinstance(item, BaseEpoch)]

    @property
    def position_ecef(self) -> Triple | None:
        return self._decoder.station.position_ecef

    def summary(self) -> dict[str, str]:
        """For diagnostics. What the stream has not said is left out."""
        decoder, station = self._decoder, self._decoder.station
        number = "" if decoder.station_id is None else str(decoder.station_id)
        values = {
            "station": number and number + ", virtual" * station.virtual,
            "station's position (ECEF, m)": " ".join(f"{each:.4f}" for each in station.position_ecef or ()),
            "station's receiver": station.receiver,
            "station's antenna": station.antenna,
            "station's GLONASS biases (m)": " ".join(f"{k}={v:g}" for k, v in station.glonass_biases.items()),
            "messages": " ".join(str(each) for each in sorted(decoder.counts)[:_MOST_LISTED] if each),
            "bands": " ".join(sorted(_bands(self._own))),
        }
        if self._own is not None:
            values["rover's bands that it lacks"] = " ".join(sorted(_bands(self._rover) - _bands(self._own)))
        return {key: value for key, value in values.items() if value}

    def lacks(self) -> list[str]:
        """What keeps the stream from serving, each with what to do about it."""
        numbers = self._decoder.counts.keys()
        if not numbers:
            if self.bytes < 2 * LONGEST_RTCM_FRAME:
                return []
            return [
                "its bytes are not RTCM 3; check the baud rate, or choose a stream that is not CMR or RTCM 2"
            ]
        if self._base and self.ssr_messages and not numbers & USABLE:
            return []
        if not numbers & USABLE:
            held = (
                "MSM1 to MSM3 and the like have no whole ranges"
                if numbers & KINDS.keys()
                else "none has come"
            )
            instead = ", or the orbits and clocks of SSR" * self._base
            return [f"it lacks observations ({held}); it needs MSM4 to MSM7, 1004 or 1012{instead}"]
        lacks = []
        if self._base and self._own is not None and self.position_ecef is None:
            lacks.append(
                "it has not stated the station's position; a base sends 1005 or 1006 once it is surveyed"
            )
        if self._own is not None and self._rover is not None and not _bands(self._own) & _bands(self._rover):
            lacks.append("it has no constellation and band in common with the rover")
        return lacks


def _bands(signals: Array | None) -> set[str]:
    """Such as G1 and E5."""
    pairs = () if signals is None else signals[["constellation", "band"]].tolist()
    return {f"{LETTERS[constellation]}{band}" for constellation, band in pairs}
