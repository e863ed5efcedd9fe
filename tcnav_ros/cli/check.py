"""`tcnav check`: what a recording holds, and what looks wrong with it."""

from __future__ import annotations

import argparse
import json
import os
import stat
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tcnav_ros.cli import options
from tcnav_ros.cli.progress import progress
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.atomic import atomic_write
from tcnav_ros.formats.recordings.campaign import campaign_file
from tcnav_ros.formats.recordings.inputs import campaign_of, open_recording
from tcnav_ros.settings import Settings
from tcnav_ros.solution import Level

if TYPE_CHECKING:
    from tcnav_ros.evaluation.inspection.survey import Progress, Survey


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="INPUT", help="whatever `tcnav run` takes, or a folder of loose files")
    add("--json", action="store_true", help="print JSON in place of text")
    add("--out", type=Path, metavar="FILE", help="where a drafted campaign goes; default: into the folder")
    add("--no-write", action="store_true", help="only print a drafted campaign")
    options.add_force(parser)
    add("--config", type=Path, action="append", default=[], metavar="FILE", help="as for `tcnav run`")
    add("--set", nargs="+", action="extend", default=[], metavar="KEY=VALUE", help="as for `tcnav run`")
    add("--topic", action="append", default=[], metavar="ROLE=NAME", help="as for `tcnav run`")
    add("--navigation", type=Path, action="append", default=[], metavar="FILE", help="as for `tcnav run`")


def run(args: argparse.Namespace) -> int:
    # These are slow to import, which --help and a mistyped flag need not wait for.
    from tcnav_ros.evaluation.inspection import wording
    from tcnav_ros.evaluation.inspection.draft import draft_campaign

    path = Path(os.path.expanduser(args.input))
    settings = Settings(options.config_settings(args), options.set_settings(args)).given
    draft: dict[str, Any] | None = None
    with progress(path.name) as show:
        if _holds_loose_files(path):
            target = _draft_target(path, args)
            drafted = draft_campaign(path, target, args.navigation, settings.get("platform"), show)
            survey, draft = drafted.survey, {"text": drafted.text, "written": None}
            if not args.no_write and (args.out or _is_writable(path)):
                with atomic_write(target) as stream:
                    stream.write(drafted.text)
                draft["written"] = str(target)
        elif args.out:
            raise InputError(f"{path}: --out is for a folder of loose files, and this is not one")
        else:
            survey = _survey(path, args, settings, show)
    if args.json:
        print(json.dumps({**wording.as_json(survey), "draft": draft}, indent=2))
    else:
        if draft:
            written = f"Wrote {draft['written']}" if draft["written"] else f"Save this as {target}"
            print(f"{written}:\n\n{draft['text']}")
        print(wording.as_text(survey))
    if survey.level == Level.ERROR:
        raise InputError(f"{path}: {survey.findings[0]}")
    return 0


def _survey(path: Path, args: argparse.Namespace, settings: dict[str, Any], show: Progress) -> Survey:
    from tcnav_ros.evaluation.inspection.survey import survey

    topics, vehicle = options.topics(args), options.vehicle(args, path)
    recording = open_recording(path, topics=topics, navigation=args.navigation, vehicle=vehicle)
    campaign = campaign_of(path)
    if campaign is None:
        return survey(recording, settings, show)
    return survey(replace(campaign, navigation=(*campaign.navigation, *args.navigation)), settings, show)


def _holds_loose_files(path: Path) -> bool:
    if not path.is_dir() or campaign_file(path):
        return False
    try:
        campaign_of(path)
    except InputError:  # nor is it a bag
        return True
    return False


def _draft_target(folder: Path, args: argparse.Namespace) -> Path:
    from tcnav_ros.evaluation.inspection.loose_files import files_in

    target: Path = args.out or folder
    target = target / "campaign.yaml" if target.is_dir() else target
    if not args.no_write:  # a draft is there to be edited, so an earlier one counts as the user's
        options.guard(args, *files_in(folder)).check(target)
    return target


def _is_writable(folder: Path) -> bool:
    """A folder that was made read-only is left alone, even by root."""
    return os.access(folder, os.W_OK) and bool(
        folder.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH)
    )
