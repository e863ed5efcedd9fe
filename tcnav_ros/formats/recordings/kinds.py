"""What a file is, told from its content and never from its name."""

from __future__ import annotations

import re
from enum import Enum
from functools import lru_cache
from pathlib import Path

from tcnav_ros.formats.io.files import checked_size, first_bytes
from tcnav_ros.formats.receiver.framing import Framer, Protocol
from tcnav_ros.formats.rinex.hatanaka import is_compact
from tcnav_ros.formats.rinex.lines import parse_version

_HEAD_BYTES = 1 << 18
_BAG_STARTS = (b"#ROSBAG", b"\x89MCAP", b"SQLite format 3", b"\x28\xb5\x2f\xfd")  # the last is Zstandard
_UBX_FRAME = re.compile(rb"\xb5b[\x01\x02\x05\x06\x0a\x0d\x10\x27]..[\x00-\x1f]", re.DOTALL)
_ANDROID_HEADER = re.compile(rb"[\"# ]*(?:Raw|MessageType)\"? *[,;\t].*[,;\t\" ]TimeNanos", re.IGNORECASE)
_ANDROID_ROW = re.compile(rb"Raw,\d+,-?\d+,")
_NMEA_SENTENCE = re.compile(rb"^\$[A-Z]{5},", re.MULTILINE)
_RTCM_FRAME = re.compile(rb"\xd3[\x00-\x03].[\x3e-\x47]", re.DOTALL)
_NO_CONTROL = bytes([*range(0x09, 0x0E), *range(0x1A, 0x100)])


class Kind(Enum):
    """The values complete the sentence "this is ..."."""

    OBSERVATION = "a RINEX observation file"
    NAVIGATION = "a RINEX navigation file"
    OTHER_RINEX = "a RINEX clock or meteorological file"
    UBX = "a UBX log"
    ANDROID = "an Android GnssLogger log"
    BAG = "a ROS bag"
    NMEA = "an NMEA log, which has finished fixes and no pseudoranges"
    RTCM = "an RTCM 3 stream"
    SBF = "a Septentrio SBF log"
    SP3 = "an SP3 file of precise orbits, not broadcast ephemerides"
    WEB_PAGE = "a web page or XML, perhaps from a download that failed"
    POINTER = "a Git LFS pointer (`git lfs pull` gets the file itself)"
    TABLE = "a table"
    TEXT = "text that is neither RINEX nor a GnssLogger log"
    BINARY = "binary data that holds no UBX, SBF or RTCM 3 message"


LOG_KINDS = {Kind.UBX: Protocol.UBX, Kind.SBF: Protocol.SBF, Kind.RTCM: Protocol.RTCM}


def kind_of(path: Path) -> Kind:
    """Raises InputError if the file is missing, empty or cannot be unpacked."""
    checked_size(path)
    head = first_bytes(path, _HEAD_BYTES)
    if head.startswith(_BAG_STARTS) or b"rosbag2_bagfile_information" in head[:200]:
        return Kind.BAG
    if is_compact(head):
        return Kind.OBSERVATION
    lines = head.lstrip()[:4096].splitlines() or [b""]
    if version := parse_version(lines[0]):
        return {"observation": Kind.OBSERVATION, "navigation": Kind.NAVIGATION}.get(
            version.kind, Kind.OTHER_RINEX
        )
    if any(map(_ANDROID_HEADER.match, lines)) or _ANDROID_ROW.search(head):
        return Kind.ANDROID
    if head.rstrip(b"\0").translate(None, _NO_CONTROL):
        return _binary_kind(head)
    return _text_kind(lines)


def observation_protocols(path: Path) -> list[Protocol]:
    """The protocols in which the start of a receiver's log holds observations, the preferred one first."""
    return list(_protocols(first_bytes(path, _HEAD_BYTES))[0])


@lru_cache(maxsize=8)  # opening a campaign asks about each file several times
def _protocols(head: bytes) -> tuple[tuple[Protocol, ...], tuple[Protocol, ...]]:
    """Those with observations, and those with any whole message."""
    from tcnav_ros.formats.receiver.decoder import BY_PREFERENCE, holds_observations

    framer = Framer(lambda what, count: None)
    observing = {each.protocol for each in framer.feed(head) + framer.finish() if holds_observations(each)}
    return (
        tuple(each for each in BY_PREFERENCE if each in observing),
        tuple(each for each in BY_PREFERENCE if framer.counts[each]),
    )


def _binary_kind(head: bytes) -> Kind:
    observing, present = _protocols(head)
    if protocols := observing or present:
        return next(kind for kind, protocol in LOG_KINDS.items() if protocol is protocols[0])
    # A log that a transfer as text has ruined is still named for what it was.
    if _UBX_FRAME.search(head):
        return Kind.UBX
    if head.count(b"$@") > max(2, len(head) // 5000):
        return Kind.SBF
    if len(_RTCM_FRAME.findall(head)) > max(2, len(head) // 5000):
        return Kind.RTCM
    return Kind.NMEA if _NMEA_SENTENCE.search(head) else Kind.BINARY


def _text_kind(lines: list[bytes]) -> Kind:
    if lines[0].startswith(b"version https://git-lfs"):
        return Kind.POINTER
    if lines[0].lower().startswith((b"<!doctype", b"<html", b"<?xml")):
        return Kind.WEB_PAGE
    if re.match(rb"#[a-d][PV]\d{4}", lines[0]):
        return Kind.SP3
    if any(map(_NMEA_SENTENCE.match, lines)):
        return Kind.NMEA
    rows = [line for line in lines if not re.search(rb"^\s*#|:(\s|$)", line) and line.strip()]
    in_columns = sum(bool(re.search(rb"\d\"? *[,;\t]", row)) for row in rows)
    return Kind.TABLE if in_columns and 2 * in_columns >= len(lines) - 1 else Kind.TEXT
