"""Whether tcnav wrote a file, told from its content. Names and dates do not survive a copy.

A folder's metrics.json or campaign.yaml holds the checksums of the files that were written with it, so an
edit shows. A file that no checksum covers, such as an export or an earlier release's, is told by its form.
"""

from __future__ import annotations

import mmap
import re
import zlib
from collections.abc import Mapping
from pathlib import Path

BAG_MARK = "tcnav_format"  # a key in the metadata of our bags
SIMULATED = "# Made by tcnav simulate. Every measurement is synthetic."  # opens a campaign.yaml

_SEAL = "# Checksums, by which tcnav knows its own files: "
_SEAL_LINE = re.compile(rb"^%s.*\n" % _SEAL.encode(), re.MULTILINE)
_ENDS = 1 << 16  # bytes that are looked at, from each end of a file
_FORMS = (
    rb"gps_week,gps_tow,[\w,]+,protection_level_m,satellites,mode[\w,]*\n\d+,\d+\.\d{6},-?\d+\.\d{9},",
    rb"gps_week,gps_tow,[\w,]+,protection_level_m,satellites,mode[\w,]*\n\Z",  # events.csv with no pose
    rb'\{\n  "format_version": \d+,\n  "tcnav_version": ',  # metrics.json and comparison.json
    rb"input,note,name,p50_m,p75_m,p90_m,p95_m,max_m,rms_m,availability,inside_95_ellipse,cpu_ms_per_epoch,",
    rb"# Settings of tcnav ",
    rb"<!DOCTYPE html>\n.*<footer>Made by tcnav [^<]*</footer></body></html>\n\Z",
    rb'\{"type": "FeatureCollection", "name": "[^\n]*", "features": \[\n'
    rb'\{"type":"Feature","properties":\{"mode":"\w+","start":',
    rb"<\?xml [^\n]*\n<kml [^\n]*\n<Document>\n<name>[^<]*</name>\n"
    rb'<Style id="fused"><LineStyle><color>ffb27200',
    rb"% program   : tcnav ",
    rb"# east-north-up at --origin=",
    rb"rosbag2_bagfile_information:\n.*\b" + BAG_MARK.encode(),
    re.escape(SIMULATED.encode()),
)
# A user's own files may look like these, so they count only beside a simulated campaign that names them.
_SIMULATED_FORMS = (
    rb"time,ax,ay,az,gx,gy,gz\n\d+\.\d{6}(,-?\d+\.\d{6}){3}(,-?\d+\.\d{8}){3}\n",
    rb"time,speed\n\d+\.\d{6},-?\d+\.\d{4}\n",
    rb"gps_week,gps_tow,[\w,]+\n\d+,\d+\.\d{6}(,-?\d+\.\d{10}){2}(,-?\d+\.\d{4}){4}\n",
    rb"[^\n]*RINEX VERSION / TYPE *\ntcnav.{0,400}synthetic drive",
    rb"format_version: 1\nseed: \d+\n([^#\n]*\n){30,}\Z",  # scenario.yaml, with every field
)


def is_ours(path: Path) -> bool:
    """Whether an ordinary file is as tcnav wrote it. One that cannot be read is not."""
    try:
        text = _ends(path)
        if text.startswith((b"\x89MCAP", b"SQLite format 3")):
            with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
                return content.rfind(BAG_MARK.encode()) >= 0
        if not path.name.endswith((".csv", ".yaml")) and _fits(text, _FORMS):
            return True  # `export` and `compare` write these anew, and leave the checksums as they were
        campaign, name = _ends(path.with_name("campaign.yaml")), re.escape(path.name).encode(errors="replace")
        lists = _ends(path.with_name("metrics.json")) + campaign
        if stated := re.findall(rb'[ "]%s"?: "?(crc32-\w{8})' % name, lists):
            return checksum(path).encode() in stated
        named = path.name == "scenario.yaml" or re.search(rb"[ \[]%s\b" % name, campaign)
        simulated = named and campaign.startswith(SIMULATED.encode())
        return _fits(text, _FORMS + _SIMULATED_FORMS if simulated else _FORMS)
    except OSError:
        return False


def checksum(path: Path) -> str:
    """Of a file's content, but for the line that `seal` added."""
    with path.open("rb") as file:
        value = zlib.crc32(_SEAL_LINE.sub(b"", file.read(_ENDS)))
        while chunk := file.read(1 << 20):
            value = zlib.crc32(chunk, value)
    return f"crc32-{value:08x}"


def seal(campaign: Path, checksums: Mapping[str, str]) -> None:
    """Add its folder's checksums to a campaign.yaml, as a comment."""
    with campaign.open("a", encoding="utf-8") as file:
        file.write(_SEAL + ", ".join(f"{name}: {value}" for name, value in checksums.items()) + "\n")


def _fits(text: bytes, forms: tuple[bytes, ...]) -> bool:
    return any(re.match(form, text, re.DOTALL) for form in forms)


def _ends(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        start = file.read(_ENDS)
        file.seek(max(len(start), file.seek(0, 2) - _ENDS))
        return start + file.read()
