"""A synthetic drive as a campaign on disk."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.authorship import SIMULATED
from tcnav_ros.formats.io.guard import CAREFUL, Guard
from tcnav_ros.formats.recordings.synthetic import SCENARIO, synthetic_campaign
from tcnav_ros.formats.rinex import write_navigation, write_observations
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import GnssEpoch, ImuSample
from tcnav_ros.signals import Carrier
from tcnav_ros.simulation.scenario_file import load_scenario, write_scenario
from tcnav_ros.simulation.sensors import Sensors

_Timed = TypeVar("_Timed", GnssEpoch, ImuSample)
_POS_TITLES = (
    "%  GPST latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) sdun(m) age(s) "
    "ratio vn(m/s) ve(m/s) vu(m/s) sdvn sdve sdvu sdvne sdveu sdvun"
)
_POS_ROW = "%d %.6f %.10f %.10f %.4f %d 12 %.4f %.4f %.4f 0 0 0 0 0" + " %.4f" * 6 + " 0 0 0"
_POS_QUALITY = {Carrier.FIXED: 1, Carrier.FLOAT: 2}
_POS_SINGLE = 5


def write_campaign(
    drive: Sensors, folder: Path, progress: Callable[[float], None] | None = None, guard: Guard = CAREFUL
) -> Path:
    """Write the files, all or none, and return the path of campaign.yaml."""
    scenario, start, raw = drive.scenario, drive.start_time, "gnss" in drive.names

    def watched(stream: Iterable[_Timed], done: float) -> Iterator[_Timed]:
        for count, item in enumerate(stream):
            if progress and count % 256 == 0:
                progress(done + max(item.time - start, 0) / scenario.duration / 2)
            yield item

    if next(drive.gnss_epochs() if raw else drive.fixes(), None) is None:
        raise InputError("the scenario gives no GNSS epoch; check constellations, elevation_mask and outages")
    if "base" in drive.names and next(drive.base_epochs(), None) is None:
        raise InputError("the scenario's base gives no epoch; check base_outages, or set base_rate to 0")
    own = folder / SCENARIO
    repeated = guard.reads(own) and load_scenario(str(own)) == (scenario, drive.seed)
    with synthetic_campaign(folder, _campaign_text(drive), guard, repeated=repeated) as draft:
        if raw:
            write_navigation(draft / "brdc.nav", drive.navigation_data(), comment=drive.note)
            write_observations(draft / "rover.obs", watched(drive.gnss_epochs(), 0.0), comment=drive.note)
        else:
            _write_table(draft / "fixes.pos", f"% {drive.note}\n{_POS_TITLES}", _POS_ROW, _fixes(drive))
        if "second_antenna" in drive.names:
            epochs = (GnssEpoch(each.time, each.signals) for each in drive.second_epochs())
            write_observations(draft / "second.obs", epochs, comment=drive.note)
        if "base" in drive.names:
            position = drive.base_position_ecef
            write_observations(
                draft / "base.obs", drive.base_epochs(), position_ecef=position, comment=drive.note
            )
        samples = ((_tow(time), *accel, *gyro) for time, accel, gyro in watched(drive.imu_samples(), 0.5))
        _write_table(draft / "imu.csv", "time,ax,ay,az,gx,gy,gz", "%.6f" + ",%.6f" * 3 + ",%.8f" * 3, samples)
        header = "gps_week,gps_tow,latitude_deg,longitude_deg,height_m,roll_deg,pitch_deg,heading_deg"
        _write_table(draft / "reference.csv", header, "%d,%.6f,%.10f,%.10f" + ",%.4f" * 4, _reference(drive))
        _write_readings(drive, draft)
        write_scenario(draft / SCENARIO, scenario, drive.seed)
    return folder / "campaign.yaml"


def _write_readings(drive: Sensors, folder: Path) -> None:
    if "wheel" in drive.names and drive.scenario.wheel_turn_scale:
        pairs = zip(drive.wheel_speeds(), drive.wheel_yaw_rates(), strict=True)
        both = ((_tow(time), speed, rate) for (time, speed), (_, rate) in pairs)
        _write_table(folder / "wheel.csv", "time,speed,yaw_rate", "%.6f,%.4f,%.5f", both)
    elif "wheel" in drive.names:
        speeds = ((_tow(time), speed) for time, speed in drive.wheel_speeds())
        _write_table(folder / "wheel.csv", "time,speed", "%.6f,%.4f", speeds)
    if "heading" in drive.names:
        headings = ((_tow(time), *map(math.degrees, angles)) for time, *angles in drive.headings())
        _write_table(folder / "heading.csv", "time,heading_deg,sd_heading_deg", "%.6f,%.4f,%.4f", headings)
    if "odometry" in drive.names:
        poses = ((_tow(time), *position, *quat) for time, position, quat in drive.odometry_poses())
        _write_table(
            folder / "odometry.csv", "time,x,y,z,qx,qy,qz,qw", "%.6f" + ",%.5f" * 3 + ",%.9f" * 4, poses
        )


def _campaign_text(drive: Sensors) -> str:
    scenario = drive.scenario
    second = f"  second_antenna: {{observations: second.obs, offset: {list(scenario.second_offset)}}}"
    lines = [
        SIMULATED,
        f"note: {drive.note}",
        f"platform: {scenario.platform}",
        "gnss:",
        "  observations: rover.obs\n  navigation: [brdc.nav]"
        if "gnss" in drive.names
        else "  fixes: fixes.pos",
        f"  antenna_offset: {list(scenario.antenna_offset)}",
        *([second] if "second_antenna" in drive.names else []),
        "imu: {file: imu.csv, time: gps_tow, axes: FLU, accel_unit: m/s^2, gyro_unit: rad/s}",
    ]
    yaw_rate = ", yaw_rate: true" if scenario.wheel_turn_scale else ""
    optional = {
        "wheel": f"wheel: {{file: wheel.csv, time: gps_tow{yaw_rate}}}",
        "heading": "heading: {file: heading.csv, time: gps_tow}",
        "odometry": "odometry: {file: odometry.csv, time: gps_tow}\n"
        f"settings: {{odometry.offset: {list(scenario.odometry_offset)}}}",
        "base": f"base: {{observations: base.obs, position_ecef: {list(drive.base_position_ecef)}}}",
    }
    lines += [line for name, line in optional.items() if name in drive.names]
    return "\n".join([*lines, "reference: reference.csv", ""])


def _tow(time: float) -> float:
    return time % gpstime.WEEK


def _reference(drive: Sensors) -> Iterator[tuple[float, ...]]:
    for track in drive.reference_blocks():
        assert track.attitude is not None
        place, height = np.degrees(track.geodetic[:, :2]), track.geodetic[:, 2]
        columns = [*np.divmod(track.time, gpstime.WEEK), place, height, np.degrees(track.attitude)]
        yield from map(tuple, np.column_stack(columns).tolist())


def _fixes(drive: Sensors) -> Iterator[tuple[float, ...]]:
    """The values of _POS_ROW, where north comes before east."""
    for fix in drive.fixes():
        assert fix.covariance_enu is not None and fix.velocity_covariance_enu is not None
        assert fix.velocity_enu and fix.carrier
        sigmas, speed_sigmas = np.sqrt([np.diag(fix.covariance_enu), np.diag(fix.velocity_covariance_enu)])
        rest = np.array([sigmas, fix.velocity_enu, speed_sigmas])[:, [1, 0, 2]].ravel()
        place = (*map(math.degrees, fix.geodetic[:2]), fix.geodetic[2])
        yield *gpstime.to_week(fix.time), *place, _POS_QUALITY.get(fix.carrier, _POS_SINGLE), *rest


def _write_table(path: Path, header: str, layout: str, rows: Iterable[tuple[float, ...]]) -> None:
    with open(path, "w", encoding="ascii", newline="") as stream:
        stream.write(header + "\n")
        stream.writelines(map(f"{layout}\n".__mod__, rows))
