"""Seeded random processes that can be read at any time, made a block at a time."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from tcnav_ros.compiler.arrays import Array

BLOCK = 30.0  # s

# Takes the state, a generator, the step (s) and a count; gives that many following states.
Advance = Callable[[Array, np.random.Generator, float, int], Array]


def generator(seed: int, name: str, index: int = 0) -> np.random.Generator:
    """A stream of its own for each name, so that adding a sensor changes no other's errors."""
    return np.random.default_rng([seed, zlib.crc32(name.encode()), index])


def ticks(rate: float, duration: float) -> Iterator[Array]:
    """The instants from 0 to `duration` at a rate, in blocks."""
    count, size = math.floor(duration * rate + 1e-9) + 1, math.ceil(BLOCK * rate)
    for first in range(0, count, size):
        yield np.arange(first, min(first + size, count)) / rate


def within(elapsed: Array, spans: Sequence[Sequence[float]]) -> Array:
    """Which instants lie in any of the spans (start, end)."""
    inside = np.zeros(len(elapsed), dtype=bool)
    for start, end in spans:
        inside |= (elapsed >= start) & (elapsed < end)
    return inside


class Process:
    """A Markov process that is exact on a grid and linear between. It keeps one state for each block."""

    def __init__(self, seed: int, name: str, rate: float, first: Array, advance: Advance) -> None:
        self._seed, self._name, self._rate, self._advance = seed, name, rate, advance
        self._size = math.ceil(BLOCK * rate)
        self._starts = [first]
        self._block = lru_cache(maxsize=3)(self._make_block)

    def at(self, elapsed: Array) -> Array:
        """The states (n, dimension) at seconds from the start."""
        position = elapsed * self._rate
        step = np.maximum(np.floor(position).astype(int), 0)
        blocks, offsets = np.divmod(step, self._size)
        values = np.empty((len(elapsed), len(self._starts[0])))
        for block in np.unique(blocks).tolist():
            while len(self._starts) <= block:
                self._starts.append(self._block(len(self._starts) - 1)[-1].copy())
            chosen, states = blocks == block, self._block(block)
            before, after = states[offsets[chosen]], states[offsets[chosen] + 1]
            values[chosen] = before + (position - step)[chosen, None] * (after - before)
        return values

    def _make_block(self, index: int) -> Array:
        random, first = generator(self._seed, self._name, index + 1), self._starts[index]
        return np.vstack([first, self._advance(first, random, 1 / self._rate, self._size)])


def gauss_markov(seed: int, name: str, rate: float, dimension: int, correlation_time: float) -> Process:
    """Independent, stationary first-order Gauss-Markov processes of unit variance."""

    def advance(state: Array, random: np.random.Generator, step: float, count: int) -> Array:
        shocks = random.standard_normal((count, dimension)) * math.sqrt(
            -math.expm1(-2 * step / correlation_time)
        )
        decay = np.exp(-np.arange(1, count + 1) * step / correlation_time)[:, None]
        return decay * (state + np.cumsum(shocks / decay, axis=0))

    return Process(seed, name, rate, generator(seed, name).standard_normal(dimension), advance)


def oscillator(seed: int, rate: float, first: Array, bias_noise: float, drift_noise: float) -> Process:
    """A clock's bias and drift, each driven by white noise of the given density."""

    def advance(state: Array, random: np.random.Generator, step: float, count: int) -> Array:
        white, walk, inside = random.standard_normal((count, 3)).T * math.sqrt(step)
        drift = state[1] + np.cumsum(drift_noise * walk)
        # The mean of a random walk over a step is that of its ends, give or take a twelfth of its variance.
        mean_drift = drift - drift_noise * (walk / 2 - inside / math.sqrt(12))
        return np.column_stack([state[0] + np.cumsum(mean_drift * step + bias_noise * white), drift])

    return Process(seed, "clock", rate, first, advance)
