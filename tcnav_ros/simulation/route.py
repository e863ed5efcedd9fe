"""The driver's plan: speed and heading over time, as a chain of smooth manoeuvres."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, cycle
from typing import NamedTuple

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.simulation.processes import generator
from tcnav_ros.simulation.scenario import Scenario

MARGIN = 4  # s that the plan covers before the start and after the end
_ACCELERATION = 1.1  # m/s^2, the mean over a change of speed
_CORNER_SPEED = 4.5  # m/s
_CREEPING_SPEED = 0.3  # m/s
_SPIN_RATE = 0.5  # rad/s, the mean over a turn on the spot
_BACKING_SPEED = 1.5  # m/s
_BACKING_TIME = 12.0  # s
# A smooth half turn ends this share of its own length to the side: the integral of sin(pi ease(x)).
_HALF_TURN_WIDTH = 0.4076


class Manoeuvre(NamedTuple):
    """A smooth change. Speed is negative in reverse, and a turn is positive to the right (rad)."""

    duration: float
    final_speed: float
    turn: float = 0.0


class Route:
    """Speed, signed distance along the road and turn so far, each with two continuous derivatives."""

    def __init__(self, scenario: Scenario) -> None:
        random = generator(scenario.route_seed, "route")
        opening = _opening(scenario)
        routes: dict[str, Callable[[float, float, np.random.Generator], Iterator[Manoeuvre]]] = {
            "streets": _streets,
            "highway": _highway,
            "yard": _yard,
            "rows": partial(_rows, scenario.row_length, scenario.row_spacing),
            "shuttle": partial(_shuttle, scenario.row_length),
        }
        onward = routes[scenario.route]
        plan, planned = [], 0.0
        for manoeuvre in chain(opening, onward(scenario.speed, opening[-1].final_speed, random)):
            plan.append(manoeuvre)
            planned += manoeuvre.duration
            if planned > scenario.duration + 2 * MARGIN + 1:
                break
        self._duration, final_speed, self._turn = np.array(plan).T
        self._speed = np.concatenate([final_speed[:1], final_speed[:-1]])
        self._gain = final_speed - self._speed
        self._start = _before_each(self._duration) - MARGIN
        self._distance = _before_each(self._duration * (self._speed + self._gain / 2))
        self._turned = _before_each(self._turn)

    def at(self, elapsed: Array) -> tuple[Array, Array, Array]:
        """Speed (m/s), distance (m) and turn (rad) at seconds from the start."""
        index, x = self._progress(elapsed)
        duration, speed, gain = self._duration[index], self._speed[index], self._gain[index]
        cube = x * x * x
        ease, ease_integral = cube * (10 + x * (6 * x - 15)), cube * x * (2.5 + x * (x - 3))
        distance = self._distance[index] + duration * (speed * x + gain * ease_integral)
        return speed + gain * ease, distance, self._turned[index] + self._turn[index] * ease

    def turn_rate(self, elapsed: Array) -> Array:
        """Positive to the right (rad/s)."""
        index, x = self._progress(elapsed)
        return self._turn[index] / self._duration[index] * 30 * (x * (1 - x)) ** 2

    def acceleration(self, elapsed: Array) -> Array:
        """Along the road (m/s^2)."""
        index, x = self._progress(elapsed)
        return self._gain[index] / self._duration[index] * 30 * (x * (1 - x)) ** 2

    def _progress(self, elapsed: Array) -> tuple[Array, Array]:
        """The manoeuvre under way, and the share of it that is done."""
        index = np.maximum(np.searchsorted(self._start, elapsed, side="right") - 1, 0)
        return index, np.clip((elapsed - self._start[index]) / self._duration[index], 0, 1)


def _before_each(values: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(values)[:-1]])


def _change(speed: float, final_speed: float) -> Manoeuvre:
    return Manoeuvre(max(abs(final_speed - speed) / _ACCELERATION, 2.0), final_speed)


def _opening(scenario: Scenario) -> list[Manoeuvre]:
    if scenario.start == "parked":
        return [Manoeuvre(MARGIN + scenario.parked_time, 0.0)]
    if scenario.start == "backing-out":
        reverse = -min(scenario.speed, _BACKING_SPEED)
        parked = Manoeuvre(MARGIN + scenario.parked_time, 0.0)
        return [parked, _change(0.0, reverse), Manoeuvre(_BACKING_TIME, reverse), _change(reverse, 0.0)]
    if scenario.start == "driving":
        return [Manoeuvre(MARGIN + 6.0, scenario.speed)]
    if scenario.start == "turning":
        return [Manoeuvre(MARGIN + 9.0, min(scenario.speed, _CORNER_SPEED), -math.pi)]
    return [Manoeuvre(MARGIN + 4.0, -2.5), Manoeuvre(7.0, -2.5, 1.2), _change(-2.5, 0.0), Manoeuvre(1.5, 0.0)]


def _streets(cruise: float, speed: float, random: np.random.Generator) -> Iterator[Manoeuvre]:
    corner_speed, side = min(cruise, _CORNER_SPEED), 1.0
    while True:
        target = cruise * random.uniform(0.75, 1.25)
        yield _change(speed, target)
        yield Manoeuvre(random.uniform(5, 22), target)
        speed = target
        stops = random.random() < 0.3
        if stops:
            yield _change(speed, 0.0)
            yield Manoeuvre(random.uniform(6, 25), 0.0)
            speed = 0.0
        if not stops or random.random() < 0.5:
            side = side if random.random() < 0.5 else -side
            yield _change(speed, corner_speed)
            yield Manoeuvre(6.0, corner_speed, side * math.pi / 2)
            speed = corner_speed


def _highway(cruise: float, speed: float, random: np.random.Generator) -> Iterator[Manoeuvre]:
    bearing = 0.0
    while True:
        target, next_bearing = cruise * random.uniform(0.9, 1.1), random.uniform(-0.35, 0.35)
        yield _change(speed, target)
        yield Manoeuvre(random.uniform(20, 50), target, next_bearing - bearing)
        speed, bearing = target, next_bearing


def _yard(cruise: float, speed: float, random: np.random.Generator) -> Iterator[Manoeuvre]:
    """A robot's legs, ahead, creeping, in reverse and on an arc, with turns on the spot between."""
    creep = min(cruise, _CREEPING_SPEED)
    for target, bend in cycle([(cruise, 0.0), (creep, 0.0), (-cruise / 2, 0.0), (cruise, math.pi / 2)]):
        yield _change(speed, target)
        yield Manoeuvre(random.uniform(10, 20), target, bend * random.choice([-1, 1]))
        yield _change(target, 0.0)
        speed, turn = 0.0, random.choice([-2, -1, 1, 2]) * math.pi / 2
        yield Manoeuvre(abs(turn) / _SPIN_RATE, 0.0, turn)
        yield Manoeuvre(random.uniform(0.5, 4), 0.0)


def _rows(
    length: float, spacing: float, cruise: float, speed: float, random: np.random.Generator
) -> Iterator[Manoeuvre]:
    """Up and down a field, a lawn or a survey's area, with a half turn at each end."""
    half_turn = spacing / _HALF_TURN_WIDTH  # m
    turning_speed = min(cruise, half_turn * _SPIN_RATE / math.pi)
    first_side = random.choice([-1, 1])
    for side in cycle([first_side, -first_side]):
        yield _change(speed, cruise)
        yield Manoeuvre(length / cruise, cruise)
        yield _change(cruise, turning_speed)
        yield Manoeuvre(half_turn / turning_speed, turning_speed, side * math.pi)
        speed = turning_speed


def _shuttle(length: float, cruise: float, speed: float, random: np.random.Generator) -> Iterator[Manoeuvre]:
    """A loader's work: ahead and back again on gentle arcs, with a pause at each end."""
    for target in cycle([cruise, -cruise]):
        yield _change(speed, target)
        yield Manoeuvre(length / cruise, target, random.uniform(-0.6, 0.6))
        yield _change(target, 0.0)
        yield Manoeuvre(random.uniform(1, 5), 0.0)
        speed = 0.0
