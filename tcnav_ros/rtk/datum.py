"""A base's corrections put the position in the base's datum. This is what that does to its covariance."""

from __future__ import annotations

import math

from tcnav_ros.aiding import antenna
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.gnss.arcs import ARCS_PER_SECOND
from tcnav_ros.inertial.blocks import Block
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, POSITION, block
from tcnav_ros.numerics.vectors import median

# No measurement touches this state. Its sigma is the position's error that no residual shows, and is in the
# state so that the smoother keeps it too.
_UNOBSERVED = Block("unobserved_error")
_PHASE_CENTRE_SIGMA = 0.01  # m, of two antennas that have no model
_ORBIT_SIGMA = 5e-7  # m for each metre of baseline: 10 m of orbit error over the satellites' distance
_DILUTION = 1.5  # the position's error over that of a phase, in a usual sky
_UNDIFFERENCED_SIGMA = 0.3  # m by which a phase strays while it has no base
_DATUM_SIGMA = 2.0  # m by which a base's stated position may be off WGS 84
_LOADING_SIGMA = 0.015  # m by which the oceans' and the air's weight move the ground, which PPP ignores


class Datum:
    """Lets the position go to where fresh corrections put it."""

    def __init__(self) -> None:
        self._staleness = 0.0  # m: the sigma by which the phases may have strayed from the base's datum
        self._base_time = -math.inf  # of the newest correction that was used

    def lose_base(self) -> None:
        self._staleness = _UNDIFFERENCED_SIGMA

    def follow_itrf(self, state: State) -> None:
        """Take an epoch that PPP corrects. After a base that is another datum, as is the next base's."""
        state.restart(state.declare(_UNOBSERVED), 0.0, _LOADING_SIGMA)
        if self._base_time > -math.inf:
            state.inflate(block(POSITION), _DATUM_SIGMA)
            self._base_time = -math.inf

    def follow_base(self, state: State, ranges: Array, tag: float) -> None:
        """Take an epoch's differenced RANGE rows."""
        staleness = median(ranges["staleness"].copy())
        sigma = math.hypot(_PHASE_CENTRE_SIGMA, _ORBIT_SIGMA * ranges["baseline"][0], _DILUTION * staleness)
        state.restart(state.declare(_UNOBSERVED), 0.0, sigma)
        if self._staleness > staleness + _PHASE_CENTRE_SIGMA:
            state.inflate(block(POSITION), _DILUTION * self._staleness)
        self._staleness = staleness
        # A base none of whose arcs is known may be another, with a datum of its own.
        if ranges["base_arc"].min() / ARCS_PER_SECOND > self._base_time:
            state.inflate(block(POSITION), _DATUM_SIGMA)
        self._base_time = tag - ranges["correction_age"].min()


def summary(state: State) -> State:
    """The copy from which solutions are made: at the declared lever arm, and no surer than RTK can be."""
    brief = antenna.summary(state)
    if (column := state.index(_UNOBSERVED.name)) != ABSENT:
        brief.inflate(block(POSITION), state.sigma(column))
    return brief
