"""Turns the messages from one receiver's port into measurements, whatever their protocol."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from tcnav_ros.formats.receiver.framing import Message, Protocol
from tcnav_ros.formats.rtcm.context import Context
from tcnav_ros.formats.rtcm.decoder import RtcmDecoder
from tcnav_ros.formats.rtcm.ephemerides import EPHEMERIDES
from tcnav_ros.formats.rtcm.observations import USABLE
from tcnav_ros.formats.sbf.decoder import MEAS_EPOCH, NAVIGATION, SbfDecoder
from tcnav_ros.formats.ubx.decoder import RXM_RAWX, RXM_SFRBX, UbxDecoder
from tcnav_ros.formats.ubx.frames import Frame
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, Measurement

# The maker's own messages come first: they hold more, and RTCM beside them may be a base station's.
_OBSERVATIONS = {Protocol.UBX: {RXM_RAWX}, Protocol.SBF: {MEAS_EPOCH}, Protocol.RTCM: USABLE}
_NAVIGATION = {Protocol.UBX: {RXM_SFRBX}, Protocol.SBF: NAVIGATION, Protocol.RTCM: EPHEMERIDES}
BY_PREFERENCE = tuple(_OBSERVATIONS)


def holds_observations(message: Message) -> bool:
    return message.number in _OBSERVATIONS.get(message.protocol, ())


def holds_navigation(message: Message) -> bool:
    return message.number in _NAVIGATION.get(message.protocol, ())


class ReceiverDecoder:
    """Gives the navigation data of every protocol, and the epochs of one: `source`.

    If that is not given, it is the first of BY_PREFERENCE that has had observations so far. The other
    arguments are `RtcmDecoder`'s.
    """

    def __init__(
        self,
        skip: Callable[[str, int], None],
        context: Context,
        source: Protocol | None = None,
        *,
        base: bool = False,
        epochs: bool = True,
        prompt: bool = True,
    ) -> None:
        self.source, self._is_free = source, source is None
        self._context = context
        self._ubx = UbxDecoder(skip, epochs=epochs and source in (None, Protocol.UBX))
        self._sbf = SbfDecoder(skip, epochs=epochs and source in (None, Protocol.SBF))
        uses_rtcm = epochs and source in (None, Protocol.RTCM)
        self._rtcm = RtcmDecoder(skip, context, base=base, epochs=uses_rtcm, prompt=prompt)

    def decode(self, message: Message, stamp: float | None = None) -> list[Measurement]:
        protocol, number, payload = message
        if self._is_free and holds_observations(message):
            self.source = min(protocol, self.source or protocol, key=BY_PREFERENCE.index)
        found: Sequence[Measurement] = ()
        if protocol is Protocol.RTCM:
            found = self._rtcm.decode(number, payload, stamp)
            if self.source is protocol and holds_observations(message):  # RXM-SFRBX has no time of its own
                found = [*self._ubx.set_time(self._context.now()), *found]
        elif protocol is not Protocol.NMEA:
            is_ubx = protocol is Protocol.UBX
            found = (
                self._ubx.decode(Frame(number, payload), stamp)
                if is_ubx
                else self._sbf.decode(number, payload, stamp)
            )
            for item in found:
                self._context.note(item)
        return [
            item for item in found if protocol is self.source or not isinstance(item, GnssEpoch | BaseEpoch)
        ]

    def flush(self) -> list[Measurement]:
        """An epoch that was waiting for more messages."""
        return self._rtcm.flush() if self.source is Protocol.RTCM else []
