"""What each sensor reads on a synthetic drive, and the truth."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np
from numpy.typing import ArrayLike

from tcnav_ros.compiler.arrays import Array, Triple
from tcnav_ros.errors import InputError
from tcnav_ros.formats.recordings.recording import Track
from tcnav_ros.formats.trajectories.trajectory import to_attitude
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT, rot_enu_ecef, to_ecef
from tcnav_ros.measurements import (
    BaseEpoch,
    GnssEpoch,
    Heading,
    ImuSample,
    Measurement,
    NavigationData,
    OdometryPose,
    PositionFix,
    SecondEpoch,
    WheelSpeed,
    WheelYawRate,
)
from tcnav_ros.simulation.atmosphere import IONOSPHERE
from tcnav_ros.simulation.fixes import finished_fixes
from tcnav_ros.simulation.motion import Motion
from tcnav_ros.simulation.odometry import odometry_poses
from tcnav_ros.simulation.onboard import Imu, headings, wheel_speeds, wheel_yaw_rates
from tcnav_ros.simulation.processes import ticks
from tcnav_ros.simulation.receiver import Clock, Receiver, Site
from tcnav_ros.simulation.route import MARGIN
from tcnav_ros.simulation.scenario import Scenario
from tcnav_ros.simulation.sky import Arrivals, Sky
from tcnav_ros.simulation.streets import Reception, Streets

_SECOND_CLOCK_BIAS = -9e5  # m: 3 ms, by which receivers that do not steer their clocks may measure apart


@dataclass(frozen=True, eq=False)
class Truth:
    """The true state of the IMU's origin at n instants. The body is the IMU's forward-left-up."""

    time: Array  # (n,) GPS seconds
    position_ecef: Array  # (n, 3)
    geodetic: Array  # (n, 3)
    velocity_ecef: Array  # (n, 3)
    velocity_enu: Array  # (n, 3)
    rot_ecef_body: Array  # (n, 3, 3)
    rot_enu_body: Array  # (n, 3, 3)
    attitude: Array  # (n, 3) roll, pitch, heading (rad): forward-right-down in north-east-down
    accel_bias: Array  # (n, 3) m/s^2
    gyro_bias: Array  # (n, 3) rad/s
    clock_bias: Array  # (n,) m
    clock_drift: Array  # (n,) m/s


class Sensors:
    """A scenario with one seed's errors. Each stream is lazy, and is the same every time it is asked for."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        if seed < 0:
            raise InputError(f"the seed cannot be {seed}; valid: a whole number from 0")
        self.scenario, self.seed = scenario, seed
        self.start_time = scenario.start_time
        self.note = f"synthetic drive, seed {seed}"
        self._motion = Motion(scenario)
        self._imu = Imu(scenario, seed, self._motion)
        self._clock = Clock(scenario, seed)
        self._sky = Sky(scenario, seed)
        self.base_position_ecef = self._from_start(scenario.base_offset)

    @property
    def names(self) -> frozenset[str]:
        """The sensors that it has, as `Recording.sensors` names them."""
        scenario, raw = self.scenario, self.scenario.fixes == "none"
        present = {
            "gnss": raw,
            "fix": not raw,
            "imu": True,
            "wheel": scenario.wheel_rate,
            "second_antenna": raw and scenario.second_rate,
            "base": raw and scenario.base_rate,
            "heading": scenario.compass_rate,
            "odometry": scenario.odometry_rate,
        }
        return frozenset(name for name, given in present.items() if given)

    def measurements(self) -> Iterator[Measurement]:
        """Everything in order of arrival. The first ephemerides lead, and later ones come when sent."""
        streams: list[Iterator[tuple[float, Measurement]]] = []
        if "gnss" in self.names:
            if self.scenario.atmosphere:
                yield IONOSPHERE
            start, delay = self.start_time, self.scenario.base_delay
            streams += [
                ((-math.inf if sent <= start else sent, each) for sent, each in self._sky.broadcasts()),
                ((each.time + delay, each) for each in self.base_epochs()),
                ((each.time, each) for each in self.gnss_epochs()),
                ((each.time, each) for each in self.second_epochs()),
            ]
        onboard = (self.wheel_speeds(), self.wheel_yaw_rates(), self.headings(), self.odometry_poses())
        streams += [((each.time, each) for each in it) for it in (self.fixes(), *onboard, self.imu_samples())]
        yield from map(itemgetter(1), heapq.merge(*streams, key=itemgetter(0)))

    def navigation_data(self) -> Iterator[NavigationData]:
        """The ionosphere terms, and every ephemeris of the drive."""
        if self.scenario.atmosphere:
            yield IONOSPHERE
        yield from (ephemeris for _, ephemeris in self._sky.broadcasts())

    def imu_samples(self) -> Iterator[ImuSample]:
        """The IMU's samples."""
        return self._imu.samples()

    def wheel_speeds(self) -> Iterator[WheelSpeed]:
        """The wheel speeds, if the scenario has any."""
        return wheel_speeds(self.scenario, self.seed, self._motion)

    def wheel_yaw_rates(self) -> Iterator[WheelYawRate]:
        """The wheels' rates of turning, if the scenario has any."""
        return wheel_yaw_rates(self.scenario, self.seed, self._motion)

    def headings(self) -> Iterator[Heading]:
        """The absolute headings, if the scenario has any."""
        return headings(self.scenario, self.seed, self._motion)

    def odometry_poses(self) -> Iterator[OdometryPose]:
        """The poses of a lidar's or camera's odometry, if the scenario has any."""
        return odometry_poses(self.scenario, self.seed, self._motion)

    def fixes(self) -> Iterator[PositionFix]:
        """The receiver's finished fixes, if the scenario has them."""
        return finished_fixes(self.scenario, self.seed, self._motion)

    def gnss_epochs(self) -> Iterator[GnssEpoch]:
        """The rover's epochs."""
        return (GnssEpoch(*epoch) for epoch in self._epochs_aboard("rover", self.scenario, self._clock))

    def second_epochs(self) -> Iterator[SecondEpoch]:
        """Those of a second receiver on the vehicle, if the scenario has one. It has a clock of its own."""
        if not (first := self.scenario).second_rate:
            return
        own = replace(
            first,
            gnss_rate=first.second_rate,
            antenna_offset=first.second_offset,
            sectors=(*first.sectors, *first.second_sectors),
            clock_bias=_SECOND_CLOCK_BIAS,
            clock_drift=-first.clock_drift,
            clock_jumps=(),
        )
        yield from (
            SecondEpoch(*each) for each in self._epochs_aboard("second", own, Clock(own, self.seed + 1))
        )

    def _epochs_aboard(self, name: str, scenario: Scenario, clock: Clock) -> Iterator[tuple[float, Array]]:
        motion = self._motion
        streets = Streets(scenario.route_seed, scenario.surroundings, scenario.sectors)

        def antenna_ecef(elapsed: Array) -> Array:
            return motion.point_ecef(elapsed, np.array(scenario.antenna_offset))

        def reception(elapsed: Array, arrivals: Arrivals) -> Reception:
            pose = motion.pose(elapsed)
            bearing = arrivals.azimuth - (math.pi / 2 - pose.angles[:, 2:])
            return streets.reception(elapsed, pose.distance, pose.speed, bearing, arrivals.elevation)

        site = Site(name, scenario.gnss_rate, antenna_ecef, clock.at, reception, scenario.outages)
        return Receiver(scenario, self.seed, self._sky, site).epochs()

    def base_epochs(self) -> Iterator[BaseEpoch]:
        """The base station's epochs, if the scenario has one. It has open sky and a steered clock."""
        if not self.scenario.base_rate:
            return
        scenario, field = self.scenario, Streets(0, "open", ())

        def reception(elapsed: Array, arrivals: Arrivals) -> Reception:
            still = np.zeros_like(elapsed)
            return field.reception(elapsed, still, still, arrivals.azimuth, arrivals.elevation)

        def station(number: int, position: Triple) -> Iterator[BaseEpoch]:
            site = Site(
                f"base {number}" if number else "base",
                scenario.base_rate,
                antenna_ecef=lambda elapsed: np.tile(position, (len(elapsed), 1)),
                clock=lambda tags: np.zeros((len(tags), 2)),
                reception=reception,
                outages=(*scenario.base_outages, (-math.inf, starts[number]), (starts[number + 1], math.inf)),
            )
            for time, signals in Receiver(scenario, self.seed, self._sky, site).epochs():
                yield BaseEpoch(time, signals, position, number if changes else None)

        changes = sorted(scenario.base_changes)
        starts = [0.0, *(each[0] for each in changes), math.inf]
        for number, offset in enumerate([scenario.base_offset, *(each[1:] for each in changes)]):
            yield from station(number, self._from_start(offset))

    def _from_start(self, offset_enu: Triple) -> Triple:
        origin = self._motion.geodetic(np.zeros(1))[0]
        x, y, z = np.round(to_ecef(origin) + offset_enu @ rot_enu_ecef(origin), 4).tolist()
        return x, y, z

    def truth(self, times: ArrayLike) -> Truth:
        """The truth at GPS times within the drive."""
        time = np.atleast_1d(np.asarray(times, dtype=float))
        elapsed = time - self.start_time
        if not np.all((elapsed >= -MARGIN) & (elapsed <= self.scenario.duration + MARGIN)):
            raise ValueError("the truth is known only during the drive; times are GPS seconds")
        geodetic, pose = self._motion.geodetic(elapsed), self._motion.pose(elapsed)
        rot_ecef_enu, rot_enu_body = rot_enu_ecef(geodetic).transpose(0, 2, 1), self._motion.rot_enu_imu(pose)
        biases = self._imu.biases(elapsed)
        clock = self._clock.at(elapsed + self._clock.at(elapsed)[:, 0] / SPEED_OF_LIGHT)
        return Truth(
            time=time,
            position_ecef=to_ecef(geodetic),
            geodetic=geodetic,
            velocity_ecef=np.einsum("nij,nj->ni", rot_ecef_enu, pose.velocity_enu),
            velocity_enu=pose.velocity_enu,
            rot_ecef_body=rot_ecef_enu @ rot_enu_body,
            rot_enu_body=rot_enu_body,
            attitude=to_attitude(rot_enu_body),
            accel_bias=biases[:, :3],
            gyro_bias=biases[:, 3:],
            clock_bias=clock[:, 0],
            clock_drift=clock[:, 1],
        )

    def reference_blocks(self) -> Iterator[Track]:
        """The true track at the GNSS rate, a block at a time."""
        for elapsed in ticks(self.scenario.gnss_rate, self.scenario.duration):
            attitude = to_attitude(self._motion.rot_enu_imu(self._motion.pose(elapsed)))
            yield Track(self.start_time + elapsed, self._motion.geodetic(elapsed), attitude)

    def reference(self) -> Track:
        """The true track at the GNSS rate."""
        parts = zip(
            *((each.time, each.geodetic, each.attitude) for each in self.reference_blocks()), strict=True
        )
        time, geodetic, attitude = map(np.concatenate, parts)
        return Track(time, geodetic, attitude)
