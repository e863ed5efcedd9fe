"""Hatanaka's compact RINEX, expanded as it is read by the `crx2rnx` program of the `hatanaka` package."""

from __future__ import annotations

import importlib.util
import os
import shutil
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.io.streams import CHUNK_BYTES, Chunks


def is_compact(start: bytes) -> bool:
    """Whether a file that begins with these bytes is compact RINEX."""
    return b"COMPACT RINEX FORMAT" in start[:80]


def expanded(blocks: Chunks, path: str | Path, log: ReadLog) -> Chunks:
    """The RINEX text of compact RINEX. The package's own function would hold all of it in memory."""
    import subprocess
    import tempfile

    failures: list[Exception] = []
    with tempfile.TemporaryFile() as messages:
        pipe = subprocess.PIPE
        with subprocess.Popen([_program(path), "-"], stdin=pipe, stdout=pipe, stderr=messages) as process:
            output = process.stdout
            assert output is not None
            feeder = threading.Thread(target=_feed, args=(blocks, process.stdin, failures), daemon=True)
            feeder.start()
            try:
                yield from iter(lambda: output.read(CHUNK_BYTES), b"")
                process.wait()
            finally:
                process.kill()
                feeder.join()
        messages.seek(0)
        message = " ".join(messages.read(300).decode("ascii", "replace").split())
    if failures:
        raise failures[0]
    if "truncated" in message:
        log.warn(f"{path}: the last epoch is cut short, and was left out")
    elif process.returncode == 2:  # its status for warnings
        log.warn(f"{path}: crx2rnx says: {message}")
    elif process.returncode:
        raise InputError(f"{path}: damaged Hatanaka data; crx2rnx says: {message or 'nothing'}")


def _feed(blocks: Chunks, sink: IO[bytes], failures: list[Exception]) -> None:
    try:
        with suppress(BrokenPipeError), sink:
            for block in blocks:
                # A number cut short would be expanded to a wrong value, so an unfinished line is held back.
                sink.write(block[: block.rfind(b"\n") + 1])
    except Exception as error:
        failures.append(error)


def _program(path: str | Path) -> str:
    package = importlib.util.find_spec("hatanaka")  # found and not imported, which would take 0.1 s
    folders = [os.path.join(root, "bin") for root in (package and package.submodule_search_locations) or ()]
    search = os.pathsep.join([*folders, os.environ.get("PATH", "")])
    program = shutil.which("crx2rnx", path=search) or shutil.which("CRX2RNX", path=search)
    if program is None:
        raise InputError(f"{path}: a Hatanaka-compressed file needs `pip install hatanaka`")
    return program
