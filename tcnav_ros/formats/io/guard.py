"""Nothing is lost: the one rule for every file that a command writes or removes.

An input is never replaced, under any name or link. A file that tcnav did not write, or that has been edited
since, is replaced only with `force` and is never removed as stale. A command asks before its work starts.
"""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.atomic import atomic_directory
from tcnav_ros.formats.io.authorship import checksum, is_ours

_BAG_FILES = ("metadata.yaml", ".mcap", ".db3", ".db3-wal", ".db3-shm", ".zstd")


@dataclass(frozen=True)
class Guard:
    """The files that a command reads, and whether it was given --force."""

    inputs: tuple[Path | str, ...] = ()
    force: bool = False

    def reading(self, paths: Iterable[Path | str]) -> Guard:
        """With further inputs."""
        return replace(self, inputs=(*self.inputs, *paths))

    def reads(self, path: Path) -> bool:
        """Whether this is one of the inputs."""
        identity = _identity(path)
        return identity is not None and identity in map(_identity, self.inputs)

    def check(self, *targets: Path) -> None:
        """Raises InputError unless each may be replaced. A folder stands for all that it holds."""
        for target in targets:
            if target.is_dir():
                files = sorted(target.iterdir())
                self._check_files(files)
                if strays := [file for file in files if not is_of_a_bag(file)]:
                    raise InputError(f"{target}: it is a folder, and {strays[0].name} in it would be lost")
            else:
                self._check_files([target])

    def check_bag(self, path: Path) -> None:
        """As `check`, for a bag's folder that is written in place, so that what else it holds stays."""
        files = sorted(path.iterdir()) if path.is_dir() else [path]
        self._check_files([file for file in files if not self.force or file == path or is_of_a_bag(file)])

    def _check_files(self, files: Collection[Path]) -> None:
        for file in filter(self.reads, files):
            raise InputError(f"{file}: this is an input, which is never replaced; write to another place")
        for file in files:
            if not self.force and _holds_something(file) and not is_ours(file):
                raise InputError(
                    f"{file}: it was not written by tcnav, or was edited since, and would be lost; "
                    "write to another place, or give --force"
                )

    @contextmanager
    def folder(
        self, out: Path, names: Iterable[str], *, stale: Iterable[str] = (), kept: Collection[str] = ()
    ) -> Iterator[Path]:
        """An `atomic_directory` in which `names` will be written, and whatever else is checked at the end.

        Those of `stale` that are ours go. Those `kept` stay as they are, whatever the draft has.
        """
        self.check(*(out / name for name in names if name not in kept))
        unwanted = (name for name in stale if name not in kept and not self.reads(out / name))
        with atomic_directory(out, remove=(name for name in unwanted if is_ours(out / name))) as draft:
            yield draft
            for name in kept:
                (draft / name).unlink()
            self.check(*(out / entry.name for entry in sorted(draft.iterdir())))


CAREFUL = Guard()  # the default: no further inputs, and no force


def checksums(draft: Path, out: Path, kept: Collection[str] = ()) -> dict[str, str]:
    """Of the files in a draft. A file that is `kept` in `out` stays ours only if it was."""
    files = [file for file in sorted(draft.iterdir()) if file.is_file()]
    return {
        file.name: checksum(out / file.name if file.name in kept and is_ours(out / file.name) else file)
        for file in files
    }


def track_files(path: Path) -> list[Path]:
    """What is read of a track: a file, the trajectory in a folder of results, or a bag's files."""
    path = Path(os.path.expanduser(path))
    folder = path.parent if path.name == "metadata.yaml" else path
    if os.path.isfile(folder / "trajectory.csv"):
        return [path, folder / "trajectory.csv"]
    return sorted(folder.iterdir()) if os.path.isdir(folder) else [path]


def is_of_a_bag(path: Path) -> bool:
    """Whether a ROS 2 recorder gives a file such a name."""
    return path.name.endswith(_BAG_FILES) and path.is_file()


def _holds_something(path: Path) -> bool:
    """Not so an empty file, a pipe or a device."""
    return os.path.isdir(path) or (os.path.isfile(path) and os.path.getsize(path) > 0)


def _identity(path: Path | str) -> tuple[int, int] | None:
    with suppress(OSError, ValueError):
        status = os.stat(os.path.expanduser(path))
        return status.st_dev, status.st_ino
    return None
