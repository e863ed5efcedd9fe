"""Carrier phase in one state: the steps by which an epoch's phases are fused, and their integers fixed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tcnav_ros.aiding.antenna import Antenna
from tcnav_ros.aiding.atmosphere import Atmosphere
from tcnav_ros.aiding.precise_phase import ambiguity_noise
from tcnav_ros.compiler.arrays import Array, Flags, Matrix
from tcnav_ros.compiler.compiled import kernel
from tcnav_ros.filters import Observation
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import POSITION, VELOCITY, block
from tcnav_ros.numerics.copies import shallow_copy
from tcnav_ros.numerics.triangular import project
from tcnav_ros.rtk import fixing, slips
from tcnav_ros.rtk.ambiguities import Ambiguities, Arcs, Standing
from tcnav_ros.rtk.datum import Datum
from tcnav_ros.rtk.fixing import MIN_INDEPENDENT, Floats, independent_satellites
from tcnav_ros.rtk.hold import WRONG_FIX_SIGMA, HeldIntegers
from tcnav_ros.rtk.known import KnownFix, PhaseEpoch, known_fix
from tcnav_ros.rtk.phases import MIN_PHASES, Phases, linearise, phase_variance
from tcnav_ros.signals import Carrier

_MAX_INTERVAL = 60.0  # s between epochs that count towards process noise
_MIN_JUMP_INTERVAL = 0.2  # s in which a jump of the position is taken to have built up
_MASS_SLIP_SHARE = 1 / 3  # of the arcs: if more slip at once, the rest cannot vouch for each other
_MULTIPATH_TIME = 0.5  # s within which phases count as one look
_MULTIPATH_SHARE = 0.5  # of a phase's variance, which no averaging takes out of its ambiguity
_STREET_FACTOR = 2.0  # the multipath factor from which phase.sigma applies in full
# m/s at which the ionosphere and the broadcast orbit carry an uncorrected phase away. It is a steady drift,
# so it outgrows phase.sigma's walk between epochs that are half a minute apart.
_UNCORRECTED_DRIFT = 0.002
_OPEN_SKY_FACTOR = 1.5  # and below which floats that fit badly are put down to the ionosphere
_STORM_ACTIVITY = 3.0  # times rtk.ionosphere, under which a first fix must still be the best
_DRIFT_SIGMAS = 3.0  # an ambiguity gains this many times its drift as sigma, and so takes 90% of it
_HOLD_SIGMA = 0.001  # m, with which an integer enters the state
_MAX_FIXED_SIGMA = 0.1  # m in three dimensions; beyond it the held arcs do not pin the position


class Allocated(NamedTuple):
    """An epoch's phases, with their states."""

    phases: Phases
    arcs: Arcs
    atmosphere: Atmosphere
    interval: float  # s since the last epoch with phases
    was_reset: bool  # the held integers were refuted, and every arc starts anew


class Screened(NamedTuple):
    """The same, after the test for cycle slips."""

    allocated: Allocated
    variance: Array  # m^2 of each phase's noise
    added_variance: Array  # m^2 for those that stand out, and have not slipped
    slips: int
    position_jump: float  # m by which the phases proved the predicted position wrong, or 0
    is_open_sky: bool


class Resolution(NamedTuple):
    """What the search for integers found."""

    constraint: Observation | None  # the integers that are new, to be fused
    held: int  # phases whose integers are now held
    independent_satellites: int  # among those


class CarrierPhase:
    """For each epoch: `allocate`, `screen`, fuse what `observe` and `resolve` give, and ask for the `status`.

    Each step returns what the next one takes. An epoch with no usable phase calls `skip` instead.
    """

    __slots__ = ("_ambiguities", "_datum", "_held", "_last_tag", "_proven", "settings")

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings
        self._ambiguities, self._datum, self._held = Ambiguities(), Datum(), HeldIntegers()
        self._last_tag = -math.inf
        self._proven = 0  # independent satellites whose held integers an earlier pass has proved

    def copy(self) -> CarrierPhase:
        other = shallow_copy(self)
        other._ambiguities = self._ambiguities.copy()
        other._datum, other._held = shallow_copy(self._datum), self._held.copy()
        return other

    def reset_ambiguities(self) -> None:
        """At the next epoch every arc starts anew, so that none ties the position to its past."""
        self._ambiguities.reset()
        self._held.clear_contradiction()

    def skip(self) -> None:
        self._held.clear_contradiction()

    def allocate(self, state: State, atmosphere: Atmosphere, phases: Phases, tag: float) -> Allocated:
        """Give each phase its states. The state may grow, so take the antenna's Jacobian after this."""
        interval, self._last_tag = min(tag - self._last_tag, _MAX_INTERVAL), tag
        if phases.is_differenced:
            self._datum.follow_base(state, phases.ranges, tag)
        else:
            self._datum.lose_base()
            if phases.is_precise:
                self._datum.follow_itrf(state)
            self._held.clear_contradiction()
        if was_reset := self._held.is_refuted:
            self.reset_ambiguities()
            state.inflate(block(POSITION), WRONG_FIX_SIGMA)
        arcs = self._ambiguities.allocate(state, phases.ranges, tag)
        atmosphere.allocate_slants(state, phases.ranges, tag, phases.is_precise)
        return Allocated(phases, arcs, atmosphere, interval, was_reset)

    def screen(
        self, state: State, allocated: Allocated, antenna: Antenna, multipath_factor: float = 1.0
    ) -> Screened:
        """Start the arcs that are new, and those that have slipped."""
        phases, arcs, _, interval, _ = allocated
        ranges, sigma = phases.ranges, self.settings["rtk.phase_sigma"]
        variance = phase_variance(ranges, sigma)
        # With no base, a phase strays from its range: the more so, the noisier it is.
        walk = 0.0 if phases.is_differenced else self.settings["phase.sigma"]
        if phases.is_precise:  # PPP's model holds under an open sky
            walk *= min(max(multipath_factor - _OPEN_SKY_FACTOR, 0.0) / _STREET_FACTOR, 1.0)
        else:
            walk *= min(multipath_factor / _STREET_FACTOR, 1.0)
        own_noise = variance * (interval * (walk / sigma) ** 2)
        if phases.is_precise:
            state.add_noise(arcs.columns, ambiguity_noise(ranges, own_noise, interval))
        else:
            if not phases.is_differenced:
                own_noise = own_noise + (_UNCORRECTED_DRIFT * interval) ** 2
            self._ambiguities.add_process_noise(state, arcs, ranges, own_noise, interval)

        residual, jacobian = _linearise(state, allocated, antenna)
        self._ambiguities.start_new_arcs(state, arcs, residual)
        standing = self._ambiguities.standing(arcs, ranges)
        trusted = _trusted(ranges, standing, phases.is_differenced)
        found = slips.screen(state.covariance, ranges, residual, jacobian, variance, trusted)
        jump, count = found.jump, 0
        if jump:
            state.inflate(block(POSITION), jump)
            state.inflate(block(VELOCITY), jump / max(interval, _MIN_JUMP_INTERVAL))
        if found.has_any:
            continuing = int(np.count_nonzero(trusted & (standing.age > 0)))
            count = self._follow_slips(state, allocated, found, residual, continuing)
        is_open_sky = multipath_factor < _OPEN_SKY_FACTOR
        return Screened(allocated, variance, found.added_variance, count, jump, is_open_sky)

    def _follow_slips(
        self, state: State, allocated: Allocated, found: slips.Findings, residual: Array, continuing: int
    ) -> int:
        """Returns how many have slipped. `continuing` counts the trusted arcs that are not new."""
        phases, arcs, _, interval, _ = allocated
        added, drift = found.added_variance, found.drift
        if drift.any():  # their ambiguities take it up, so that they do not pull the position along
            state.add_noise(arcs.columns, np.diag((_DRIFT_SIGMAS * drift) ** 2))
        slipped = added == math.inf
        if (unsteady := slipped | (drift > slips.MIN_SLIP)).any() and phases.is_differenced:
            self._ambiguities.mark_unsteady(arcs, unsteady, interval)
        if count := int(slipped.sum()):
            # Under a bridge, those that are left have been dragged too, or have only slipped alike.
            if count > max(continuing * _MASS_SLIP_SHARE, MIN_PHASES):
                slipped[:] = True
            added[slipped] = 0.0
            self._ambiguities.mark_slipped(arcs, slipped)
            self._ambiguities.start_new_arcs(state, arcs, residual)
        return count

    def observe(self, state: State, screened: Screened, antenna: Antenna) -> Observation:
        repeats = max(_MULTIPATH_TIME / screened.allocated.interval, 1.0)
        residual, jacobian = _linearise(state, screened.allocated, antenna)
        return Observation(residual, jacobian, screened.variance * repeats + screened.added_variance)

    def hold_known(self, state: State, screened: Screened, known: Array) -> Observation | None:
        """The constraint of those KNOWN_ARC rows that are new. It is to be fused before `resolve`."""
        self._proven = 0
        if not len(known):
            return None
        ranges, arcs = screened.allocated.phases.ranges, screened.allocated.arcs
        held = self._ambiguities.standing(arcs, ranges).held
        multipath = screened.variance + screened.added_variance
        fix = known_fix(known, ranges, held, state, arcs.columns, multipath)
        held[fix.rows] = held[fix.pivots] = True
        self._ambiguities.hold(arcs, held)
        self._proven = independent_satellites(ranges, held & fix.is_known)
        return _constraint(state, arcs, fix) if len(fix.rows) else None

    def for_hindsight(
        self, state: State, screened: Screened, antenna: Antenna, status: Carrier
    ) -> PhaseEpoch:
        """What a later pass needs of this epoch, after its `status` is known."""
        phases, arcs, *_ = screened.allocated
        standing = self._ambiguities.standing(arcs, phases.ranges)
        return PhaseEpoch(
            arcs.tag,
            antenna.position,
            phases.ranges,
            screened.variance,
            born=arcs.tag - standing.age,
            held=standing.held,
            ambiguities=state.x[arcs.columns],
            is_fixed=status is Carrier.FIXED and not self.wrong_fix_sigma(screened),
            was_refuted=screened.allocated.was_reset,
        )

    def resolve(self, state: State, screened: Screened, antenna: Antenna, code_residual: Array) -> Resolution:
        """Search for the integers of differenced phases. `code_residual` is of all the epoch's rows."""
        phases, arcs, atmosphere, interval, _ = screened.allocated
        self._ambiguities.average_code_errors(arcs, code_residual, phases.rows, interval)
        ranges, standing = phases.ranges, self._ambiguities.standing(arcs, phases.ranges)
        held, satellites = standing.held, independent_satellites(ranges, standing.held)
        was_fixed = satellites >= MIN_INDEPENDENT
        storm_gradient = atmosphere.delays.gradient * max(_STORM_ACTIVITY / atmosphere.activity, 1.0)
        floats = _floats(ranges, arcs, standing, screened.variance, screened.added_variance, storm_gradient)
        fix = fixing.resolve(state.x, state.covariance, ranges, floats, self.settings["rtk.failure_rate"])
        if len(fix.rows):
            held[fix.rows] = held[fix.pivots] = True
            self._ambiguities.hold(arcs, held)
            satellites = independent_satellites(ranges, held)

        count, left_float = _tally(floats)
        is_proven = self._proven >= MIN_INDEPENDENT - 1
        is_contradicted = was_fixed and not is_proven and left_float > count
        self._held.review(arcs.tag, is_contradicted)
        if satellites >= MIN_INDEPENDENT:
            atmosphere.follow_activity(state, ranges, held, interval)
        elif fix.suggests_storm and screened.is_open_sky and atmosphere.double_activity():
            self.reset_ambiguities()  # or the filter would take the new scale for a look at the ionosphere
        return Resolution(_constraint(state, arcs, fix) if len(fix.rows) else None, count, satellites)

    def status(self, state: State, screened: Screened, resolution: Resolution, antenna: Antenna) -> Carrier:
        """After the constraint has been fused. A fix outlasts the loss of one of the satellites it needed."""
        self._datum.review(state, screened.allocated.phases.ranges)
        if screened.position_jump or self._held.is_contradicted:
            return Carrier.FLOAT
        has_enough = resolution.independent_satellites >= MIN_INDEPENDENT - 1
        # With hindsight, the smoothed covariance decides whether the held arcs pin the position.
        is_fixed = self._proven > 0 or (
            has_enough and _position_sigma(state.covariance, antenna) < _MAX_FIXED_SIGMA
        )
        return Carrier.FIXED if is_fixed else Carrier.FLOAT

    def wrong_fix_sigma(self, screened: Screened | None) -> float:
        """The sigma (m) of the position should the held integers be wrong, while that is in question."""
        return max(self._held.wrong_fix_sigma, screened.position_jump / 2 if screened else 0.0)

    @property
    def datum_step(self) -> float:
        """Metres by which the base's datum has stepped against our own position, or 0."""
        return self._datum.step

    def arc_ages(self, screened: Screened) -> Array:
        return self._ambiguities.standing(screened.allocated.arcs, screened.allocated.phases.ranges).age


@kernel
def _trusted(ranges: Array, standing: Standing, is_differenced: bool) -> Flags:
    """The arcs that judge the rest: the held ones, or else the direct ones, if they are enough."""
    if is_differenced:
        if independent_satellites(ranges, standing.held) >= MIN_INDEPENDENT:
            return standing.held.copy()
        direct, continuing = np.empty(len(ranges), np.bool_), np.empty(len(ranges), np.bool_)
        for i in range(len(ranges)):
            direct[i] = standing.held[i] or standing.direct[i]
            continuing[i] = direct[i] and standing.age[i] > 0
        if independent_satellites(ranges, continuing) >= MIN_INDEPENDENT:
            return direct
    return np.ones(len(ranges), np.bool_)


@kernel
def _floats(
    ranges: Array,
    arcs: Arcs,
    standing: Standing,
    variance: Array,
    added_variance: Array,
    storm_gradient: float,
) -> Floats:
    count = len(ranges)
    eligible, multipath, storm_sigma = np.empty(count, np.bool_), np.empty(count), np.empty(count)
    for i in range(count):
        eligible[i] = ranges[i]["family"] > 0 and standing.direct[i] and not standing.held[i]
        multipath[i] = _MULTIPATH_SHARE * (variance[i] + added_variance[i])
        storm_sigma[i] = storm_gradient * ranges[i]["baseline"] * ranges[i]["ionosphere"]
    return Floats(arcs.columns, standing.held, eligible, multipath, storm_sigma)


@kernel
def _tally(floats: Floats) -> tuple[int, int]:
    """How many are held, and how many that were eligible are not."""
    held = left_float = 0
    for i in range(len(floats.held)):
        held += floats.held[i]
        left_float += floats.eligible[i] and not floats.held[i]
    return held, left_float


def _linearise(state: State, allocated: Allocated, antenna: Antenna) -> tuple[Array, Array]:
    delays, ranges, columns = allocated.atmosphere.delays, allocated.phases.ranges, allocated.arcs.columns
    return linearise(state.x, state.layout, delays, ranges, columns, antenna.position, antenna.jacobian)


def _constraint(state: State, arcs: Arcs, fix: fixing.Fix | KnownFix) -> Observation:
    """Each double-differenced ambiguity is its integer."""
    jacobian, each = np.zeros((len(fix.rows), len(state.x))), np.arange(len(fix.rows))
    jacobian[each, arcs.columns[fix.rows]], jacobian[each, arcs.columns[fix.pivots]] = 1.0, -1.0
    return Observation(fix.residual, jacobian, np.full(len(fix.rows), _HOLD_SIGMA**2))


@kernel
def _position_sigma(covariance: Matrix, antenna: Antenna) -> float:
    """Of the antenna, in three dimensions."""
    own = project(antenna.jacobian[:3], covariance)[1]
    return math.sqrt(abs(own[0, 0] + own[1, 1] + own[2, 2]))
