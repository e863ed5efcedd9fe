import shutil

import pytest

from benchmarks import pages
from benchmarks.thesis_study import CLAIMS, LEVELS, ROWS, Claim, Result, blocks, gain, published, verdict
from tcnav_ros.navigator import validate
from tcnav_ros.settings import Settings


def result(*by_seed):
    def figures(error):
        return dict.fromkeys([*LEVELS, "max"], error)

    return Result(figures(sum(by_seed) / len(by_seed)), [figures(error) for error in by_seed])


def test_every_conclusion_holds_on_the_thesis_own_figures():
    assert {verdict(claim, published()) for claim in CLAIMS} == {"holds"}
    assert gain(Claim("", "", "AUPF", "EKF", "p90"), published()) == pytest.approx(0.11, abs=0.001)


@pytest.mark.parametrize(
    ("errors", "gains", "expected"),
    [
        ((9, 9.5), True, "holds"),
        ((9, 9.9), True, "unclear"),
        ((9.9, 12), True, "fails"),
        ((9.9, 12), False, "holds"),
        ((9, 9.5), False, "fails"),
    ],
)
def test_a_verdict_needs_a_margin_with_every_seed(errors, gains, expected):
    assert verdict(Claim("", "", "a", "b", "p90", gains), {"a": result(*errors), "b": result(10)}) == expected


def test_the_page_says_where_each_conclusion_holds(tmp_path):
    level = dict.fromkeys(ROWS, result(10))
    page = shutil.copy(pages.DOCS / "thesis.md", tmp_path / "thesis.md")
    pages.rewrite(page, blocks({"one": level, "two": {**level, "UKF": result(8)}}))
    text = page.read_text()
    assert "| +3.0% | +0.0% fails | +20.0% holds |" in text


def test_every_row_has_valid_settings():
    for row in ROWS.values():
        validate(Settings({"preset": "thesis"}, row.settings))
