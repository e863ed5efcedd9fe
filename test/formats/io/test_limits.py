"""The limits that the manual states are those in force."""

import re
from pathlib import Path

from tcnav_ros.formats.io import limits


def test_the_manual_states_every_limit():
    page = (Path(__file__).resolve().parents[3] / "docs/formats.md").read_text(encoding="utf-8")
    stated = set(re.findall(r"\d[\d,]*\d(?: [KMG]iB)?|\d(?: [KMG]iB)?", page.partition("## Limits")[2]))
    values = {name: value for name, value in vars(limits).items() if name.isupper()}
    assert stated == {
        limits.in_words(value) if name.endswith("BYTES") else f"{value:,}" for name, value in values.items()
    }
