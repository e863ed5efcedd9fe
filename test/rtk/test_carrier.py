"""RTK through the Navigator, on synthetic drives."""

import pickle

import numpy as np
import pytest
from support.rtk import Run, changed, first_epoch, rtk_drive, without_base, without_imu

from tcnav_ros.aiding.antenna import ARM
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.measurements import BaseEpoch, GnssEpoch
from tcnav_ros.navigator import Navigator
from tcnav_ros.settings import Settings
from tcnav_ros.signals import BAND_FREQUENCY, Carrier, Constellation, Lock


@pytest.mark.parametrize("name", ["ekf", "ukf", "pf", "upf", "upf-split"])
def test_every_filter_fixes(name):
    run = Run(*rtk_drive(), filter=name, particles__count=300)
    assert run.is_fixed(8)
    assert run.is_honest()
    assert not run.faults
    assert 0 <= run.solutions[-1].correction_age < 1.1


def test_a_change_of_settings_keeps_the_arcs():
    _, measurements = rtk_drive()
    plain, retuned = Navigator(), Navigator()
    for index, each in enumerate(measurements):
        if index == len(measurements) // 2:
            retuned.reconfigure(Settings({"fix.sigma": 7.0}))
        for one, other in zip(plain.add(each), retuned.add(each), strict=True):
            assert one.carrier is other.carrier
            assert np.linalg.norm(one.position_ecef - other.position_ecef) < 1e-6
    assert other.carrier is Carrier.FIXED


def test_it_fixes_with_no_imu():
    drive, measurements = rtk_drive()
    run = Run(drive, without_imu(measurements))
    assert run.is_fixed(2)
    assert not set(ARM) & set(run.solutions[-1].estimates)


@pytest.mark.parametrize("settings", [{"rtk.enabled": False}, {"preset": "thesis"}, {"base.enabled": False}])
def test_it_can_be_switched_off(settings):
    run = Run(*rtk_drive(), **settings)
    assert {each.carrier for each in run.solutions} == {Carrier.NONE}
    assert not run.faults


def test_with_no_base_arcs_hold_the_track_s_shape():
    drive, measurements = rtk_drive()
    alone = without_imu(without_base(measurements))
    with_phase, without = Run(drive, alone), Run(drive, alone, phase__enabled=False)
    steps = [np.median(np.abs(np.diff(each.error_enu[10:, :2], axis=0))) for each in (with_phase, without)]
    assert steps[0] < steps[1] / 1.5
    assert with_phase.is_honest()


@pytest.mark.parametrize("kind", [GnssEpoch, BaseEpoch])
@pytest.mark.parametrize("cycles", [(1, 0), (1, 1), (9, 7), (0.5, 0.5), (1e6, 1e6)])
def test_a_slip_with_no_flag_costs_no_accuracy(kind, cycles):
    """Nine and seven cycles of L1 and L2 are nearly one length, which the geometry-free phase cannot see."""
    drive, measurements = rtk_drive()
    signals = first_epoch(measurements).signals
    prn = signals["prn"][np.argmax(signals["cn0"] * (signals["constellation"] == Constellation.GPS))]

    def slip(epoch):
        own = (epoch.signals["constellation"] == Constellation.GPS) & (epoch.signals["prn"] == prn)
        epoch.signals["phase"][own] += np.where(epoch.signals["band"][own] == 1, *cycles)

    run = Run(drive, without_imu(changed(drive, measurements, kind, slip, 15)))
    assert run.is_fixed(2)
    assert kind is BaseEpoch or cycles != (9, 7) or run.counters["cycle_slips"] == 2


def test_every_phase_may_slip_at_once_with_no_flag():
    drive, measurements = rtk_drive(second_band=False)

    def slip(epoch):
        epoch.signals["phase"] += epoch.signals["prn"] % 7

    run = Run(drive, changed(drive, measurements, GnssEpoch, slip, 25))
    assert run.counters["cycle_slips"] > 4
    assert run.is_honest()


def test_the_fix_is_back_at_once_after_an_underpass():
    run = Run(*rtk_drive(outages=((20, 28),)))
    assert not run.fixed[run.within(23, 27.9)].any()
    assert run.is_fixed(30)
    assert run.is_honest()


def test_unlike_tracking_codes_may_be_a_quarter_cycle_apart():
    drive, measurements = rtk_drive()

    def retrack(epoch):
        other = (epoch.signals["band"] != 1) & (epoch.signals["prn"] % 2 == 0)
        epoch.signals["phase"][other] += 0.25
        epoch.signals["attribute"][other] = ord("X")

    assert Run(drive, without_imu(changed(drive, measurements, GnssEpoch, retrack))).is_fixed(2)


def test_phases_that_fit_no_integers_stay_float_and_the_cause_is_named():
    drive, measurements = rtk_drive(duration=70)

    def spoil(epoch):
        epoch.signals["phase"] += (epoch.signals["prn"] * 0.381 + epoch.signals["band"] * 0.2) ** 2 % 1

    run = Run(drive, without_imu(changed(drive, measurements, GnssEpoch, spoil)))
    assert {each.carrier for each in run.solutions} == {Carrier.FLOAT}
    assert "no integers fit" in run.faults["rtk_no_fix"]
    assert run.is_honest()


def lose_phase(epoch):
    epoch.signals["phase"] = np.nan


def jam(epoch):
    """It leaves five phases."""
    epoch.signals["cn0"] -= 18
    epoch.signals["phase"][np.argsort(epoch.signals["cn0"])[:-5]] = np.nan


def flag(lock):
    def change(epoch):
        epoch.signals["lock"] |= np.uint8(lock)

    return change


@pytest.mark.parametrize(
    ("kind", "change", "cause"),
    [
        (BaseEpoch, lose_phase, "the base gives carrier phase for only 0"),
        (GnssEpoch, flag(Lock.HALF_CYCLE_UNRESOLVED), "only 0 can be fixed"),
        (GnssEpoch, jam, "interference"),
        (GnssEpoch, lose_phase, None),
    ],
)
def test_a_drive_that_cannot_fix_says_why(kind, change, cause):
    drive, measurements = rtk_drive(duration=70)
    run = Run(drive, without_imu(changed(drive, measurements, kind, change)))
    assert not run.fixed.any()
    assert cause in run.faults["rtk_no_fix"] if cause else not run.faults


def test_a_first_fix_on_few_phases_waits_for_its_proof_and_then_has_a_narrow_level():
    drive, measurements = rtk_drive(duration=130, second_band=False, constellations="GE")
    run = Run(drive, without_imu(measurements), gnss__elevation_mask=20)
    first = np.argmax(run.fixed)
    assert first > 0 and run.is_fixed(run.elapsed[first])
    assert run.level[first:].max() < 0.2


def satellites_of(epoch):
    return epoch.signals["constellation"] * 100.0 + epoch.signals["prn"]


def lengthen(epoch, rows, metres):
    """A longer path, which moves the code and the phase of every band alike."""
    signals = epoch.signals
    cycles_per_metre = BAND_FREQUENCY[signals["constellation"], signals["band"]] / SPEED_OF_LIGHT
    signals["pseudorange"] += rows * metres
    signals["phase"] += rows * metres * cycles_per_metre


@pytest.mark.parametrize("seed", range(4))
def test_phases_that_are_half_a_cycle_off_cause_no_wrong_fix_on_one_band(seed):
    drive, measurements = rtk_drive(second_band=False, constellations="GE")
    spoilt = np.random.default_rng(seed).choice(satellites_of(first_epoch(measurements)), 3, replace=False)

    def shift(epoch):
        epoch.signals["phase"] += 0.5 * np.isin(satellites_of(epoch), spoilt)

    assert Run(drive, without_imu(changed(drive, measurements, GnssEpoch, shift))).is_honest()


def test_reflections_off_one_wall_do_not_outvote_the_held_arcs():
    """Half of the satellites lose lock, and then agree on a mirrored motion."""
    drive, measurements = rtk_drive(constellations="GEC")
    reflected = np.unique(satellites_of(first_epoch(measurements)))[::2]

    def reflect(epoch):
        rows, since = np.isin(satellites_of(epoch), reflected), epoch.time - drive.start_time - 15
        lengthen(epoch, rows, (1 + 0.15 * since) * np.cos(satellites_of(epoch)) ** 2 + 0.37)
        epoch.signals["lock"][rows & (round(since) == 0)] |= np.uint8(Lock.SLIP)

    run = Run(drive, changed(drive, measurements, GnssEpoch, reflect, 15))
    assert run.is_fixed(8)
    assert not run.faults


@pytest.mark.parametrize("kind", [GnssEpoch, BaseEpoch])
def test_a_satellite_that_sinks_behind_an_edge_does_not_drag_the_fix(kind):
    """Its path grows too slowly for a slip, and its signal fades as the knife-edge model says."""
    drive, measurements = rtk_drive(duration=100, constellations="G", start="parked")
    signals = first_epoch(measurements).signals
    sinking = signals["prn"][np.argsort(signals["cn0"])[len(signals) // 2]]

    def diffract(epoch):
        rows, metres = epoch.signals["prn"] == sinking, 0.002 * (epoch.time - drive.start_time - 20)
        lengthen(epoch, rows, metres)
        epoch.signals["cn0"] -= rows * 10 * np.log10(1 + 8 * np.pi**2 * max(metres, 0) / 0.19)

    run = Run(drive, without_imu(changed(drive, measurements, kind, diffract, 20)), gnss__cn0_mask=0)
    assert run.fixed.mean() > 0.95
    assert np.linalg.norm(run.error_enu[run.within(20)], axis=1).max() < 0.025


@pytest.mark.slow
def test_the_lever_arm_and_the_time_offset_are_learnt():
    drive, measurements = rtk_drive(
        duration=150, antenna_offset=(0.6, -0.3, 0.0), imu_delay=0.06, imu_rate=50
    )
    run = Run(drive, measurements)
    estimates = run.solutions[-1].estimates
    assert [estimates[name] for name in ARM[:2]] == pytest.approx([0.6, -0.3], abs=0.06)
    assert estimates["time_offset"] == pytest.approx(0.06, abs=0.015)
    assert run.error[run.within(130)].max() < 0.1


def test_a_small_error_in_the_arm_turns_with_the_robot_between_epochs():
    """The declared arm is nil, so solutions are of the antenna, which swings as the robot turns."""
    arm = (0.13, 0.0, 0.0)
    drive, measurements = rtk_drive(duration=100, antenna_offset=arm, imu_rate=50, route="yard", speed=1.0)
    solutions = Run(drive, measurements, output__rate=5, platform="generic").solutions[-250:]
    times = np.array([each.time for each in solutions])
    before, now, after = (drive.truth(times + step) for step in (-0.005, 0.0, 0.005))
    was, antenna, will_be = (each.position_ecef + each.rot_ecef_body @ arm for each in (before, now, after))
    assert np.linalg.norm([each.position_ecef for each in solutions] - antenna, axis=1).max() < 0.025
    to_enu = now.rot_enu_body @ now.rot_ecef_body.transpose(0, 2, 1)
    velocity = np.einsum("nij,nj->ni", to_enu, will_be - was) / 0.01
    assert np.linalg.norm(velocity - now.velocity_enu, axis=1).max() > 0.08
    assert np.linalg.norm([each.velocity_enu for each in solutions] - velocity, axis=1).max() < 0.04


def test_smoothing_bridges_an_underpass_and_writes_under_a_gigabyte_an_hour(monkeypatch):
    drive, measurements = rtk_drive(duration=30, outages=((14, 20),), gnss_rate=5, constellations="GEC")
    written, dump = [], pickle.dump

    def counted(item, file, protocol):
        place = file.tell()
        dump(item, file, protocol)
        written.append(file.tell() - place)

    monkeypatch.setattr(pickle, "dump", counted)
    run = Run(drive, measurements, smooth=True, output__rate=10)
    assert run.error[run.within(14, 20)].max() < 0.06 < Run(drive, measurements).error.max()
    assert run.is_honest()
    assert 0 < sum(written) * 3600 / 30 < 1e9


@pytest.mark.parametrize(("seed", "metres", "gradient"), [(1, 2100, 10), (4, 1400, 20), (5, 5600, 1)])
def test_a_longer_baseline_or_an_active_ionosphere_fixes_rightly(seed, metres, gradient):
    drive, measurements = rtk_drive(
        seed, base_offset=(metres, metres, 10), ionosphere_gradient=gradient, constellations="GEC"
    )
    run = Run(drive, without_imu(measurements))
    assert run.is_fixed(25)
    assert run.is_honest()
