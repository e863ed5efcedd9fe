"""A campaign's files as one stream of measurements."""

from __future__ import annotations

import filecmp
from collections.abc import Iterable, Iterator
from itertools import chain, product, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings import gnss_files
from tcnav_ros.formats.recordings.antenna_models import AntennaModels, antenna_models
from tcnav_ros.formats.recordings.base_files import base_epochs, own_epochs
from tcnav_ros.formats.recordings.base_site import BaseSetup, antenna_position, averaged_position
from tcnav_ros.formats.recordings.campaign import Campaign
from tcnav_ros.formats.recordings.correction_files import CorrectionFiles
from tcnav_ros.formats.recordings.coverage import EphemerisHours, disjoint
from tcnav_ros.formats.recordings.gnss_files import NAVIGATION_KINDS, OBSERVATION_KINDS, aside, require_kind
from tcnav_ros.formats.recordings.kinds import Kind, kind_of
from tcnav_ros.formats.recordings.merging import SampleStream, Stream, merged_blocks
from tcnav_ros.formats.recordings.recording import Recording, Track
from tcnav_ros.formats.recordings.sample_runs import Arrival, ReadInRuns, in_runs, singly
from tcnav_ros.formats.recordings.sites import Site, base_site, rover_site
from tcnav_ros.formats.rtcm.context import Context
from tcnav_ros.formats.sensors import SENSOR_FORMATS
from tcnav_ros.formats.tables.sensors import read_imu_runs
from tcnav_ros.formats.trajectories.fixes import position_fixes
from tcnav_ros.formats.trajectories.tracks import read_track
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import BaseEpoch, Measurement, SecondEpoch

_SAMPLES, _EPOCHS = 1024, 64  # read at a time
_BASE_MARGIN = 60.0  # s; a base station's file may cover a whole day around a short drive
_RAW = (Kind.OBSERVATION, Kind.NAVIGATION)
_NO_TABLE = (
    *NAVIGATION_KINDS,
    Kind.OBSERVATION,
    Kind.OTHER_RINEX,
    Kind.CLOCK,
    Kind.BAG,
    Kind.WEB_PAGE,
    Kind.POINTER,
)


class _Setup(NamedTuple):
    """The antennas of a campaign. They are worked out once, however often it is read."""

    rover: Site
    base_position_ecef: Triple | None  # of the antenna; None leaves it to the base's files
    models: AntennaModels
    corrections: CorrectionFiles
    warnings: list[str]


def campaign_recording(campaign: Campaign, *, strict: bool = True) -> Recording:
    """Raises InputError at once for a file that is empty or of the wrong kind."""
    for path in _receivers_files(campaign):
        require_kind(path, OBSERVATION_KINDS)
    _refuse_rover_as_base(campaign)
    for path in campaign.second_observations:
        if any(map(path.samefile, campaign.observations)):
            raise InputError(f"{path}: one file cannot be both gnss.observations and the second antenna's")
    for path in campaign.navigation:
        require_kind(path, NAVIGATION_KINDS)
    if campaign.fixes and campaign.fixes.is_file() and (kind := kind_of(campaign.fixes)) in _RAW:
        raise InputError(f"{campaign.fixes}: this is {kind.value}, and gnss.fixes takes finished positions")
    for table in campaign.tables.values():
        if (kind := kind_of(table.path)) in _NO_TABLE:
            raise InputError(f"{table.path}: this is {kind.value}, and a table is needed here")
    context = _rtcm_context(campaign)
    setup = _setup(campaign, context)
    present = {
        "gnss": campaign.observations,
        "fix": campaign.fixes,
        **campaign.tables,
        "second_antenna": campaign.second_observations,
        "base": campaign.base_observations,
        "corrections": setup.corrections.streams,
    }
    settings = dict(campaign.settings)
    if setup.models.vertical_sigma:
        settings.setdefault("gnss.phase_centre_sigma", round(setup.models.vertical_sigma, 3))
    return Recording(
        path=campaign.path,
        measurements=ReadInRuns(
            lambda log: chain.from_iterable(_blocks(campaign, setup, context, log, strict))
        ),
        sensors=frozenset(name for name, given in present.items() if given),
        settings=settings,
        reference=lambda: _reference(campaign),
        note=campaign.note,
        events=campaign.events,
        antenna_height=setup.rover.antenna_enu[2] if setup.rover.is_header else 0.0,
    )


def start_of(campaign: Campaign) -> float:
    """The GPS time of the first epoch or fix."""
    if campaign.fixes:
        return float(_fixes(campaign, ReadLog()).time[0])
    context = _rtcm_context(campaign)
    return min(gnss_files.first_time(path, context) for path in campaign.observations)


def _refuse_rover_as_base(campaign: Campaign) -> None:
    """A receiver differenced with itself is always fixed, and always at the base's position."""
    for rover, base in product(campaign.observations, campaign.base_observations):
        if filecmp.cmp(rover, base, shallow=False):
            raise InputError(
                f"{campaign.path}: the base's observations ({base.name}) are the same as the rover's "
                f"({rover.name}). Give base.observations the file of another receiver, or leave `base` out"
            )


def _setup(campaign: Campaign, context: Context | None) -> _Setup:
    log, position, base_type = ReadLog(), None, None
    rover = rover_site(campaign.observations[0]) if campaign.observations else Site()
    if campaign.base_observations:
        path, height = campaign.base_observations[0], campaign.base_antenna_height
        site = base_site(path)
        base_type = campaign.base_antenna_type or site.antenna_type
        if campaign.base_is_averaged:
            navigation = gnss_files.navigation_data(_navigation(campaign), ReadLog(), context)
            epochs = own_epochs(campaign.base_observations, context or Context(start_of(campaign)))
            height = site.antenna_enu[2] if height is None else height
            position = averaged_position(navigation, epochs, height, path, log)
        else:
            given = BaseSetup(campaign.base_position_ecef, campaign.base_marker, height)
            position = antenna_position(given, site, path, log)
    models = antenna_models(campaign.antennas, campaign.antenna_type or rover.antenna_type, base_type, log)
    corrections = CorrectionFiles(campaign.corrections, campaign.observations)
    return _Setup(rover, position, models, corrections, log.warnings)


def _receivers_files(campaign: Campaign) -> list[Path]:
    return [*campaign.observations, *campaign.second_observations, *campaign.base_observations]


def _navigation(campaign: Campaign) -> list[Path]:
    logs = gnss_files.with_navigation([*_receivers_files(campaign), *campaign.corrections])
    return list(dict.fromkeys([*campaign.navigation, *logs]))


def _rtcm_context(campaign: Campaign) -> Context | None:
    if not campaign.observations:
        return None
    return gnss_files.rtcm_context(campaign.observations, _navigation(campaign), campaign.date)


def sensor_measurements(campaign: Campaign, name: str, near: float, log: ReadLog) -> Iterator[Measurement]:
    """What the table of one of `campaign.tables` holds. `near` is the first GNSS time."""
    return singly(_arrivals(campaign, name, near, log))


def _arrivals(campaign: Campaign, name: str, near: float, log: ReadLog) -> Iterator[Any]:
    if name in campaign.sensors:
        return SENSOR_FORMATS[name].read_table(campaign.sensors[name], near, log)
    assert campaign.imu
    if kind_of(campaign.imu.path) is Kind.ANDROID:
        from tcnav_ros.formats.android import read_android_imu

        return in_runs(read_android_imu(campaign.imu, log))
    return read_imu_runs(campaign.imu, near, log)


def _reference(campaign: Campaign) -> Track | None:
    if campaign.reference is None:
        return None
    return read_track(campaign.reference, near=start_of(campaign), **campaign.reference_options)


def _fixes(campaign: Campaign, log: ReadLog) -> Track:
    assert campaign.fixes
    noon = gpstime.from_calendar(*campaign.date.timetuple()[:3], 12) if campaign.date else None
    return read_track(campaign.fixes, near=noon, log=log, as_fixes=True, **campaign.fixes_options)


def _with_progress(track: Track, log: ReadLog) -> Iterator[Measurement]:
    for count, fix in enumerate(position_fixes(track), start=1):
        log.fraction = count / len(track.time)
        yield fix


def _blocks(
    campaign: Campaign, setup: _Setup, context: Context | None, log: ReadLog, strict: bool
) -> Iterator[Iterable[Arrival]]:
    for warning in setup.warnings:
        log.warn(warning)
    navigation = _navigation(campaign)
    if campaign.fixes:
        gnss = Stream(_with_progress(_fixes(campaign, log), log), _EPOCHS)
    else:
        gnss = Stream(gnss_files.epochs(campaign.observations, log, context=context), _EPOCHS)
    gnss.read_on()
    hours = EphemerisHours()
    yield hours.noting(gnss_files.navigation_data(navigation, log, context))
    if setup.models.antennas:
        yield [setup.models.antennas]
    yield setup.corrections.products(aside(log))
    messages = setup.corrections.messages(gnss.first, aside(log))
    ssr = Stream(takewhile(lambda each: not gnss.ended or each.time <= gnss.last, messages), _EPOCHS)
    sensors = list(_sensors(campaign, setup, context, gnss, aside(log)))
    streams = [stream for _, stream, _ in sensors]
    tables, receivers = streams[: len(campaign.tables)], streams[len(campaign.tables) :]
    imu = next((each for each in tables if isinstance(each, SampleStream)), None)
    # At one instant the other receivers come first and the IMU last, so that its solution has all the rest.
    for block in merged_blocks([*receivers, gnss, ssr, *(each for each in tables if each is not imu)], imu):
        faults = [
            f"{path}: it does not overlap the GNSS observations in time: {how}{advice}"
            for path, stream, advice in sensors
            if (how := disjoint(stream, gnss))
        ]
        if campaign.observations and (lack := hours.lack(gnss)):
            faults.append(
                f"{', '.join(map(str, navigation or [campaign.path]))}: {lack}. Give a RINEX navigation file "
                "of that day as gnss.navigation in the campaign, or with --navigation"
            )
        for fault in faults:
            if strict:
                raise InputError(fault)
            log.warn(fault)
        yield block
    setup.corrections.name_strangers(gnss.first, gnss.last, log)


def _sensors(
    campaign: Campaign, setup: _Setup, context: Context | None, gnss: Stream, log: ReadLog
) -> Iterator[tuple[Path, Stream, str]]:
    """Each sensor's file, its stream, and what to try if it does not overlap the observations."""
    advice = (
        ". If it is of the same drive, check its `time` in the campaign. For a clock that counts from "
        "power-on, `tcnav check` finds the `time_offset`"
    )
    for name, table in sorted(campaign.tables.items(), key=lambda each: each[0] == "imu"):
        kind = SampleStream if name == "imu" else Stream
        yield table.path, kind(_arrivals(campaign, name, gnss.first, log), _SAMPLES), advice
    if campaign.second_observations:
        yield campaign.second_observations[0], Stream(_second_epochs(campaign, context, log), _EPOCHS), ""
    if campaign.base_observations:
        epochs = _base_epochs(campaign, setup.base_position_ecef, context, gnss, log)
        yield campaign.base_observations[0], Stream(epochs, _EPOCHS), ""


def _second_epochs(campaign: Campaign, context: Context | None, log: ReadLog) -> Iterator[SecondEpoch]:
    for epoch in gnss_files.epochs(campaign.second_observations, log, context=context):
        yield SecondEpoch(epoch.time, epoch.signals)


def _base_epochs(
    campaign: Campaign, position_ecef: Triple | None, context: Context | None, gnss: Stream, log: ReadLog
) -> Iterator[BaseEpoch]:
    start = gnss.first - _BASE_MARGIN
    epochs = base_epochs(campaign.base_observations, log, start, context, position_ecef)
    return takewhile(lambda each: not gnss.ended or each.time < gnss.last + _BASE_MARGIN, epochs)
