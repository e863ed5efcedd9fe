"""Navigation data kept on disk, so that a restart need not wait for the satellites to send it again.

The file is a line with the format's name, its version and a CRC-32, and then a JSON list of records.
"""

from __future__ import annotations

import json
import math
import zlib
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.files import atomic_write, open_binary
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.measurements import (
    Ephemeris,
    GlonassEphemeris,
    IonosphereTerms,
    KeplerEphemeris,
    NavigationData,
)
from tcnav_ros.signals import Constellation

VERSION = 1
ISSUES_KEPT = 2  # for each satellite and message; the newest may not be valid yet
MAX_RECORDS = 2000
MAX_BYTES = 4 << 20  # MAX_RECORDS take under 2 MiB

_NAME = b"tcnav-ephemeris-cache"
_TYPES = {"kepler": KeplerEphemeris, "glonass": GlonassEphemeris, "ionosphere": IonosphereTerms}
_KINDS = {record_type: kind for kind, record_type in _TYPES.items()}


def save_cache(path: str | Path, data: Iterable[NavigationData]) -> None:
    """Replace the cache, atomically, with the newest of `data`. Raises InputError if it cannot be written."""
    body = json.dumps([_to_record(item) for item in _newest(data)], default=lambda scalar: scalar.item())
    with atomic_write(path, "wb") as file:
        file.write(_first_line(body.encode()) + body.encode())


def load_cache(path: str | Path, log: ReadLog | None = None) -> list[NavigationData]:
    """What `save_cache` wrote; empty if it is missing, or unusable, in which case `log` is warned."""
    try:
        return _read(path) if Path(path).exists() else []
    except InputError as error:
        reason = str(error)
    except (OSError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
        reason = f"{path}: it cannot be read as an ephemeris cache"
    if log is not None:
        log.warn(f"{reason}; starting without cached ephemerides")
    return []


def _read(path: str | Path) -> list[NavigationData]:
    with open_binary(path) as file:
        first, body = file.readline(100), file.read(MAX_BYTES)
    if not first.startswith(_NAME):
        raise InputError(f"{path}: this is not an ephemeris cache")
    if not first.startswith(b"%s %d " % (_NAME, VERSION)):
        raise InputError(f"{path}: the cache is in the format of another version")
    if first != _first_line(body):
        raise InputError(f"{path}: the cache is damaged")
    return [_from_record(record) for record in json.loads(body)]


def _first_line(body: bytes) -> bytes:
    return b"%s %d %08x\n" % (_NAME, VERSION, zlib.crc32(body))


def _newest(data: Iterable[NavigationData]) -> list[NavigationData]:
    """Of data that names the same thing, the later in `data` wins."""
    terms: dict[Constellation, IonosphereTerms] = {}
    issues: defaultdict[Hashable, dict[float, Ephemeris]] = defaultdict(dict)
    for item in data:
        if isinstance(item, IonosphereTerms):
            terms[item.constellation] = item
        elif math.isfinite(item.toe):
            issues[item.constellation, item.prn, getattr(item, "message", "")][item.toe] = item
    kept = [by_toe[toe] for by_toe in issues.values() for toe in sorted(by_toe)[-ISSUES_KEPT:]]
    kept.sort(key=lambda ephemeris: ephemeris.toe)
    return [*kept, *terms.values()][-MAX_RECORDS:]


def _to_record(item: NavigationData) -> dict[str, Any]:
    return {"kind": _KINDS[type(item)], **{field.name: getattr(item, field.name) for field in fields(item)}}


def _from_record(record: dict[str, Any]) -> NavigationData:
    values: dict[str, Any] = {name: _as_tuples(value) for name, value in record.items()}
    record_type: Any = _TYPES[values.pop("kind")]
    if "constellation" in values:
        values["constellation"] = Constellation(values["constellation"])
    item: NavigationData = record_type(**values)
    return item


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
