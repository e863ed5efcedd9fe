"""Precise products and antennas' calibrations in a bag that `tcnav import` wrote.

Each is one message: a NumPy archive of its arrays, with the rest of it as JSON. Only `tcnav` reads them.
"""

from __future__ import annotations

import io
import json
import zipfile
from typing import Any, TypeAlias

import numpy as np

from tcnav_ros.antennas import AntennaCalibration, Antennas, PhasePattern
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.corrections import CodeBias, PreciseBiases, PreciseClocks, PreciseOrbits, PreciseProduct
from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags.bag import Topic
from tcnav_ros.formats.ros.messages import BYTES
from tcnav_ros.signals import Constellation

TOPIC = Topic("/tcnav/products", BYTES)
DeskInput: TypeAlias = PreciseProduct | Antennas

_KINDS: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        Antennas,
        AntennaCalibration,
        PhasePattern,
        PreciseOrbits,
        PreciseClocks,
        PreciseBiases,
        CodeBias,
    )
}


def to_bytes(item: DeskInput) -> bytes:
    arrays: dict[str, Any] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"array{len(arrays)}"] = value
            return {"array": name}
        if isinstance(value, Constellation):
            return {"constellation": int(value)}
        if type(value).__name__ in _KINDS:
            fields = value._asdict() if isinstance(value, CodeBias) else vars(value)
            return {"kind": type(value).__name__, **{name: plain(each) for name, each in fields.items()}}
        return [plain(each) for each in value] if isinstance(value, tuple) else value

    content, archive = json.dumps(plain(item)).encode(), io.BytesIO()
    np.savez(archive, content=np.frombuffer(content, np.uint8), **arrays)
    return archive.getvalue()


def from_bytes(data: bytes) -> DeskInput:
    """Raises InputError if `to_bytes` did not write them."""

    def built(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(built, value))
        if not isinstance(value, dict):
            return value
        if "array" in value:
            array: Array = archive[value["array"]]
            return array
        if "kind" in value:
            return _KINDS[value["kind"]](
                **{name: built(each) for name, each in value.items() if name != "kind"}
            )
        return Constellation(value["constellation"])

    try:
        archive = np.load(io.BytesIO(data), allow_pickle=False)
        if any(each.compress_type != zipfile.ZIP_STORED for each in archive.zip.infolist()):
            raise ValueError("compressed")  # which could unpack to any size
        item = built(json.loads(archive["content"].tobytes()))
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        OSError,
        EOFError,
        MemoryError,
        zipfile.BadZipFile,
    ):
        item = None
    if not isinstance(item, DeskInput):
        raise InputError("it is not as `tcnav import` writes it")
    return item
