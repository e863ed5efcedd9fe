"""Whatever a user gives as INPUT, opened as a recording."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings import gnss_files
from tcnav_ros.formats.recordings.campaign import PHONE_AXES, Campaign, campaign_file, read_campaign
from tcnav_ros.formats.recordings.campaign_recording import campaign_recording
from tcnav_ros.formats.recordings.kinds import Kind, kind_of
from tcnav_ros.formats.recordings.recording import Recording
from tcnav_ros.formats.tables import ImuTable
from tcnav_ros.measurements import Measurement

_BAG_ENDINGS = (".mcap", ".db3", ".bag", ".zstd")


def open_recording(
    path: str | Path,
    *,
    topics: Mapping[str, str] | None = None,
    navigation: Sequence[str | Path] = (),
    vehicle: Mapping[str, Any] | None = None,
    strict: bool = True,
) -> Recording:
    """A campaign.yaml or its folder, a bag, or a UBX, SBF, RTCM 3, GnssLogger or RINEX observation file.

    `navigation` adds files of ephemerides. `topics` and `vehicle` are for bags: see `open_bag`. Reading
    raises InputError if there is no ephemeris for the day, or a sensor does not overlap the observations
    in time; if not `strict`, it warns of these and reads on.
    """
    path, further = Path(os.path.expanduser(path)), tuple(map(Path, navigation))
    for file in further:
        gnss_files.require_kind(file, gnss_files.NAVIGATION_KINDS)
    campaign = campaign_of(path)
    if campaign is None:
        return _bag_recording(path, topics, further, vehicle)
    if topics:
        raise InputError(f"{path}: a topic was given, but this is not a bag")
    return campaign_recording(replace(campaign, navigation=campaign.navigation + further), strict=strict)


def input_files(path: str | Path) -> list[Path]:
    """Every file that `open_recording` reads for this input."""
    path = Path(os.path.expanduser(path))
    campaign = campaign_of(path)
    if campaign is None:
        from tcnav_ros.formats.bags.storage import files_of

        return files_of(path, ReadLog())
    # A reference may be a bag's folder.
    listed = (sorted(each.iterdir()) if each.is_dir() else [each] for each in campaign.files)
    return [file for file in chain.from_iterable(listed) if file.is_file()]


def campaign_of(path: Path) -> Campaign | None:
    """The campaign that an input is, or that a log alone amounts to. None for a bag."""
    if os.path.isdir(path):
        if file := campaign_file(path):
            return read_campaign(file)
        if any(name.lower().endswith(_BAG_ENDINGS) or name == "metadata.yaml" for name in os.listdir(path)):
            return None
        raise InputError(
            f"{path}: this folder holds no campaign.yaml and no bag; `tcnav check` on it drafts a campaign"
        )
    kind = kind_of(path)
    if kind is Kind.BAG or (kind is Kind.BINARY and path.name.lower().endswith(_BAG_ENDINGS)):
        return None
    if kind is Kind.ANDROID:
        from tcnav_ros.formats.android import has_imu

        return Campaign(path, (path,), imu=ImuTable(path, axes=PHONE_AXES) if has_imu(path) else None)
    if kind in gnss_files.OBSERVATION_KINDS:
        return Campaign(path, (path,))
    if kind is Kind.TEXT or path.suffix.lower() in (".yaml", ".yml"):
        return read_campaign(path)
    raise InputError(
        f"{path}: this is {kind.value}; give a campaign.yaml, a bag, or a UBX, SBF, RTCM 3, GnssLogger or "
        "RINEX observation file"
    )


def _bag_recording(
    path: Path,
    topics: Mapping[str, str] | None,
    navigation: Sequence[Path],
    vehicle: Mapping[str, Any] | None,
) -> Recording:
    from tcnav_ros.formats.bags import open_bag  # rosbags is slow to import

    bag = open_bag(path, topics, vehicle)

    def measurements(log: ReadLog) -> Iterator[Measurement]:
        return chain(gnss_files.navigation_data(navigation, log), bag.measurements(log))

    return replace(bag, measurements=measurements) if navigation else bag
