"""A campaign for a folder of loose files."""

from __future__ import annotations

import datetime
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.inspection.declaration import as_read
from tcnav_ros.evaluation.inspection.findings import Finding
from tcnav_ros.evaluation.inspection.loose_files import TABLES, LooseFiles, sort_files
from tcnav_ros.evaluation.inspection.receivers import rover_and_base
from tcnav_ros.evaluation.inspection.survey import Progress, Reading, Survey
from tcnav_ros.formats.recordings.base_files import stated_position
from tcnav_ros.formats.recordings.campaign import Campaign
from tcnav_ros.formats.recordings.campaign_recording import start_of
from tcnav_ros.formats.recordings.correction_files import PRODUCT_KINDS
from tcnav_ros.formats.recordings.gnss_files import first_time
from tcnav_ros.formats.recordings.inputs import campaign_of
from tcnav_ros.formats.recordings.kinds import Kind, kind_of
from tcnav_ros.frames import gpstime
from tcnav_ros.settings import Settings

_ROUNDS = 3  # of mending and looking again
_FASTEST_WALK, _FASTEST_CAR = 3.0, 70.0  # m/s
_REFERENCE_NAME = re.compile(r"ref|truth|rtk|ppk", re.IGNORECASE)


@dataclass(frozen=True)
class Draft:
    text: str  # of the campaign
    survey: Survey  # of the recording as the draft declares it


def draft_campaign(
    folder: Path,
    target: Path,
    navigation: Sequence[Path] = (),
    platform: str | None = None,
    progress: Progress | None = None,
) -> Draft:
    """A campaign to be saved as `target`, with every remedy that its own survey finds already applied."""
    files = sort_files(folder, navigation)
    campaign = _first_guess(files, target)
    reading = Reading(campaign, progress)
    settings = Settings({"platform": platform or _platform(reading.track.top_speed())})
    for name, table in campaign.tables.items():
        campaign = campaign.with_tables(
            {name: replace(table, **table.implied_keys(settings["platform"], {}))}
        )
    for _ in range(_ROUNDS):
        if (mended := _mended(campaign, reading.declaration_faults(settings))) == campaign:
            break
        campaign, reading = mended, Reading(mended, progress)
    survey = reading.survey(settings)
    if (mended := _mended(campaign, survey.findings)) != campaign:
        campaign, survey = mended, Reading(mended, progress).survey(settings)
    lines = _lines(campaign, settings["platform"], files)
    return Draft("".join(f"{line}\n" for line in lines), survey)


def _first_guess(files: LooseFiles, target: Path) -> Campaign:
    rover, base = rover_and_base(files)
    fixes = None
    if not rover:
        fixes = max(files.fixes, key=lambda path: path.stat().st_size)
        files.left_out.pop(fixes, None)  # fixes need no height, as a reference does
        files.tables["reference"] = [each for each in files.tables.get("reference", []) if each != fixes]
    campaign = Campaign(
        target,
        observations=tuple(rover),
        navigation=tuple(files.navigation) if rover else (),
        base_observations=tuple(base),
        base_is_averaged=bool(base) and stated_position(base[0]) is None,
        reference=_choose(files, "reference"),
        fixes=fixes,
        date=_date(files, rover),
        corrections=_corrections(files, rover),
        antennas=_antennas(files, rover),
    )
    near = start_of(campaign)
    tables = {
        role: _completed(kind(path), near) for role, kind in TABLES.items() if (path := _choose(files, role))
    }
    if rover and files.observations[rover[0]] is Kind.ANDROID:
        tables.setdefault("imu", getattr(campaign_of(rover[0]), "imu", None))
    return campaign.with_tables(tables)


def _date(files: LooseFiles, rover: Sequence[Path]) -> datetime.date | None:
    """RTCM has no week, and the file that gave it may be left out."""
    if not rover or files.observations[rover[0]] is not Kind.RTCM:
        return None
    return gpstime.to_calendar(first_time(rover[0], files.context)).date()


def _corrections(files: LooseFiles, rover: Sequence[Path]) -> tuple[Path, ...]:
    kinds = {path: kind_of(path) for path in files.corrections}
    if not rover:
        files.left_out.update(dict.fromkeys(kinds, "corrections are of no use to finished fixes"))
    elif Kind.SP3 not in kinds.values():
        products = [path for path, kind in kinds.items() if kind in PRODUCT_KINDS]
        files.left_out.update(dict.fromkeys(products, "it needs the SP3 orbits that go with it"))
    return tuple(path for path in kinds if path not in files.left_out)


def _antennas(files: LooseFiles, rover: Sequence[Path]) -> Path | None:
    chosen = max(files.antennas, key=lambda path: path.stat().st_size, default=None) if rover else None
    reason = "a larger ANTEX file is used" if rover else "antenna models are of no use to finished fixes"
    files.left_out.update({path: reason for path in files.antennas if path != chosen})
    return chosen


def _choose(files: LooseFiles, role: str) -> Path | None:
    def preference(path: Path) -> tuple[bool, int]:
        return role == "reference" and bool(_REFERENCE_NAME.search(path.name)), path.stat().st_size

    paths = files.tables.get(role, [])
    chosen = max(paths, key=preference, default=None)
    files.left_out.update({path: f"it too could be the {role}" for path in paths if path != chosen})
    return chosen


def _completed(table: Any, near: float) -> Any:
    try:
        return as_read(table, near)
    except InputError:  # the survey will say why
        return table


def _platform(top_speed: float) -> str:
    if not 0 < top_speed < _FASTEST_CAR:
        return "generic"
    return "handheld" if top_speed < _FASTEST_WALK else "car"


def _mended(campaign: Campaign, findings: Sequence[Finding]) -> Campaign:
    for finding in findings:
        changes: dict[str, Any] = {key: value for key, value in finding.changes.items() if key != "file"}
        if finding.section == "reference":
            campaign = replace(campaign, reference_options=changes)
        elif changes:
            table = replace(campaign.tables[finding.section], **changes)
            campaign = campaign.with_tables({finding.section: table})
    return campaign


def _lines(campaign: Campaign, platform: str, files: LooseFiles) -> Iterator[str]:
    def named(*paths: Path) -> list[str]:
        return [os.path.relpath(path.absolute(), campaign.path.parent.absolute()) for path in paths]

    yield "# Drafted by tcnav check from the files' contents. Read it over before you rely on it."
    yield f"platform: {platform}  # car, differential, air, marine, handheld or generic; speed may not tell"
    yield "gnss:"
    if campaign.fixes:
        yield f"  fixes: {_inline(*named(campaign.fixes))}"
    else:
        yield f"  observations: {_inline(named(*campaign.observations))}"
    if campaign.date:
        yield f"  date: {campaign.date}"
    if campaign.navigation:
        yield f"  navigation: {_inline(named(*campaign.navigation))}"
    if campaign.corrections:
        yield f"  corrections: {_inline(named(*campaign.corrections))}"
    if campaign.antennas:
        yield f"  antennas: {_inline(*named(campaign.antennas))}"
    if campaign.imu:
        yield "  antenna_offset: [0, 0, 0]  # measure it: m from the IMU, forward-left-up"
    for section, table in campaign.tables.items():
        yield f"{section}:\n  file: {_inline(*named(table.path))}"
        if remark := files.remarks.get(table.path):
            yield f"  # Check this file: {remark}"
        plain = vars(TABLES[section](table.path))
        yield from (
            f"  {key}: {_inline(value)}"
            for key, value in vars(table).items()
            if key == "axes" or value != plain[key]
        )
    if campaign.base_observations:
        yield f"base:\n  observations: {_inline(named(*campaign.base_observations))}"
        if campaign.base_is_averaged:
            yield "  position: average  # its file states none; this may be metres out, so survey it"
        else:
            yield "  # position_ecef: [x, y, z]  # the surveyed position; the file's header may be metres out"
    if campaign.reference:
        yield f"reference:  # for scoring alone\n  file: {_inline(*named(campaign.reference))}"
        yield from (f"  {key}: {_inline(value)}" for key, value in campaign.reference_options.items())
    for path, reason in sorted(files.left_out.items()):
        comment = f"# Left out: {named(path)[0]}: {reason}"
        yield "".join(letter if letter.isprintable() else " " for letter in comment)


def _inline(value: object) -> str:
    """A value on one line. Text is quoted unless it is plainly a word."""
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {_inline(each)}' for key, each in value.items())}}}"
    plain = not isinstance(value, str) or re.fullmatch(r"[A-Za-z][\w./^-]*", value)
    style = None if plain else '"'
    return yaml.safe_dump(
        [value], default_flow_style=True, default_style=style, allow_unicode=True, width=1 << 30
    )[1:-2]
