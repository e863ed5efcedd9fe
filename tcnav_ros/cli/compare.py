"""`tcnav compare`: recordings x settings x seeds, into one report."""

from __future__ import annotations

import argparse
import math
import os
import sys
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

from tcnav_ros.cli import options
from tcnav_ros.cli.progress import progress
from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.comparison import Source, Study, Variant, compare
from tcnav_ros.evaluation.comparison.plan import check_count
from tcnav_ros.evaluation.runs import WITHOUT_IMU, short_name
from tcnav_ros.evaluation.track_source import split_source
from tcnav_ros.formats.io.yaml_files import load_yaml, place
from tcnav_ros.settings import Settings, flatten

_NAMED_AXES = ("preset", "filter", "noise")
_USUAL_FILTERS = ("ekf", "ukf", "pf", "upf", "upf-split", "wls")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="INPUT", help="campaigns, bags or receivers' logs")
    options.add_shared_arguments(parser)
    for key in _NAMED_AXES:
        add(f"--{key}", action="append", default=[], metavar="A,B", help=f"the values of {key} to compare")
    add("--vary", action="append", default=[], metavar="KEY=A,B", help="the values of any other setting")
    add("--variants", type=Path, metavar="FILE", help="a YAML file of named sets of settings")
    add("--seeds", type=int, metavar="N", help="run each with N seeds in a row (default: 1)")
    add("--smooth", action="store_true", help="add a backward pass to every run")
    add(
        "--track",
        action="append",
        default=[],
        metavar="[NAME=]PATH[#TOPIC]",
        help="another program's track: an RTKLIB .pos, a bag's NavSatFix topic, NMEA or a table",
    )
    add("--baseline", metavar="NAME", help="the row that gains are measured against (default: the first)")
    add(
        "--sector",
        action="append",
        default=[],
        metavar="NAME=START:END",
        help="a stretch to zoom in on, in seconds from the reference's start (default: the four worst)",
    )
    add("--jobs", type=int, metavar="N", help="runs at a time on this machine (default: its cores)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    add("--fresh", action="store_true", help="run again what is already stored")
    add("--no-report", action="store_true", help="leave out report.html")


def run(args: argparse.Namespace) -> int:
    for flag in ("seeds", "jobs"):
        if (count := getattr(args, flag)) is not None and not 1 <= count <= 10_000:
            raise InputError(f"--{flag} cannot be {count}; valid: a whole number from 1 to 10000")
    sectors = options.assignments("--sector", args.sector, "NAME=START:END")
    study = Study(
        _sources(args),
        _variants(args),
        tracks=_tracks(args.track),
        baseline=args.baseline,
        sectors={name: _span(text) for name, text in sectors.items()},
    )
    how = {
        "workers": args.jobs,
        "scheduler": args.scheduler,
        "fresh": args.fresh,
        "report": not args.no_report,
        "guard": options.guard(args, args.variants),
    }
    with progress("comparing") as show:
        summary = compare(study, args.out, progress=show, **how)
    print(_table(summary))
    print(
        f"Runs: {len(summary['runs'])} ({summary['reused_runs']} stored earlier). Results are in {args.out}"
    )
    for part in summary["inputs"]:
        for doubt in part["reference_doubts"]:
            print(f"tcnav: warning: {part['name']}: {doubt}", file=sys.stderr)
    for failure in summary["failures"]:
        print(f"tcnav: failed: {failure['what']}: {failure['cause']}", file=sys.stderr)
    return max((2 if failure["bad_input"] else 1 for failure in summary["failures"]), default=0)


def _sources(args: argparse.Namespace) -> list[Source]:
    """Paths are absolute, as workers have other working folders."""
    paths = list(dict.fromkeys(path.absolute() for path in args.inputs))
    navigation = [path.absolute() for path in args.navigation]
    reference = args.reference and os.path.join(os.getcwd(), args.reference)
    names = [short_name(path) for path in paths]
    return [
        Source(
            name if names.count(name) == 1 else str(path),
            path,
            options.topics(args),
            navigation,
            reference,
            options.vehicle(args, path),
        )
        for name, path in zip(names, paths, strict=True)
    ]


def _variants(args: argparse.Namespace) -> list[Variant]:
    """Every combination of the named sets and the varied values. Layers go in the order of `tcnav run`."""
    config, last = options.config_settings(args), options.set_settings(args)
    config |= {"smooth": True} if args.smooth else {}
    axes = {key: _values(",".join(getattr(args, key))) for key in _NAMED_AXES if getattr(args, key)}
    axes |= {key: _values(text) for key, text in options.assignments("--vary", args.vary, "KEY=A,B").items()}
    if clash := [key for key in axes if key in last]:
        raise InputError(f"{clash[0]} is given both to --set and as values to compare")
    named = _read_variants(args.variants) if args.variants else {"": {}}
    nothing_varies = not args.variants and all(len(values) == 1 for values in axes.values())
    by_default = nothing_varies and "filter" not in {**config, **axes, **last}
    axes |= {"filter": list(_USUAL_FILTERS)} if by_default else {}
    check_count(math.prod([len(set(args.inputs)), len(named), args.seeds or 1, *map(len, axes.values())]))

    variants = []
    for (name, settings), values in product(named.items(), product(*axes.values())):
        point = dict(zip(axes, values, strict=True))
        layered = {
            **config,
            **settings,
            **{key: options.typed(key, text) for key, text in point.items()},
            **last,
        }
        words = [
            text if key in _NAMED_AXES else f"{key}={text}"
            for key, text in point.items()
            if len(axes[key]) > 1
        ]
        resolved = Settings(layered)
        seeds = range(resolved["seed"], resolved["seed"] + (args.seeds or 1))
        label = " ".join(filter(None, [name, *words])) or resolved["filter"]
        variants.append(
            Variant(label, layered, seeds, needs_imu=by_default and resolved["filter"] not in WITHOUT_IMU)
        )
    return variants


def _values(text: str) -> list[str]:
    """Split at the commas that are not inside a [vector]."""
    values, depth = [""], 0
    for letter in text:
        depth += (letter == "[") - (letter == "]")
        if letter == "," and not depth:
            values.append("")
        else:
            values[-1] += letter
    return list(dict.fromkeys(value.strip() for value in values))


def _read_variants(path: Path) -> dict[str, dict[str, Any]]:
    content = load_yaml(path)
    if not isinstance(content, Mapping) or not content:
        raise InputError(f"{path}: not a file of variants, which has lines such as `robust: {{filter: ukf}}`")
    variants = {}
    for name, settings in content.items():
        try:
            if not isinstance(settings, Mapping | None):
                raise InputError(f"{name!r:.80} must hold settings, such as {{filter: ukf}}")
            variants[str(name)] = Settings(flatten(settings or {})).given
        except InputError as error:
            raise InputError(f"{place(path, content, name)}: {error}") from None
    return variants


def _tracks(words: Sequence[str]) -> dict[str, str]:
    tracks: dict[str, str] = {}
    for word in words:
        name, equals, source = word.partition("=")
        if not equals or os.path.exists(split_source(word)[0]):
            path, topic = split_source(word)
            name, source = topic or short_name(path), word
        tracks[word if name in tracks else name] = source
    return tracks


def _span(text: str) -> tuple[float, float]:
    try:
        start, end = map(float, text.split(":"))
    except ValueError:
        start = end = math.nan
    if not 0 <= start < end < math.inf:
        raise InputError(
            f"--sector takes NAME=START:END in seconds, such as A=120:180, and was given {text!r:.80}"
        )
    return start, end


def _table(summary: Mapping[str, Any]) -> str:
    lines = []
    for part in summary["inputs"]:
        width = max(len(row["name"]) for row in part["rows"]) + 2
        lines.append(part["name"] + (f" ({part['note']})" if part["note"] else ""))
        titles = ("p50 m", "p75 m", "p90 m", "max m", "avail. %", "ms/epoch")
        lines.append(" " * width + "".join(f"{title:>10}" for title in titles))
        for row in part["rows"]:
            figures = [(row["horizontal_m"] or {}).get(level) for level in ("p50", "p75", "p90", "max")]
            figures += [row["availability"] and 100 * row["availability"], row["cpu_ms_per_epoch"]]
            cells = ("-" if figure is None else f"{figure:.2f}" for figure in figures)
            lines.append(f"  {row['name']}".ljust(width) + "".join(f"{cell:>10}" for cell in cells))
    return "\n".join(lines)
