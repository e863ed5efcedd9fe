"""The report of a comparison, laid out like chapter 5 of the thesis."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tcnav_ros.evaluation.comparison.scores import GAIN_LEVELS, Entry, Scores, gain, gain_by_epoch
from tcnav_ros.evaluation.metrics import spread
from tcnav_ros.evaluation.report import charts, page
from tcnav_ros.evaluation.report.charts import COLOURS, HALF, WIDE, chart, series
from tcnav_ros.evaluation.report.page import Html, legend, number, section, swatch, tag

_LINES = ("solid", "dashed", "dotted")
_LEVELS = ("p50", "p75", "p90", "p95", "max", "rms")
_TIME = "Time from the first reference epoch (s)"
_MOST_GAIN_PLOTS = 16


def comparison_report(scores: Sequence[Scores], summary: Mapping[str, Any]) -> str:
    """The whole page."""
    parts = [page.alert("Failed", [f"{each['what']}: {each['cause']}" for each in summary["failures"]])]
    if len(scores) > 1:
        parts.append(_across_inputs(summary["inputs"]))
    for each, figures in zip(scores, summary["inputs"], strict=True):
        badge = (" ", tag("span", each.note, style_class="badge")) if each.note else ()
        parts += [tag("h2", each.name, *badge), *_one_input(each, figures["rows"])]
    done = sum(run["folder"] is not None for run in summary["runs"])
    return page.page("Comparison", f"{done} runs of {', '.join(each.name for each in scores)}", "", parts)


def _one_input(scores: Scores, rows: Sequence[Mapping[str, Any]]) -> Iterator[Html]:
    yield page.alert("The reference is in doubt", scores.doubts)
    yield _percentiles(scores, rows)
    yield _tracks(scores)
    if scores.is_scored:
        yield _ecdfs(scores)
        yield _error_over_time(scores)
        if len(scores.entries) > 1:
            yield _gains(scores, rows)
            yield _gain_plots(scores)
            yield _pairs(scores)
        yield page.beside(*(_sector(scores, name, span) for name, span in scores.sectors.items()))
    warnings = {
        warning: None for entry in scores.entries for run in entry.runs for warning in run["warnings"]
    }
    if warnings:
        yield page.folded("Warnings of these runs", tag("ul", *(tag("li", warning) for warning in warnings)))


def _look(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _LINES[index // len(COLOURS) % len(_LINES)]}


def _key(scores: Scores, entry: Entry) -> Html:
    return swatch(entry.name, *_look(scores.entries.index(entry)).values())


def _legend(scores: Scores, *more: Html) -> Html:
    return legend([*(_key(scores, entry) for entry in scores.entries), *more])


def _signed(share: float | None) -> Html:
    shown = None if share is None else round(share, 3) + 0.0  # no negative zero
    look = "" if not shown else "gain" if shown > 0 else "loss"
    return tag("span", number(shown, "+.1%"), style_class=look)


def _across_inputs(inputs: Sequence[Mapping[str, Any]]) -> Html:
    columns = [
        {row["name"]: (row["horizontal_m"] or {}).get("p90") for row in part["rows"]} for part in inputs
    ]
    names = dict.fromkeys(name for column in columns for name in column)
    lines = [[name, *(number(column.get(name)) for column in columns)] for name in names]
    labels = [f"{part['name']} ({part['note']})" if part["note"] else part["name"] for part in inputs]
    return section("All recordings", "Horizontal error at p90, in metres.", page.table(["", *labels], lines))


def _percentiles(scores: Scores, rows: Sequence[Mapping[str, Any]]) -> Html:
    fixing = any(row["fixed"] for row in rows)
    seeded = any(len(row["p90_by_seed_m"]) > 1 for row in rows)
    best = {
        level: min((row["horizontal_m"][level] for row in rows if row["horizontal_m"]), default=0)
        for level in _LEVELS
    }
    lines = []
    for entry, row in zip(scores.entries, rows, strict=True):
        errors, by_seed = row["horizontal_m"] or {}, row["p90_by_seed_m"]
        cells = [
            tag("b" if errors.get(level) == best[level] else "span", number(errors.get(level)))
            for level in _LEVELS
        ]
        span = (
            f"{min(by_seed):.2f}\N{NO-BREAK SPACE}to\N{NO-BREAK SPACE}{max(by_seed):.2f}"
            if len(by_seed) > 1
            else number(None)
        )
        shares = (number(row[key], ".1%") for key in ("availability", "inside_95_ellipse"))
        fixes = [number(row["fixed"], ".1%"), number(row["wrong_fixes"], ".3g")] * fixing
        lines.append(
            [_key(scores, entry), *cells, *[span] * seeded, *shares, *fixes, number(row["cpu_ms_per_epoch"])]
        )
    header = ["", *_LEVELS, *["p90 by seed"] * seeded, "Available", "In 95% ellipse"]
    header += [*["Fixed", "Wrong fixes"] * fixing, "CPU (ms/epoch)"]
    caption = (
        "In metres, over the epochs of all seeds. "
        if scores.is_scored
        else "Nothing here meets a reference. "
    )
    caption += "CPU is the Navigator's time for each GNSS epoch, its IMU samples included."
    return section("Horizontal error and cost", caption, page.table(header, lines))


def _tracks(scores: Scores) -> Html:
    origin, reference = (
        scores.entries[0].sample["geodetic"][0],
        scores.reference if scores.is_scored else None,
    )

    def draw(axes: Any) -> None:
        for index, entry in enumerate(scores.entries):
            rows = entry.sample[:: 1 + len(entry.sample) // 2000]
            charts.plot_path(axes, rows["time"], rows["geodetic"], origin, linewidth=0.9, **_look(index))
        if reference is not None:
            charts.plot_reference(axes, reference.time, reference.geodetic, origin)
            for name, span in scores.sectors.items():
                inside = reference.geodetic[scores.within(span)]
                _label(axes, name, charts.east_north(inside[len(inside) // 2, None], origin)[0], "data")

    more = [swatch("Reference", charts.REFERENCE, "area")] if reference is not None else []
    return section("Tracks", "", _legend(scores, *more), chart("Tracks", (WIDE, 5.6), draw))


def _label(axes: Any, name: str, point: Any, system: Any, offset: tuple[float, float] = (9, 9)) -> None:
    plain = "".join(letter if letter.isascii() and letter.isalnum() else " " for letter in name[:20])
    axes.annotate(plain, point, offset, system, "offset points", fontweight="bold", fontsize=11)


def _ecdfs(scores: Scores) -> Html:
    def draw(axes: Any, lowest: float) -> None:
        for index, entry in enumerate(scores.entries):
            charts.plot_ecdf(axes, entry.errors.ravel(), **_look(index))
        known = [np.sort(entry.errors[np.isfinite(entry.errors)]) for entry in scores.entries]
        charts.logarithmic(axes, "x", [errors[int(len(errors) * lowest / 100) :] for errors in known])
        axes.set_ylim(lowest, 100 + (100 - lowest) / 100)

    whole = chart("ECDF", (HALF, 3.8), lambda axes: draw(axes, 0))
    tail = chart("ECDF of the worst quarter", (HALF, 3.8), lambda axes: draw(axes, 75))
    caption = "The share of scored epochs with at most this error, and a closer look at the worst quarter."
    return section("Error distributions (ECDF)", caption, _legend(scores), page.beside(whole, tail))


def _shade_sectors(scores: Scores, axes: Any) -> None:
    for name, (start, end) in scores.sectors.items():
        axes.axvspan(start, end, color="#eef1f5", zorder=0.2)
        _label(axes, name, (start, 1), axes.get_xaxis_transform(), (3, -12))
    axes.set(xlabel=_TIME, xlim=(0, max(scores.elapsed[-1], 1)))


def _error_over_time(scores: Scores) -> Html:
    def draw(axes: Any) -> None:
        for index, entry in enumerate(scores.entries):
            axes.plot(*series(scores.elapsed, entry.errors[0]), linewidth=0.9, **_look(index))
        charts.logarithmic(axes, "y", [entry.errors[0] for entry in scores.entries])
        axes.set_ylabel("Horizontal error (m)")
        _shade_sectors(scores, axes)

    caption = "The first seed of each. The sectors are shaded."
    return section("Error over time", caption, _legend(scores), chart("Error over time", (WIDE, 3.8), draw))


def _gains(scores: Scores, rows: Sequence[Mapping[str, Any]]) -> Html:
    lines = []
    for entry, row in zip(scores.entries, rows, strict=True):
        if entry is not scores.baseline:
            figures = row["against_baseline"] or {}
            saved = (_signed(figures.get(f"gain_p{level}")) for level in GAIN_LEVELS)
            lines.append([_key(scores, entry), *saved, number(figures.get("epochs_better"), ".1%")])
    header = ["", *(f"Gain at p{level}" for level in GAIN_LEVELS), "Epochs nearer the reference"]
    caption = "The share of the baseline's error that is saved, over the epochs that both solve."
    return section(f"Gain over {scores.baseline.name}", caption, page.table(header, lines))


def _gain_plots(scores: Scores) -> Html:
    def plot(entry: Entry) -> Html:
        time, metres = series(scores.elapsed, gain_by_epoch(entry, scores.baseline))

        def draw(axes: Any) -> None:
            axes.fill_between(time, np.maximum(metres, 0), color=charts.GREEN, linewidth=0.4)
            axes.fill_between(time, np.minimum(metres, 0), color=charts.RED, linewidth=0.4)
            axes.set_ylabel("Gain (m)")
            _shade_sectors(scores, axes)

        return tag("div", legend([tag("b", entry.name)]), chart("Gain by epoch", (HALF, 2.0), draw))

    others = [entry for entry in scores.entries if entry is not scores.baseline]
    caption = f"Green is nearer the reference than {scores.baseline.name}, and red is further. Scales differ."
    if len(others) > _MOST_GAIN_PLOTS:
        caption += f" These are the first {_MOST_GAIN_PLOTS}."
    return section("Gain by epoch", caption, page.beside(*map(plot, others[:_MOST_GAIN_PLOTS])))


def _pairs(scores: Scores) -> Html:
    lines = [
        [
            f"{index}. {entry.name}",
            *(
                "" if other is entry else _signed((gain(entry, other) or {}).get("gain_p90"))
                for other in scores.entries
            ),
        ]
        for index, entry in enumerate(scores.entries, start=1)
    ]
    header = ["", *range(1, len(scores.entries) + 1)]
    caption = "The gain at p90 of each row over each column."
    return section("Every pair", caption, page.table(header, lines), style_class="dense")


def _sector(scores: Scores, name: str, span: tuple[float, float]) -> Html:
    assert scores.reference is not None
    inside = scores.within(span)
    time, truth = scores.elapsed[inside], scores.reference.geodetic[inside]
    road = charts.east_north(truth, truth[0])

    def draw(axes: Any) -> None:
        charts.plot_reference(axes, time, truth, truth[0])
        for index, entry in enumerate(scores.entries):
            axes.plot(*charts.broken(time, road + entry.error_enu[inside, :2]).T, linewidth=1, **_look(index))

    lines = []
    for entry in scores.entries:
        figures = spread(entry.errors[:, inside]) or {}
        lines.append([_key(scores, entry), *(number(figures.get(level)) for level in ("p50", "p90", "max"))])
    picture, errors = (
        chart("A sector's tracks", (HALF, 3.8), draw),
        page.table(["Error (m)", "p50", "p90", "max"], lines),
    )
    return section(f"Sector {name}", f"From {span[0]:.0f} to {span[1]:.0f} s.", picture, errors)
