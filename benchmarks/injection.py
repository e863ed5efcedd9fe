"""Faults to put into a sound drive. Each kind is a function of a drive, a start time and a size."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.cases import Drive
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, ImuSample, Measurement, PositionFix, WheelSpeed
from tcnav_ros.signals import BAND_FREQUENCY

Injector = Callable[[Drive, float, Any], list[Measurement]]
_HOST, _LATENCY = 37.0, 0.08  # s: a host's clock less GPS time, and how late epochs arrive


class Kind(NamedTuple):
    inject: Injector
    sizes: Sequence[Any]
    codes: tuple[str, ...]  # the faults that name it
    needs: str = "gnss"  # or wheel, base, rtk, fixes


def _changed(
    drive: Drive, start: float, kind: type, change: Callable[[Any], Any], lasts: float = math.inf
) -> list[Any]:
    """`change` gives each such measurement anew, or None to drop it."""
    found = (
        change(e) if isinstance(e, kind) and 0 <= e.time - start < lasts else e for e in drive.measurements
    )
    return [each for each in found if each is not None]


def _signals(drive: Drive, start: float, change: Callable[[Array, float], object]) -> list[Measurement]:
    """`change` edits an epoch's signals in place, given the seconds since the start."""

    def edit(epoch: GnssEpoch) -> GnssEpoch:
        signals = epoch.signals.copy()
        change(signals, epoch.time - start)
        return replace(epoch, signals=signals)

    return _changed(drive, start, GnssEpoch, edit)


def _imu(
    drive: Drive, start: float, change: Callable[[Array], Array], lasts: float = math.inf
) -> list[Measurement]:
    """`change` takes and gives the six readings, force first."""

    def edit(sample: ImuSample) -> ImuSample:
        values = change(np.array([*sample.accel, *sample.gyro])).tolist()
        return ImuSample(sample.time, tuple(values[:3]), tuple(values[3:]))

    return _changed(drive, start, ImuSample, edit, lasts)


def _first(drive: Drive, start: float, kind: type) -> Any:
    return next(each for each in drive.measurements if isinstance(each, kind) and each.time >= start)


def satellite(drive: Drive, start: float, size: tuple[int, float, float]) -> list[Measurement]:
    """The clock of the n-th strongest satellite is wrong, by metres and by metres a second."""
    rank, bias, rate = size
    strength = Counter[tuple[int, int]]()
    for epoch in (e for e in drive.measurements[::7] if isinstance(e, GnssEpoch) and e.time >= start):
        for system, prn, cn0 in {
            row[:2]: row for row in epoch.signals[["constellation", "prn", "cn0"]].tolist()
        }.values():
            strength[system, prn] += cn0 > 38 and system in (0, 3)
    (system, prn), _ = strength.most_common()[rank]

    def change(signals: Array, since: float) -> None:
        rows = (signals["constellation"] == system) & (signals["prn"] == prn)
        cycles = BAND_FREQUENCY[system, signals["band"][rows]] / geodesy.SPEED_OF_LIGHT
        signals["pseudorange"][rows] += bias + rate * since
        signals["phase"][rows] += (bias + rate * since) * cycles
        signals["doppler"][rows] -= rate * cycles

    return _signals(drive, start, change)


def doppler(drive: Drive, start: float, factor: float) -> list[Measurement]:
    return _signals(
        drive, start, lambda signals, _: np.multiply(signals["doppler"], factor, out=signals["doppler"])
    )


def band_offset(drive: Drive, start: float, metres: float) -> list[Measurement]:
    """Of the second bands; with one band, of every constellation but the first."""

    def change(signals: Array, _: float) -> None:
        rows = BAND_FREQUENCY[signals["constellation"], signals["band"]] < 1.5e9
        signals["pseudorange"][rows if rows.any() else signals["constellation"] > 0] += metres

    return _signals(drive, start, change)


def time_tags(drive: Drive, start: float, seconds: float) -> list[Measurement]:
    """The messages keep their true stamps, as at the node."""
    return _changed(
        drive, start, GnssEpoch, lambda each: replace(each, time=each.time + seconds, stamp=each.time)
    )


def frozen_receiver(drive: Drive, start: float, lasts: float) -> list[Measurement]:
    signals = _first(drive, start, GnssEpoch).signals
    return _changed(drive, start, GnssEpoch, lambda each: replace(each, signals=signals), lasts)


def _on_host(measurements: Sequence[Measurement]) -> list[Any]:
    def stamped(each: Any) -> Any:
        if isinstance(each, GnssEpoch):
            return replace(each, stamp=each.time + _LATENCY + _HOST)
        return each._replace(time=each.time + _HOST) if isinstance(each, ImuSample | WheelSpeed) else each

    def arrival(each: Any) -> float:
        return getattr(each, "time", -math.inf) + _LATENCY * isinstance(each, GnssEpoch)

    return [stamped(each) for each in sorted(measurements, key=arrival)]


def pause(drive: Drive, start: float, lasts: float) -> list[Measurement]:
    """Of both sensors, on a host's clock, as in a USB reset."""
    return _on_host([e for e in drive.measurements if not 0 <= getattr(e, "time", 0.0) - start < lasts])


def imu_clock_step(drive: Drive, start: float, seconds: float) -> list[Measurement]:
    hosted = drive._replace(measurements=_on_host(drive.measurements))
    return _changed(hosted, start + _HOST, ImuSample, lambda each: each._replace(time=each.time + seconds))


def imu_spike(drive: Drive, start: float, size: tuple[int, float]) -> list[Measurement]:
    sample = _first(drive, start, ImuSample)
    return _imu(drive, sample.time, lambda values: values + size[1] * np.eye(6)[size[0]], 1e-4)


def imu_stuck(drive: Drive, start: float, axes: tuple[int, ...]) -> list[Measurement]:
    sample = _first(drive, start, ImuSample)
    held = np.array([*sample.accel, *sample.gyro])
    return _imu(drive, start, lambda values: np.where(np.isin(np.arange(6), axes), held, values), 60.0)


def imu_saturated(drive: Drive, start: float, rate: float) -> list[Measurement]:
    limit = np.array([np.inf] * 3 + [rate] * 3)
    return _imu(drive, start, lambda values: np.clip(values, -limit, limit))


def imu_dead_band(drive: Drive, start: float, rate: float) -> list[Measurement]:
    limit = np.array([0.0] * 3 + [rate] * 3)
    return _imu(drive, start, lambda values: values * (np.abs(values) >= limit))


def imu_bias(drive: Drive, start: float, size: tuple[int, float]) -> list[Measurement]:
    return _imu(drive, start, lambda values: values + size[1] * np.eye(6)[size[0]])


def imu_yaw(drive: Drive, start: float, degrees: float) -> list[Measurement]:
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    turn = np.kron(np.eye(2), [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    return _imu(drive, start, lambda values: turn @ values)


def imu_bursts(drive: Drive, start: float, period: float) -> list[Measurement]:
    bunched = _changed(
        drive, start, ImuSample, lambda e: e._replace(time=math.ceil(e.time / period - 1e-4) * period)
    )
    return sorted(bunched, key=lambda each: getattr(each, "time", -math.inf))


def imu_gap(drive: Drive, start: float, lasts: float) -> list[Measurement]:
    return _changed(drive, start, ImuSample, lambda _: None, lasts)


def wheel(drive: Drive, start: float, factor: float) -> list[Measurement]:
    return _changed(drive, start, WheelSpeed, lambda each: each._replace(speed=each.speed * factor))


def base_moves(drive: Drive, start: float, metres: float) -> list[Measurement]:
    """Its stated position is wrong from then on."""

    def move(each: BaseEpoch) -> BaseEpoch:
        x, y, z = each.position_ecef or drive.settings["base.position_ecef"]
        east = metres / math.hypot(x, y)
        return replace(each, position_ecef=(x - y * east, y + x * east, z))

    return _changed(drive, start, BaseEpoch, move)


def base_silent(drive: Drive, start: float, lasts: float) -> list[Measurement]:
    return _changed(drive, start, BaseEpoch, lambda _: None, lasts)


def with_fixes(drive: Drive) -> Drive:
    """A hybrid drive: its reference with 0.5 m of noise, once a second, in place of raw GNSS."""
    track, random = drive.reference, np.random.default_rng(0)
    rows = np.flatnonzero(np.diff(np.floor(track.time), prepend=0))
    places = geodesy.to_geodetic(
        geodesy.to_ecef(track.geodetic[rows]) + random.normal(0, 0.5, (len(rows), 3))
    )
    fixes = [
        PositionFix(t, tuple(p), np.eye(3))
        for t, p in zip(track.time[rows].tolist(), places.tolist(), strict=True)
    ]
    samples = [each for each in drive.measurements if isinstance(each, ImuSample)]
    timed: list[Any] = [*samples, *(each for each in fixes if each.time <= samples[-1].time)]
    return drive._replace(measurements=sorted(timed, key=lambda each: each.time), settings={})


def fix_frozen(drive: Drive, start: float, lasts: float) -> list[Measurement]:
    place = _first(drive, start, PositionFix).geodetic
    return _changed(drive, start, PositionFix, lambda each: replace(each, geodetic=place), lasts)


def fix_null(drive: Drive, start: float, lasts: float) -> list[Measurement]:
    return _changed(drive, start, PositionFix, lambda each: PositionFix(each.time, (0.0, 0.0, 0.0)), lasts)


def fix_covariance(drive: Drive, start: float, sigma: float) -> list[Measurement]:
    return _changed(
        drive, start, PositionFix, lambda each: replace(each, covariance_enu=sigma**2 * np.eye(3))
    )


_IMU_BLAMED = ("imu_stepped", "imu_distrusted", "restarts")
KINDS = {
    "Satellite short": Kind(
        satellite, [(0, -30, 0), (1, -300, 0), (2, -30, 0), (3, -15, 0)], ("satellite_fault",)
    ),
    "Satellite long": Kind(satellite, [(1, 30, 0), (0, 300, 0), (2, 30, 0)], ("satellite_fault",)),
    "Satellite ramp": Kind(
        satellite, [(0, 0, -0.2), (1, 0, 0.3), (2, 0, -1), (3, 0, 2)], ("satellite_fault",)
    ),
    "Doppler reversed, zero, in m/s or absent": Kind(
        doppler,
        [-1, 0, -0.19, math.nan],
        ("doppler_reversed", "doppler_zero", "doppler_wrong", "doppler_absent"),
    ),
    "Band offset": Kind(band_offset, [-2350, 150, 3e5], ("band_offset",)),
    "Time tags": Kind(time_tags, [-18, 1, -14], ("gnss_time_tags",)),
    "Receiver frozen": Kind(frozen_receiver, [15, 4], ("gnss_frozen",)),
    "Both sensors pause": Kind(pause, [3, 8], ("imu_gaps",)),
    "IMU clock steps": Kind(imu_clock_step, [-0.5, -20, 3], ("clock_steps", "time_restarts")),
    "IMU spike": Kind(imu_spike, [(5, -35.7), (0, 150)], ("imu_spikes",)),
    "IMU stuck": Kind(imu_stuck, [tuple(range(6)), (5,), (0,)], ("imu_stuck",)),
    "IMU saturated": Kind(imu_saturated, [0.1, 0.15], ("imu_saturated",)),
    "IMU dead band": Kind(imu_dead_band, [0.02, 0.05], ("imu_dead_band",)),
    "IMU bias": Kind(
        imu_bias, [(5, 0.05), (3, 0.2), (0, 2.0)], ("imu_gyro_bias", "imu_accel_bias", *_IMU_BLAMED)
    ),
    "IMU turned": Kind(imu_yaw, [90, 180, -40], ("imu_turned", *_IMU_BLAMED)),
    "IMU bursts": Kind(imu_bursts, [0.1, 0.2], ("imu_bursts",)),
    "IMU gap": Kind(imu_gap, [5, 20], ("imu_gaps",)),
    "RTK: IMU bias": Kind(
        imu_bias, [(5, 0.05), (3, 0.02), (0, 0.5)], ("imu_gyro_bias", "imu_accel_bias", *_IMU_BLAMED), "rtk"
    ),
    "RTK: IMU turned": Kind(imu_yaw, [90, 180, -40], ("imu_turned", *_IMU_BLAMED), "rtk"),
    "Wheel stuck, reversed or in km/h": Kind(
        wheel, [0, -1, 3.6], ("wheel_stuck", "wheel_reversed", "wheel_unit", "wheel_disagrees"), "wheel"
    ),
    "Base moves": Kind(
        base_moves,
        [30, 300],
        ("base_position", "base_offset", "base_stepped", "base_moved", "base_changed", "corrections_changed"),
        "base",
    ),
    "Base silent": Kind(base_silent, [60, 1e4], ("base_silent",), "base"),
    "Fix frozen": Kind(fix_frozen, [20, 45], ("fix_frozen",), "fixes"),
    "Fix at 0, 0": Kind(fix_null, [10, 3], ("fix_null", "fix_invalid"), "fixes"),
    "Fix's covariance false": Kind(fix_covariance, [1e-4, 0.02], ("fix_covariance",), "fixes"),
}
