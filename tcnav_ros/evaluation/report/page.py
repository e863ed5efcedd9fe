"""Pieces of HTML. Plain text is always escaped; only `Html` passes as it is."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence

from tcnav_ros import __version__

_STYLE = """
* { box-sizing: border-box }
body { margin: 0; background: #f3f5f8; color: #1c2530; font: 15px/1.5 system-ui, "Segoe UI", sans-serif }
header { background: #14283c; color: #fff; padding: 26px 0 22px }
header p { color: #b9c8d8; margin: 4px 0 0 }
header div, main, footer { max-width: 1120px; margin: auto; padding: 0 20px }
h1 { font-size: 26px; margin: 0 }
h2 { font-size: 20px; margin: 36px 0 0 }
h3 { font-size: 16px; margin: 0 }
h1, h2, h3, p, li, th, td, .key { overflow-wrap: anywhere }
a { color: #1668b0 }
.badge { background: #f5c451; color: #3a2b00; border-radius: 4px; padding: 1px 8px; font-weight: 600 }
section, details, .tile { background: #fff; border: 1px solid #dde3ea; border-radius: 8px; min-width: 0 }
section, details { padding: 16px 18px; margin-top: 16px; break-inside: avoid }
section > p, footer { color: #586675; font-size: 13.5px; margin-top: 2px }
section.alert { border-left: 4px solid #d9822b }
footer { padding: 20px }
summary { cursor: pointer; font-weight: 600 }
.tiles { display: grid; grid-template-columns: repeat(auto-fit, minmax(135px, 1fr)); gap: 12px;
  margin-top: 20px }
.tile { padding: 12px 14px; color: #586675; font-size: 13px }
.tile b { display: block; color: #1c2530; font-size: 23px; font-weight: 650 }
.beside { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr));
  column-gap: 16px }
svg { display: block; width: 100%; height: auto }
.scroll { overflow-x: auto }
table { border-collapse: collapse; width: 100%; margin-top: 6px; font-variant-numeric: tabular-nums }
th, td { padding: 5px 9px; border-bottom: 1px solid #e8ecf1; text-align: right }
th { color: #586675; font-size: 13px; font-weight: 600; overflow-wrap: normal }
td { overflow-wrap: normal }
th:first-child, td:first-child, .text td, .text th { text-align: left }
td:first-child, .text td { overflow-wrap: anywhere; min-width: 9em }
.beside td:first-child { min-width: 3em }
.dense td, .dense th { font-size: 12px; padding: 5px 3px }
tr:last-child td { border-bottom: 0 }
.legend { display: flex; flex-wrap: wrap; gap: 2px 18px; font-size: 13px; margin: 6px 0 }
.key i { display: inline-block; width: 20px; margin-right: 6px; vertical-align: middle }
.gain { color: #12733f } .loss { color: #b3261e }
"""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


class Html(str):
    """Markup that is already safe."""


def escaped(text: object) -> Html:
    """Text as markup."""
    return text if isinstance(text, Html) else Html(html.escape(str(text)))


def tag(name: str, *content: object, style_class: str = "") -> Html:
    """An element around its content."""
    attribute = f' class="{style_class}"' if style_class else ""
    return Html(f"<{name}{attribute}>{''.join(map(escaped, content))}</{name}>")


def page(title: str, subtitle: str, badge: str, parts: Iterable[Html]) -> str:
    """A whole document."""
    marked = (tag("span", badge, style_class="badge"), " ") if badge else ()
    heading = tag("header", tag("div", tag("h1", title), tag("p", *marked, subtitle)))
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            f"{tag('title', title)}<style>{_STYLE}</style></head><body>{heading}<main>",
            *parts,
            f"</main>{tag('footer', f'Made by tcnav {__version__}.')}</body></html>\n",
        ]
    )


def section(title: str, caption: str, *content: Html, style_class: str = "") -> Html:
    """A card with a title."""
    return tag(
        "section", tag("h3", title), tag("p", caption) if caption else "", *content, style_class=style_class
    )


def folded(title: str, *content: Html) -> Html:
    """A card that opens on a click."""
    return tag("details", tag("summary", title), *content)


def beside(*cards: Html) -> Html:
    """Cards in two columns, where the window is wide enough."""
    return tag("div", *cards, style_class="beside")


def tiles(figures: Iterable[tuple[str, str]]) -> Html:
    """Headline figures, each a value and its meaning."""
    cells = (tag("div", tag("b", value), meaning, style_class="tile") for value, meaning in figures)
    return tag("div", *cells, style_class="tiles")


def table(header: Sequence[object], rows: Iterable[Sequence[object]], *, text: bool = False) -> Html:
    """A table of figures, or of `text`."""
    head = tag("tr", *(tag("th", cell) for cell in header)) if header else ""
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", head, *body, style_class="text" if text else ""), style_class="scroll")


def alert(title: str, messages: Sequence[str]) -> Html:
    """A list of things that went wrong, or nothing if there are none."""
    if not messages:
        return Html()
    return section(title, "", tag("ul", *(tag("li", message) for message in messages)), style_class="alert")


def swatch(name: str, colour: str, line: str = "solid") -> Html:
    """A name beside a sample of its line. `line` is solid, dashed, dotted or area."""
    border = "11px solid" if line == "area" else f"3px {line}"
    return tag("span", Html(f'<i style="border-top: {border} {colour}"></i>'), name, style_class="key")


def legend(swatches: Iterable[Html]) -> Html:
    """Legends are HTML, so that users' names never reach the plotting library's text parser."""
    return tag("div", *swatches, style_class="legend")


def number(value: float | None, form: str = ".2f", unit: str = "") -> str:
    """A figure, or a dash if it is not known."""
    return "\N{EN DASH}" if value is None else f"{value:{form}}{unit}"
