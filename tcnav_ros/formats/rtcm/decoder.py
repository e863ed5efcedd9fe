"""Turns one stream's RTCM 3 messages into measurements."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.formats.rtcm.context import Context
from tcnav_ros.formats.rtcm.ephemerides import EPHEMERIDES, GLONASS_EPHEMERIS, read_ephemeris
from tcnav_ros.formats.rtcm.epochs import Epoch, EpochBuilder
from tcnav_ros.formats.rtcm.legacy import LegacyReader
from tcnav_ros.formats.rtcm.msm import read_msm
from tcnav_ros.formats.rtcm.observations import KINDS, LEGACY, USABLE, Header, Malformed, read_header
from tcnav_ros.formats.rtcm.station import DESCRIPTIONS, Station, station_id
from tcnav_ros.measurements import BaseEpoch, Ephemeris, GnssEpoch, Measurement

_SILENCE = 5.0  # s after which a station counts as gone


class RtcmDecoder:
    """Gives ephemerides, and a `GnssEpoch` for each epoch or, for a `base`, a `BaseEpoch`.

    `skip(what, count)` is told of what cannot be used. Without `epochs`, observations only tell the time.
    A file is read without `prompt`: see `EpochBuilder`.
    """

    def __init__(
        self,
        skip: Callable[[str, int], None],
        context: Context,
        *,
        base: bool = False,
        epochs: bool = True,
        prompt: bool = True,
    ) -> None:
        self._skip, self._base, self._epochs, self._prompt = skip, base, epochs, prompt
        self.context = context
        self.counts: Counter[int] = Counter()  # by message number
        self.station_id: int | None = None  # of the observations in use
        self.stations: defaultdict[int, Station] = defaultdict(Station)
        self._displaced: dict[int, float] = {}  # stations that another took over from, and when last heard
        self._builder, self._legacy = EpochBuilder(skip, prompt), LegacyReader()
        self._given: dict[tuple[int, int], Ephemeris] = {}
        self._undated: dict[int, bytes] = {}  # GLONASS ephemerides that wait for the day, by slot

    @property
    def station(self) -> Station:
        return Station() if self.station_id is None else self.stations[self.station_id]

    def decode(self, number: int, payload: bytes, stamp: float | None = None) -> list[Measurement]:
        """What a message of any type yields. An epoch takes the `stamp` of its first message."""
        self.counts[number] += 1
        self.context.clock = stamp
        found = self._decode(number, payload, stamp)
        while self._undated and self.context.knows_day:
            found += self._decode(GLONASS_EPHEMERIS, self._undated.popitem()[1], None)
        return found

    def flush(self) -> list[Measurement]:
        """The epoch that has begun, as far as it has come."""
        return self._labelled(self._builder.flush())

    def _decode(self, number: int, payload: bytes, stamp: float | None) -> list[Measurement]:
        try:
            if number in KINDS:
                return self._observations(read_header(number, payload), payload, stamp)
            if number in EPHEMERIDES:
                return self._ephemeris(number, payload)
            if number in DESCRIPTIONS and self._epochs:
                self.stations[station_id(payload)].read(number, payload)
        except Malformed as fault:
            self._skip(f"RTCM {number} messages that {fault}", 1)
        return []

    def _ephemeris(self, number: int, payload: bytes) -> list[Measurement]:
        """Casters repeat each ephemeris every few seconds. Only a change is passed on."""
        ephemeris = read_ephemeris(number, payload, self.context)
        self.context.note(ephemeris)
        if number != GLONASS_EPHEMERIS:
            self.context.note_toe(ephemeris.toe)
        elif not self.context.knows_day:
            self._undated[ephemeris.prn] = payload
            return []
        is_new = self._given.get((number, ephemeris.prn)) != ephemeris
        self._given[number, ephemeris.prn] = ephemeris
        return [ephemeris] if is_new else []

    def _observations(self, header: Header, payload: bytes, stamp: float | None) -> list[Measurement]:
        time = self.context.date(header.constellation, header.seconds)
        if not self._epochs:
            return []
        if header.station != self.station_id and self._stays_displaced(header.station, time):
            self._skip("RTCM messages of a second station", 1)
            return []
        signals = self._signals(header, payload)
        found = self._change_station(header.station) if header.station != self.station_id else []
        station, pause = self.station, time - self._builder.time
        # After a new connection, a network may put its virtual station elsewhere under the same number.
        if station.virtual and not station.just_stated and _SILENCE < pause < math.inf:
            station.position_ecef = None
        station.just_stated = False
        return found + self._labelled(self._builder.add(header, time, signals, stamp, station.position_ecef))

    def _signals(self, header: Header, payload: bytes) -> Array | None:
        if header.number not in USABLE:
            self._skip(f"RTCM {header.number} messages, which hold no whole ranges", 1)
            return None
        if header.level == LEGACY:
            return self._legacy.read(header, payload, self.context)
        signals, strangers = read_msm(header, payload, self.context)
        if strangers:
            self._skip("measurements of an unknown satellite or signal", strangers)
        return signals

    def _stays_displaced(self, station: int, time: float) -> bool:
        """Two stations may share a radio channel. The newer is kept for as long as it is heard."""
        if abs(time - self._displaced.get(station, -math.inf)) > _SILENCE:
            return False
        self._displaced[station] = time
        return abs(time - self._builder.time) <= _SILENCE

    def _change_station(self, station: int) -> list[Measurement]:
        found = self.flush()
        if self.station_id is not None:
            self._displaced[self.station_id] = self._builder.time
            self._builder, self._legacy = EpochBuilder(self._skip, self._prompt), LegacyReader()
        self.station_id = station
        return found

    def _labelled(self, epochs: Sequence[Epoch]) -> list[Measurement]:
        if self._base:
            return [BaseEpoch(e.time, e.signals, e.position_ecef, self.station_id) for e in epochs]
        return [GnssEpoch(e.time, e.signals, e.stamp) for e in epochs]
