"""Output that appears whole or not at all, so that an interrupted run leaves earlier results intact."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from tcnav_ros.errors import InputError


@contextmanager
def atomic_write(path: str | Path, mode: str = "w") -> Iterator[IO[Any]]:
    """A file, UTF-8 text ("w") or binary ("wb"), that replaces `path` when the block ends without error.

    Missing folders are made. A full disk or a refused permission raises InputError.
    """
    text: dict[str, Any] = {} if "b" in mode else {"encoding": "utf-8", "errors": "replace", "newline": ""}
    with _reported(path):
        if os.path.isdir(path):
            raise InputError(f"{path}: cannot be written, as it is a folder")
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device must not be replaced
            with open(path, mode, **text) as file:
                yield file
            return
        target = Path(os.path.realpath(path))
        draft = _draft_beside(target)
        try:
            with open(draft, mode, **text) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            with suppress(OSError):
                draft.unlink()


@contextmanager
def atomic_directory(
    path: str | Path, *, replace: bool = False, remove: Iterable[str] = ()
) -> Iterator[Path]:
    """An empty folder whose content moves to `path` when the block ends without error.

    What `path` holds under other names stays, but for the files named in `remove`, which would be stale.
    With `replace` it all goes: the caller must know it to be ours.
    """
    with _reported(path):
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_dir():
            raise InputError(f"{path}: cannot be written, as it is a file and a folder is needed")
        merge = target.exists() and not replace
        # Inside the target, the draft needs no right to the parent, and is on the same file system.
        draft = _draft_beside(target / "results" if merge else target)
        draft.mkdir()
        try:
            yield draft
            _sync(draft)
            if merge:
                stale = {name: None for name in remove if (target / name).is_file()}
                entries = {**stale, **{entry.name: entry for entry in sorted(draft.iterdir())}}
                _swap_in([(entry, target / name) for name, entry in entries.items()])
            else:
                _swap_in([(draft, target)])
        finally:
            shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def _reported(path: str | Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error})") from error


def _draft_beside(target: Path) -> Path:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"{target}: cannot be written, as {target.parent} is a file") from None
    return target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.part")


def _sync(folder: Path) -> None:
    for entry in folder.rglob("*"):
        if entry.is_file():
            with open(entry, "rb") as file:
                os.fsync(file.fileno())


def _swap_in(moves: list[tuple[Path | None, Path]]) -> None:
    """Rename each new entry over the old one, which None only removes. If one fails, all are undone."""
    done: list[tuple[Path, Path]] = []
    set_aside = []
    try:
        for new, target in moves:
            if os.path.lexists(target):
                set_aside.append(_draft_beside(target))
                os.rename(target, set_aside[-1])
                done.append((target, set_aside[-1]))
            if new is not None:
                os.rename(new, target)
                done.append((new, target))
    except BaseException:
        for source, destination in reversed(done):
            os.rename(destination, source)
        raise
    for old in set_aside:
        if old.is_dir() and not old.is_symlink():
            shutil.rmtree(old, ignore_errors=True)
        else:
            old.unlink()
