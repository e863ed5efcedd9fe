"""The declaration of a block of states, and the schema that says where a state's blocks stand."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from enum import Enum
from functools import cached_property
from typing import NamedTuple

from tcnav_ros.layout import ABSENT, CLOCK_BIAS, CLOCK_DRIFT, Layout


class Kept(Enum):
    """Whether a block is calibration, which outlasts a restart and is saved for the next run."""

    NEVER = "never"
    ALWAYS = "always"
    WHILE_IMU_STAYS = "while the IMU stays"  # it is in the IMU's axes, and is void once the IMU is turned


class Block(NamedTuple):
    """States that belong together, with all that the filter, the smoother and the outputs must know of them.

    With a `correlation_time` they are a first-order Gauss-Markov process whose steady sigma is `sigma`.
    Otherwise they are a random walk, or constant if `walk` is zero too.
    """

    name: str
    sigma: float = 0.0  # of the prior
    size: int = 1
    value: float = 0.0  # the prior's mean
    walk: float = 0.0  # per sqrt(s)
    correlation_time: float = 0.0  # s
    reported: bool = False  # in `Solution.estimates`
    kept: Kept = Kept.NEVER
    per_signal: bool = False  # of single satellites or signals: a large state is smoothed without it
    # What solutions and calibration files call it, if not `name`: one label in all, or one for each state.
    labels: tuple[str, ...] = ()

    @property
    def decay(self) -> float:
        """1/s."""
        return 1 / self.correlation_time if self.correlation_time else 0.0

    @property
    def noise_density(self) -> float:
        """The variance that each state gains in a second."""
        return 2 * self.sigma**2 / self.correlation_time if self.correlation_time else self.walk**2

    def parts(self, start: int) -> Iterator[tuple[str, slice]]:
        """Each label, and the states that it names when the block begins at `start`."""
        labels = self.labels or (self.name,)
        size = self.size // len(labels)
        for number, label in enumerate(labels):
            yield label, slice(start + number * size, start + (number + 1) * size)


class Schema:
    """The blocks of a state. It never changes, so the copies of a state share it."""

    def __init__(self, placed: Mapping[int, Block]) -> None:
        self.placed = dict(sorted(placed.items()))  # by the index of each block's first state
        self.starts: dict[str, int] = {}  # by name, and by label
        reported = {"clock_bias": CLOCK_BIAS, "clock_drift": CLOCK_DRIFT}
        for start, declared in self.placed.items():
            parts = {label: where.start for label, where in declared.parts(start)}
            self.starts |= {declared.name: start, **parts}
            if declared.reported:
                reported |= parts
        self.layout = Layout(*(self.starts.get(name, ABSENT) for name in Layout._fields))
        self.reported = tuple(reported.items())  # the name and index of each value that solutions report

    def with_block(self, start: int, declared: Block) -> Schema:
        return Schema({**self.placed, start: declared})

    def without_block(self, start: int) -> Schema:
        return Schema({at: declared for at, declared in self.placed.items() if at != start})

    def first_room(self, size: int, after: int) -> int:
        """The lowest index from `after` at which this many states fit between or behind the blocks."""
        for start, declared in self.placed.items():
            if start - after >= size:
                break
            after = max(after, start + declared.size)
        return after

    @cached_property
    def for_solutions(self) -> Schema:
        """Just what a solution reads, which is all that the smoother stores for each step."""
        brief = Schema({})
        brief.starts = {name: start for name, start in self.starts.items() if not self._is_per_signal(start)}
        brief.layout, brief.reported = self.layout, self.reported
        return brief

    def _is_per_signal(self, start: int) -> bool:
        return start in self.placed and self.placed[start].per_signal
