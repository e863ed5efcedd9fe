"""What a file is, told from its content and never from its name."""

from __future__ import annotations

import re
from binascii import crc_hqx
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
_ULOG_START, _DATAFLASH_START = b"ULog\x01\x12\x35", b"\xa3\x95\x80"
_NOVATEL_SYNC, _UNICORE_SYNC = b"\xaa\x44\x12\x1c", b"\xaa\x44\xb5"
_NOVATEL_LINE = re.compile(rb"^#[A-Z0-9]+A,\w+,\d+,[\d.]+,[A-Z]+,\d+,[\d.]+,")
_SBP_SEARCH = 1 << 14  # bytes within which a log's first whole frames begin
_FEWEST_FRAMES = 3  # that name a format; chance puts fewer in the head of any other file
_NO_CONTROL = bytes([*range(0x09, 0x0E), *range(0x1A, 0x100)])


class Kind(Enum):
    """The values complete the sentence "this is ..."."""

    OBSERVATION = "a RINEX observation file"
    NAVIGATION = "a RINEX navigation file"
    CLOCK = "a RINEX clock file"
    OTHER_RINEX = "a RINEX meteorological file"
    UBX = "a UBX log"
    ANDROID = "an Android GnssLogger log"
    BAG = "a ROS bag"
    NMEA = "an NMEA log, which has finished fixes and no pseudoranges"
    RTCM = "an RTCM 3 stream"
    SBF = "a Septentrio SBF log"
    SP3 = "an SP3 file of precise orbits, not broadcast ephemerides"
    NOVATEL = "a NovAtel binary log (convert it to RINEX with RTKLIB's `convbin -r nov -od -os FILE`)"
    NOVATEL_TEXT = "a NovAtel ASCII log (convert it to RINEX with NovAtel Convert)"
    UNICORE = "a Unicore binary log (convert it to RINEX with Unicore's Converter, or log RTCM 3 MSM7)"
    SBP = "a Swift Navigation SBP log (convert it to RINEX with Swift's `sbp2rinex FILE`)"
    ULOG = "a PX4 ULog (pyulog's `ulog2csv` gives its tables, and `ulog_extract_gps_dump` any raw GNSS)"
    DATAFLASH = "an ArduPilot log (pymavlink's `mavlogdump.py --format csv --types IMU FILE` gives a table)"
    BIAS = "a Bias-SINEX file"
    ANTEX = "an ANTEX file of antennas' calibrations"
    WEB_PAGE = "a web page or XML, perhaps from a download that failed"
    POINTER = "a Git LFS pointer (`git lfs pull` gets the file itself)"
    TABLE = "a table"
    TEXT = "text that is neither RINEX nor a GnssLogger log"
    BINARY = "binary data that holds no UBX, SBF or RTCM 3 message"


LOG_KINDS = {Kind.UBX: Protocol.UBX, Kind.SBF: Protocol.SBF, Kind.RTCM: Protocol.RTCM}
_PRODUCT_STARTS = {
    Kind.SP3: re.compile(rb"\s*#[a-d][PV]\d{4}"),
    Kind.CLOCK: re.compile(rb"\s*\d\.\d+ +C.{0,70}RINEX VERSION / TYPE"),
    Kind.BIAS: re.compile(rb"\s*%=BIA"),
    Kind.ANTEX: re.compile(rb"\s*\d\.\d.{0,60}ANTEX VERSION"),
}


def kind_of(path: Path) -> Kind:
    """Raises InputError if the file is missing, empty or cannot be unpacked."""
    checked_size(path)
    head = first_bytes(path, _HEAD_BYTES)
    if head.startswith(_BAG_STARTS) or b"rosbag2_bagfile_information" in head[:200]:
        return Kind.BAG
    # An autopilot's log may have a receiver's own frames inside its records.
    if head.startswith((_ULOG_START, _DATAFLASH_START)):
        return Kind.ULOG if head.startswith(_ULOG_START) else Kind.DATAFLASH
    for kind, start in _PRODUCT_STARTS.items():
        if start.match(head):
            return kind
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
    if not observing and (maker := _other_makers_kind(head)):
        return maker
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


def _other_makers_kind(head: bytes) -> Kind | None:
    """Receivers' formats that are not read, but that their owners can convert."""
    if head.count(_NOVATEL_SYNC) >= _FEWEST_FRAMES:
        return Kind.NOVATEL
    if head.count(_UNICORE_SYNC) >= _FEWEST_FRAMES:
        return Kind.UNICORE
    return Kind.SBP if _holds_sbp(head) else None


def _holds_sbp(head: bytes) -> bool:
    """SBP's sync is the one byte 0x55, so only whole frames in a row tell it from chance."""
    for match in re.finditer(b"\x55", head[:_SBP_SEARCH]):
        start = match.start()
        for _ in range(_FEWEST_FRAMES):
            # After the sync come the type (2 bytes), the sender (2), the length (1), the payload and a CRC.
            end = start + 6 + int.from_bytes(head[start + 5 : start + 6], "little")
            crc = crc_hqx(head[start + 1 : end], 0).to_bytes(2, "little")
            if head[start : start + 1] != b"\x55" or head[end : end + 2] != crc:
                break
            start = end + 2
        else:
            return True
    return False


def _text_kind(lines: list[bytes]) -> Kind:
    if lines[0].startswith(b"version https://git-lfs"):
        return Kind.POINTER
    if lines[0].lower().startswith((b"<!doctype", b"<html", b"<?xml")):
        return Kind.WEB_PAGE
    if any(map(_NMEA_SENTENCE.match, lines)):
        return Kind.NMEA
    if any(map(_NOVATEL_LINE.match, lines)):
        return Kind.NOVATEL_TEXT
    if lines[0].startswith(b"{") and b'"msg_type"' in lines[0] and b'"sender"' in lines[0]:
        return Kind.SBP
    rows = [line for line in lines if not re.search(rb"^\s*#|:(\s|$)", line) and line.strip()]
    in_columns = sum(bool(re.search(rb"\d\"? *[,;\t]", row)) for row in rows)
    return Kind.TABLE if in_columns and 2 * in_columns >= len(lines) - 1 else Kind.TEXT
