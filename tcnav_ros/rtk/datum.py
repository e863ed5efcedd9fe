"""A base's corrections put the position in the base's datum. This is what that does to its covariance."""

from __future__ import annotations

import math

import numpy as np

from tcnav_ros.aiding import antenna
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.gnss.arcs import ARCS_PER_SECOND
from tcnav_ros.gnss.ranges import least_correction_age
from tcnav_ros.inertial.blocks import Block
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import ABSENT, POSITION, block
from tcnav_ros.numerics.vectors import inverse, median

# No measurement touches this state. Its sigma is the position's error that no residual shows, and is in the
# state so that the smoother keeps it too.
_UNOBSERVED = Block("unobserved_error")
_PHASE_CENTRE_SIGMA = 0.01  # m, of two antennas that have no model
_ORBIT_SIGMA = 5e-7  # m for each metre of baseline: 10 m of orbit error over the satellites' distance
_DILUTION = 1.5  # the position's error over that of a phase, in a usual sky
_UNDIFFERENCED_SIGMA = 0.3  # m by which a phase strays while it has no base
_DATUM_SIGMA = 2.0  # m by which a base's stated position may be off WGS 84
_LOADING_SIGMA = 0.015  # m by which the oceans' and the air's weight move the ground, which PPP ignores

# The sum of the steps that the position took as bases came and went. It shares their noise with the position,
# so the filter measures it against its own motion.
_STEP = Block("datum_step", size=3)
_STEP_CHI_SQUARE = 31.0  # with three degrees of freedom, chance exceeds it once in a million
_MIN_STEP = 0.15  # m; two sound stations' antennas and coordinates can differ by less
_RETURN_SIGMAS = 3.0  # by which the estimate of a step must have shrunk for it to be over
_MAX_GAP = 90.0  # s with no base, after which the position is of WGS 84 and no longer of the base's datum
_COVERING_SIGMAS = 2.5  # that a datum's known error counts as, so that the error ellipse holds it


class Datum:
    """Lets the position go to where fresh corrections put it, and measures the step that this makes.

    Nothing can tell which of two datums is right. So the position follows the new one, and its covariance
    covers the old one too.
    """

    __slots__ = ("_base_time", "_offset", "_shift", "_staleness", "step")

    def __init__(self) -> None:
        self.step = 0.0  # m from the first base's datum to the present one, if that is beyond doubt
        self._staleness = 0.0  # m: the sigma by which the phases may have strayed from the base's datum
        self._base_time = -math.inf  # of the newest correction that was used
        self._offset = self._shift = 0.0  # the latest `base_offset` and `base_shift`

    def lose_base(self) -> None:
        self._staleness = _UNDIFFERENCED_SIGMA

    def follow_itrf(self, state: State) -> None:
        """Take an epoch that PPP corrects. After a base that is another datum, as is the next base's."""
        state.restart(state.declare(_UNOBSERVED), 0.0, _LOADING_SIGMA)
        if self._base_time > -math.inf:
            state.inflate(block(POSITION), _DATUM_SIGMA)
            self._base_time = -math.inf

    def follow_base(self, state: State, ranges: Array, tag: float) -> None:
        """Take an epoch's differenced RANGE rows, before they are fused."""
        state.declare(_UNOBSERVED)
        staleness, offset, shift, oldest_arc = _base_figures(ranges)
        if self._staleness > staleness + _PHASE_CENTRE_SIGMA:
            state.inflate(block(POSITION), _DILUTION * self._staleness)
        self._staleness = staleness
        # A base none of whose arcs is known may be another, with a datum of its own.
        if oldest_arc / ARCS_PER_SECOND > self._base_time:
            self._allow_step(state, tag, offset)
        self._base_time, self._offset, self._shift = tag - least_correction_age(ranges), offset, shift

    def review(self, state: State, ranges: Array) -> None:
        """After they are fused: look for a step, and set the error that no residual shows."""
        if (start := state.index(_STEP.name)) != ABSENT:
            step, covariance = state.x[block(start)], state.covariance[block(start), block(start)]
            size = math.hypot(*step)
            if size > _MIN_STEP and step @ inverse(covariance.copy()) @ step > _STEP_CHI_SQUARE:
                self.step = size
            elif size < self.step - _RETURN_SIGMAS * math.sqrt(abs(covariance.trace())):
                self.step = 0.0
        sigma = math.hypot(
            _PHASE_CENTRE_SIGMA,
            _ORBIT_SIGMA * ranges["baseline"].item(0),
            _DILUTION * self._staleness,
            max(self.step, self._shift) / _COVERING_SIGMAS,
        )
        state.restart(state.index(_UNOBSERVED.name), 0.0, sigma)

    def _allow_step(self, state: State, tag: float, offset: float) -> None:
        sigma = math.hypot(_DATUM_SIGMA, offset, self._offset)
        was_wrong = self._shift > _MIN_STEP or (self._offset and not offset)
        if was_wrong:
            self.step = 0.0
        if not self.step and (start := state.index(_STEP.name)) != ABSENT:
            state.restart(block(start), 0.0, 0.0)
        if was_wrong or tag - self._base_time > _MAX_GAP:
            state.inflate(block(POSITION), sigma)
        else:
            both = np.r_[block(POSITION), block(state.declare(_STEP))]
            state.add_noise(both, sigma**2 * np.tile(np.eye(3), (2, 2)))


@kernel
def _base_figures(ranges: Array) -> tuple[float, float, float, int]:
    """Of differenced RANGE rows: the median staleness, the base's offset and shift, and its oldest arc."""
    staleness, oldest_arc = np.empty(len(ranges)), ranges[0]["base_arc"]
    for i in range(len(ranges)):
        staleness[i], oldest_arc = ranges[i]["staleness"], min(oldest_arc, ranges[i]["base_arc"])
    return median(staleness), ranges[0]["base_offset"], ranges[0]["base_shift"], oldest_arc


def summary(state: State) -> State:
    """The copy from which solutions are made: at the declared lever arm, and no surer than RTK can be."""
    brief = antenna.summary(state)
    if (column := state.index(_UNOBSERVED.name)) != ABSENT:
        brief.inflate(block(POSITION), state.sigma(column))
    return brief
