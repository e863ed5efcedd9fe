"""A full temporary folder, named as that and not as the file that was being read or written."""

from __future__ import annotations

import errno
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from tcnav_ros.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def needing_temporary_room(purpose: str) -> Iterator[None]:
    """For a block that writes nowhere but in the temporary folder."""
    try:
        yield
    except (OSError, InputError) as error:
        cause = error if isinstance(error, OSError) else error.__cause__
        if not isinstance(cause, OSError) or cause.errno not in _NO_ROOM:
            raise
        raise InputError(
            f"{tempfile.gettempdir()}: the temporary folder has no room for {purpose} ({cause.strerror}); "
            "set TMPDIR to a folder that has"
        ) from None
