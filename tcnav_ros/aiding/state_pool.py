"""Pools of states that are lent to one satellite or signal after another, so that the state seldom grows."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.inertial.blocks import Block
from tcnav_ros.inertial.state import State

# The fields with which a pool's record begins.
POOL_FIELDS = [
    ("column", "i8"),  # of its state
    ("owner", "i8"),  # a satellite's index or a signal's key, or FREE
    ("seen", "f8"),  # s: when its owner was last measured
]
FREE = -1


def grown(pool: Array, state: State, declared: Block) -> Array:
    """The pool with a free record for each state of a further block, which is numbered and declared here."""
    start = state.declare(declared._replace(name=f"{declared.name}{len(pool)}", per_signal=True))
    added = np.zeros(declared.size, pool.dtype)
    added["column"], added["owner"], added["seen"] = np.arange(start, start + declared.size), FREE, -math.inf
    return np.concatenate([pool, added])
