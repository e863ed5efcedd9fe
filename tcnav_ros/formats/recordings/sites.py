"""What a receiver's file says of its antenna: where it stands, how high, and of what type."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.formats.receiver.framing import Protocol
from tcnav_ros.formats.recordings.kinds import LOG_KINDS, Kind, kind_of, observation_protocols
from tcnav_ros.formats.rinex import read_header
from tcnav_ros.frames import geodesy

# Stations describe themselves about once a minute, which is some hundreds of messages.
_MESSAGES_FOR_A_NAME = 2000
_WITH_HEIGHT, _HEIGHT_BYTES, _HEIGHT_UNIT = 1006, slice(19, 21), 1e-4  # RTCM's message, its field, and m


@dataclass(frozen=True)
class Site:
    """The first site of a file. What the file does not say is None, zero or empty."""

    antenna_ecef: Triple | None = None  # its reference point
    marker_ecef: Triple | None = None
    antenna_enu: Triple = (0.0, 0.0, 0.0)  # m from the marker
    antenna_type: str = ""
    station: int | None = None  # RTCM's number for it
    is_header: bool = False  # it is from a RINEX header, whose position is often rough

    def antenna_over_marker(self) -> Triple:
        marker = np.array(self.marker_ecef)
        x, y, z = (marker + geodesy.rot_enu_ecef(geodesy.to_geodetic(marker)).T @ self.antenna_enu).tolist()
        return x, y, z


def base_site(path: Path) -> Site:
    """That of a base station's file, of any kind."""
    kind = kind_of(path)
    if kind is Kind.OBSERVATION:
        header = read_header(path)
        up, east, north = header.antenna_up_east_north
        return Site(
            header.antenna_ecef(),
            header.position_ecef,
            (east, north, up),
            header.antenna_type,
            is_header=True,
        )
    return _rtcm_site(path, None) if kind in LOG_KINDS else Site()


def rover_site(path: Path) -> Site:
    """That of a rover's file. RTCM beside a receiver's own messages may be a base's, and does not count."""
    kind = kind_of(path)
    if kind is Kind.RTCM and observation_protocols(path) == [Protocol.RTCM]:
        return _rtcm_site(path, _MESSAGES_FOR_A_NAME)
    return base_site(path) if kind is Kind.OBSERVATION else Site()


def _rtcm_site(path: Path, most_messages: int | None) -> Site:
    from tcnav_ros.formats.receiver.log import read_messages
    from tcnav_ros.formats.rtcm.observations import Malformed
    from tcnav_ros.formats.rtcm.station import DESCRIPTIONS, POSITIONS, Station, station_id

    station, number_of_station, height = Station(), None, None
    for count, (protocol, number, payload) in enumerate(islice(read_messages(path), most_messages)):
        is_further_position = number in POSITIONS and station.position_ecef
        if protocol is Protocol.RTCM and number in DESCRIPTIONS and not is_further_position:
            with suppress(Malformed):
                station.read(number, payload)
                if number in POSITIONS:
                    number_of_station = station_id(payload)
                if number == _WITH_HEIGHT:
                    height = int.from_bytes(payload[_HEIGHT_BYTES], "big") * _HEIGHT_UNIT
        if station.position_ecef and (station.antenna or count > _MESSAGES_FOR_A_NAME):
            break
    marker = None
    if height is not None:
        marker = Site(
            marker_ecef=station.position_ecef, antenna_enu=(0.0, 0.0, -height)
        ).antenna_over_marker()
    return Site(station.position_ecef, marker, (0.0, 0.0, height or 0.0), station.antenna, number_of_station)
