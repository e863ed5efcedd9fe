"""Each measurement model: its Jacobian is the numerical one, and at the truth its residual is nil."""

from itertools import islice
from types import SimpleNamespace

import numpy as np
import pytest
from support.drives import flawless
from support.states import imu_rows, moved, numerical_jacobian, true_state

from tcnav_ros.aiding import Motion, fixes, satellites
from tcnav_ros.aiding.antenna import antenna_of
from tcnav_ros.aiding.range_errors import RangeErrors
from tcnav_ros.aiding.rest import ZeroVelocityUpdate
from tcnav_ros.aiding.road import NonHolonomicConstraint, WheelOdometer
from tcnav_ros.gnss.ephemerides import EphemerisStore
from tcnav_ros.gnss.receiver import Receiver
from tcnav_ros.inertial.samples import window
from tcnav_ros.layout import CLOCK_BIAS, CLOCK_DRIFT
from tcnav_ros.navigator.estimator.model import lead
from tcnav_ros.rtk.carrier import CarrierPhase
from tcnav_ros.rtk.phases import select_phases
from tcnav_ros.settings import Settings

ARM = (1.0, -0.5, 1.5)
SETTINGS = Settings(
    {
        "range_error.sigma": 0.7,
        "range_error.ionosphere": 2,
        "range_error.reflections": 0.4,
        "gnss.all_bands": True,
        "imu.gyro_scale": 0.5,
    }
)
MODELS = ("ranges", "rates", "carrier", "fix_position", "fix_velocity", "side_slip", "wheel", "rest")


class Scene:
    """The true state at an epoch of a flawless drive, with every block that the models add."""

    def __init__(self, start):
        drive = flawless(
            duration=3, start=start, gnss_rate=5, constellations="GRE", second_band=True, carrier_phase=True,
            antenna_offset=ARM, clock_bias=0, clock_drift=2,
        )  # fmt: skip
        store, self.rows = EphemerisStore(), imu_rows(drive)
        for record in drive.navigation_data():
            store.add(record)
        receiver = Receiver(store, SETTINGS, self.ones, self.ones)
        receiver.place(drive.start_time, tuple(drive.truth(drive.start_time).position_ecef[0].tolist()))
        before, self.epoch = (receiver.correct(e.time, e.signals) for e in islice(drive.gnss_epochs(), 9, 11))
        self.fix, truth = receiver.solve(self.epoch), drive.truth(self.epoch.tag)
        self.imu = window(self.rows, self.epoch.tag - 0.015, self.epoch.tag + 0.015)
        speed = truth.velocity_ecef[0] @ truth.rot_ecef_body[0, :, 0]
        self.motion = Motion(0.2, self.imu, speed, 0.0, at_rest=start == "parked")

        self.state = state = true_state(drive, before.tag, SETTINGS)
        self.errors, self.phase = RangeErrors(SETTINGS), CarrierPhase(SETTINGS)
        state.add("time_offset", 0.1)
        self.take_phase(before)
        state.advance(self.rows, self.epoch.tag)
        self.errors.prepare(state, self.epoch)
        self.take_phase(self.epoch)
        fixes.prepare(state, SETTINGS)
        for aid in (NonHolonomicConstraint, WheelOdometer):
            aid(SETTINGS).prepare(state, self.motion)
        state.x[[CLOCK_BIAS, CLOCK_DRIFT]] = truth.clock_bias[0], truth.clock_drift[0]

    @staticmethod
    def ones(signals):
        return np.ones(len(signals))

    def antenna(self, state):
        return antenna_of(state, self.imu, ARM, lead(state))

    def take_phase(self, epoch):
        phases = select_phases(epoch.ranges, SETTINGS)
        allocated = self.phase.allocate(self.state, self.errors.atmosphere, phases, epoch.tag)
        self.screened = self.phase.screen(self.state, allocated, self.antenna(self.state))

    def ranges(self, state):
        variance = self.ones(self.epoch.ranges)
        return satellites.pseudoranges(state, self.errors, self.antenna(state), self.epoch, variance)

    def rates(self, state):
        ranges = self.epoch.ranges
        return satellites.range_rates(state, self.antenna(state), ranges, self.ones(ranges))

    def carrier(self, state):
        """Between signals, as the receiver's clock is estimated anew at each epoch."""
        seen = self.phase.observe(state, self.screened, self.antenna(state))
        return SimpleNamespace(residual=np.diff(seen.residual), jacobian=np.diff(seen.jacobian, axis=0))

    def fix_position(self, state):
        return fixes.position(state, self.antenna(state), self.fix)

    def fix_velocity(self, state):
        return fixes.velocity(self.antenna(state), self.fix.velocity)

    def side_slip(self, state):
        return NonHolonomicConstraint(SETTINGS).observe(state, self.motion)

    def wheel(self, state):
        return WheelOdometer(SETTINGS).observe(state, self.motion)

    def rest(self, state):
        return ZeroVelocityUpdate(SETTINGS).observe(state, self.motion)


@pytest.fixture(scope="module")
def scenes():
    turning = Scene("turning")
    assert abs(turning.imu.gyro[2]) > 0.1
    return {**dict.fromkeys(MODELS, turning), "rest": Scene("parked")}


@pytest.mark.parametrize(
    ("name", "limit"), list(zip(MODELS, [0.3, 0.01, 0.03, 0.3, 0.01, 1e-3, 1e-3, 1e-6], strict=True))
)
def test_the_residual_is_nil_at_the_truth(scenes, name, limit):
    scene = scenes[name]
    assert np.abs(getattr(scene, name)(scene.state).residual).max() < limit


@pytest.mark.parametrize("name", MODELS)
def test_the_jacobian_is_the_numerical_one(scenes, name):
    scene = scenes[name]
    model, error = getattr(scene, name), np.random.default_rng(0).normal(0, 0.03, len(scene.state.x))
    error[scene.state.blocks["time_offset"]] = 0
    state = moved(scene.state, error)
    numerical, ours = -numerical_jacobian(lambda each: model(each).residual, state), model(state).jacobian
    wrong = np.flatnonzero(np.abs(ours - numerical).max(axis=0) > 1e-3 * np.abs(numerical).max(axis=0) + 1e-4)
    assert not len(wrong), (wrong, ours[0, wrong], numerical[0, wrong], state.blocks)


@pytest.mark.parametrize("name", ["ranges", "rates"])
def test_the_nonlinear_model_holds_where_the_jacobian_does_not(scenes, name):
    scene = scenes[name]
    model, errors = getattr(scene, name), np.zeros((5, len(scene.state.x)))
    errors[:, :9] = np.random.default_rng(0).normal(0, np.repeat([5000, 3, 0.7], 3), (5, 9))
    here = model(scene.state)
    changes = np.array([here.residual - model(moved(scene.state, each)).residual for each in errors])
    assert np.abs(errors @ here.jacobian.T - changes).max() > 0.1
    assert here.model(errors) == pytest.approx(changes, abs=1e-3)


def test_the_ionosphere_delays_the_code_and_advances_the_phase_and_the_troposphere_delays_both(scenes):
    scene = scenes["carrier"]
    state, phases = scene.state, scene.screened.allocated.phases
    code = scene.ranges(state).jacobian[phases.rows]
    phase = scene.phase.observe(state, scene.screened, scene.antenna(state)).jacobian
    slants = np.unique(scene.errors.atmosphere.delays.slant_column[phases.ranges["satellite"]])
    slope = state.layout.ionosphere_slope
    ionosphere, troposphere = [state.layout.ionosphere, slope, slope + 1, *slants], state.layout.troposphere
    assert np.abs(code[:, ionosphere]).max(axis=0).min() > 0
    assert phase[:, ionosphere] == pytest.approx(-code[:, ionosphere])
    assert code[:, troposphere].min() > 0
    assert phase[:, troposphere] == pytest.approx(code[:, troposphere])
