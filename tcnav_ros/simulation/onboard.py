"""The IMU, the wheels and the compass, with their errors."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.frames.geodesy import STANDARD_GRAVITY
from tcnav_ros.measurements import Heading, ImuSample, WheelSpeed, WheelYawRate
from tcnav_ros.simulation.motion import Motion
from tcnav_ros.simulation.processes import gauss_markov, generator, ticks, within
from tcnav_ros.simulation.scenario import Scenario

_FULL_VIBRATION_SPEED = 3.0  # m/s
_HALF_TRACK = 0.25  # m
_SPIN = 1.0  # share by which the faster wheel overruns the ground, at the height of a skid


def _six_axes(milli_g: float, degrees_per_second: float) -> Array:
    """Accelerometer axes and then gyro axes, in SI."""
    return np.repeat([milli_g * 1e-3 * STANDARD_GRAVITY, math.radians(degrees_per_second)], 3)


class Imu:
    """Reading = (1 + scale error) truth + turn-on bias + Gauss-Markov bias + white noise."""

    def __init__(self, scenario: Scenario, seed: int, motion: Motion) -> None:
        self._scenario, self._seed, self._motion = scenario, seed, motion
        random = generator(seed, "imu turn-on")
        self._turn_on = random.standard_normal(6) * _six_axes(scenario.accel_bias, scenario.gyro_bias)
        self._scale = 1 + random.standard_normal(6) * scenario.scale_error
        self._instability = _six_axes(scenario.accel_instability, scenario.gyro_instability / 3600)
        self._wander = gauss_markov(seed, "imu bias", scenario.imu_rate, 6, scenario.bias_time)

    def biases(self, elapsed: Array) -> Array:
        """Accelerometer and gyro biases (n, 6)."""
        return self._turn_on + self._instability * self._wander.at(elapsed)

    def samples(self) -> Iterator[ImuSample]:
        """Every sample, in order."""
        scenario, rate = self._scenario, self._scenario.imu_rate
        timing, noise = generator(self._seed, "imu timing"), generator(self._seed, "imu noise")
        white = _six_axes(scenario.accel_noise / 1000, scenario.gyro_noise)
        vibration = _six_axes(scenario.accel_vibration / 1000, scenario.gyro_vibration)
        for nominal in ticks(rate, scenario.duration):
            elapsed = nominal + scenario.imu_jitter * timing.uniform(-0.5, 0.5, len(nominal)) / rate
            shaking = np.minimum(np.abs(self._motion.pose(elapsed).speed) / _FULL_VIBRATION_SPEED, 1)
            sigma = np.hypot(white, shaking[:, None] * vibration) * math.sqrt(rate)
            readings = self._scale * np.hstack(self._motion.inertial(elapsed)) + self.biases(elapsed)
            readings += sigma * noise.standard_normal(readings.shape)
            kept = ~within(nominal, scenario.imu_gaps)
            stamps = scenario.start_time + scenario.imu_delay + elapsed[kept]
            for stamp, (ax, ay, az, gx, gy, gz) in zip(stamps.tolist(), readings[kept].tolist(), strict=True):
                yield ImuSample(stamp, (ax, ay, az), (gx, gy, gz))


def wheel_speeds(scenario: Scenario, seed: int, motion: Motion) -> Iterator[WheelSpeed]:
    """Signed speeds, which are exactly zero at rest as an encoder's are."""
    if not scenario.wheel_rate:
        return
    random = generator(seed, "wheel")
    for elapsed in ticks(scenario.wheel_rate, scenario.duration):
        speed = motion.pose(elapsed).speed * (1 + _SPIN / 2 * motion.skidding(elapsed))
        noise = scenario.wheel_noise * random.standard_normal(len(speed)) * (speed != 0)
        stamps = scenario.start_time + scenario.imu_delay + elapsed
        yield from map(WheelSpeed, stamps.tolist(), (scenario.wheel_scale * speed + noise).tolist())


def wheel_yaw_rates(scenario: Scenario, seed: int, motion: Motion) -> Iterator[WheelYawRate]:
    """From the two sides' speeds, at the times of `wheel_speeds`. In a skid the right side spins."""
    if not (scenario.wheel_rate and scenario.wheel_turn_scale):
        return
    random = generator(seed, "wheel yaw rate")
    for elapsed in ticks(scenario.wheel_rate, scenario.duration):
        overrun = _SPIN * motion.skidding(elapsed) * motion.pose(elapsed).speed
        rate = scenario.wheel_turn_scale * motion.yaw_rate(elapsed) + overrun / (2 * _HALF_TRACK)
        rate += scenario.wheel_noise / _HALF_TRACK * random.standard_normal(len(rate)) * (rate != 0)
        stamps = scenario.start_time + scenario.imu_delay + elapsed
        yield from map(WheelYawRate, stamps.tolist(), rate.tolist())


def headings(scenario: Scenario, seed: int, motion: Motion) -> Iterator[Heading]:
    """The vehicle's heading, as two antennas or a compass give it. The stated sigma is that of the noise."""
    if not scenario.compass_rate:
        return
    random, sigma = generator(seed, "compass"), math.radians(scenario.compass_noise)
    for elapsed in ticks(scenario.compass_rate, scenario.duration):
        degrees = 90 + scenario.compass_offset + scenario.compass_noise * random.standard_normal(len(elapsed))
        for start, end, error in scenario.compass_errors:
            degrees += error * within(elapsed, [(start, end)])
        heading = (np.radians(degrees) - motion.pose(elapsed).angles[:, 2]) % math.tau
        stamps = scenario.start_time + scenario.imu_delay + elapsed
        yield from (Heading(*pair, sigma) for pair in zip(stamps.tolist(), heading.tolist(), strict=True))
