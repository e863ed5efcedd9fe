"""The folder of a simulated campaign."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tcnav_ros.formats.io.authorship import SIMULATED, seal
from tcnav_ros.formats.io.guard import Guard, checksums

CAMPAIGN, SCENARIO = "campaign.yaml", "scenario.yaml"
_FILE_NAME = re.compile(r"\b[a-z][\w-]*\.[a-z]\w+(?=[,\]}]|$)", re.MULTILINE)


@contextmanager
def synthetic_campaign(folder: Path, text: str, guard: Guard, *, repeated: bool = False) -> Iterator[Path]:
    """A draft for scenario.yaml and the files that the campaign's `text` names. It adds campaign.yaml.

    `repeated` says that the drive is made from the folder's own scenario.yaml, which then stays as it is.
    """
    campaign = folder / CAMPAIGN
    earlier = campaign.read_text("utf-8", "replace") if campaign.is_file() else ""
    earlier = earlier if earlier.startswith(SIMULATED) else ""
    names, kept = [SCENARIO, *_FILE_NAME.findall(text), CAMPAIGN], [SCENARIO] if repeated and earlier else []
    with guard.folder(folder, names, stale=_FILE_NAME.findall(earlier), kept=kept) as draft:
        yield draft
        (draft / CAMPAIGN).write_text(text, "utf-8")
        seal(draft / CAMPAIGN, checksums(draft, folder, kept))
