"""Puts measured figures into the marked blocks of a docs page, and leaves the rest of it alone.

A block lies between two comments, each on a line of its own:

    <!-- begin errors -->
    <!-- end errors -->
"""

from __future__ import annotations

import os
import platform
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from tcnav_ros.formats.io.files import atomic_write

DOCS = Path(__file__).resolve().parent.parent / "docs"
CAMPAIGNS = Path(os.environ.get("TCNAV_SHARED") or DOCS.parent.parent / "shared") / "campaigns"


def rewrite(page: Path, blocks: Mapping[str, str]) -> None:
    """Replace what the named blocks hold. If one is not marked exactly once, nothing is written."""
    text = page.read_text(encoding="utf-8")
    for name, content in blocks.items():
        begin, end = (
            list(re.finditer(rf"^<!-- {word} {re.escape(name)} -->$", text, flags=re.M))
            for word in ("begin", "end")
        )
        if len(begin) != 1 or len(end) != 1 or end[0].start() < begin[0].end():
            raise ValueError(
                f"{page}: needs one line <!-- begin {name} -->, and then one <!-- end {name} -->"
            )
        # Markdown ends a table or a paragraph only at a blank line.
        text = f"{text[: begin[0].end()]}\n\n{content.strip()}\n\n{text[end[0].start() :]}"
    with atomic_write(page) as file:
        file.write(text)


def table(header: Sequence[object], rows: Iterable[Sequence[object]], *, text_columns: int = 1) -> str:
    """A Markdown table. The first `text_columns` are set left, and the others right, as figures."""
    rule = ["---" if column < text_columns else "---:" for column in range(len(header))]
    return "\n".join(
        "| " + " | ".join(str(cell).replace("|", r"\|") for cell in row) + " |"
        for row in (header, rule, *rows)
    )


def machine() -> str:
    """The hardware and the Python that figures were measured with."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"^model name\s*:\s*(.+)$", info.read_text() if info.exists() else "", flags=re.M)
    processor = " ".join(model[1].split()) if model else platform.machine()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{processor}, {cores} cores, Python {platform.python_version()}"
