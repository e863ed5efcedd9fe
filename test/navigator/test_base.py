"""A base's faults, on synthetic drives."""

from dataclasses import replace

import numpy as np
import pytest
from support.rtk import Run, changed, first_epoch, rtk_drive, without_base, without_imu

from tcnav_ros.gnss.base import _refer_to_datum, family_of
from tcnav_ros.gnss.ephemerides import PRNS
from tcnav_ros.gnss.ranges import RANGE
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, KeplerEphemeris
from tcnav_ros.navigator import Navigator
from tcnav_ros.signals import Carrier, Constellation


def run_of(drive, measurements):
    return Run(drive, without_imu(measurements))


def test_a_base_that_falls_silent_is_named_and_its_return_fixes_again():
    run = Run(*rtk_drive(duration=80, base_outages=((15, 60),), base_delay=1.5))
    assert run.is_fixed(8, 18)
    assert {run.solutions[each].carrier for each in np.flatnonzero(run.within(48, 60))} == {Carrier.NONE}
    assert run.fixed[run.within(66.5)].all()
    assert set(run.faults) == {"base_silent", "corrections_changed"}
    assert run.is_honest()


def test_corrections_may_come_in_parts_and_out_of_order():
    drive, measurements = rtk_drive()
    bases = [each for each in measurements if isinstance(each, BaseEpoch)]

    def halve(epoch):
        kept = Constellation.GPS if round(epoch.time) % 3 else Constellation.GALILEO
        return replace(epoch, signals=epoch.signals[epoch.signals["constellation"] == kept])

    lossy = changed(drive, measurements, BaseEpoch, halve)
    lossy.insert(len(lossy) // 2, bases[10])
    run = run_of(drive, lossy)
    assert run.is_fixed(5)
    assert run.counters["base_out_of_order"] == 1
    assert not run.faults


def misplaced(shift):
    return lambda epoch: replace(epoch, position_ecef=tuple(np.add(epoch.position_ecef, shift)))


def test_another_station_takes_over_and_the_fix_goes_on():
    run = Run(*rtk_drive(base_changes=((20, -2000, 300, 5),)))
    assert run.is_fixed(23)
    assert set(run.faults) == {"base_changed"}


def test_the_step_to_another_station_s_datum_is_covered_until_the_first_is_back():
    drive, measurements = rtk_drive(duration=50, base_changes=((20, -2000, 300, 5), (35, 900, 1200, 15)))
    shift = np.array([0.9, -0.6, 0.7])
    run = Run(drive, changed(drive, measurements, BaseEpoch, misplaced(shift), 20, 35))
    assert run.is_fixed(8, 19) and run.is_fixed(40)
    following = np.linalg.norm(run.error_enu[run.within(25, 34)], axis=1)
    assert following == pytest.approx(np.linalg.norm(shift), abs=0.06)
    assert "stepped by 1.2" in run.faults["base_stepped"] or "stepped by 1.3" in run.faults["base_stepped"]
    assert run.is_honest()


def elsewhere(drive, measurements, east_at, lose_lock=False):
    """The base's antenna stands `east_at(seconds)` metres east of the position that it states."""
    first = next(each for each in measurements if isinstance(each, BaseEpoch))
    a_metre_east = rtk_drive(base_offset=(901.0, 1200.0, 15.0))[1]
    there = {round(each.time): each for each in a_metre_east if isinstance(each, BaseEpoch)}

    def move(epoch):
        metres = east_at(round(epoch.time - drive.start_time))
        for name in ("pseudorange", "phase"):
            epoch.signals[name] += metres * (there[round(epoch.time)].signals[name] - epoch.signals[name])
        if lose_lock and metres:
            epoch.signals["phase"] += epoch.signals["prn"] * 7
        return replace(epoch, position_ecef=first.position_ecef)

    return changed(drive, measurements, BaseEpoch, move)


@pytest.mark.parametrize("speed", [0.03, 0.08, 0.3])
def test_a_base_that_creeps_is_named_and_covered(speed):
    drive, measurements = rtk_drive()
    run = run_of(drive, elsewhere(drive, measurements, lambda t: min(max(t - 10, 0) * speed, 1.0)))
    told = float(run.faults["base_moved"].split("moved by ")[1].split()[0])
    assert told == pytest.approx(min(29 * speed, 1.0), abs=0.1)
    assert run.is_honest()


def test_a_base_that_restarts_a_metre_away_is_named_and_covered():
    drive, measurements = rtk_drive()
    run = Run(drive, elsewhere(drive, measurements, lambda t: 1.0 * (t >= 20), lose_lock=True))
    assert run.error[-1] == pytest.approx(1.0, abs=0.05)
    assert set(run.faults) == {"base_stepped"}
    assert run.is_honest()


@pytest.mark.parametrize(("east", "fault"), [(8, "base_moved"), (30, "base_moved"), (5000, "base_")])
def test_a_base_that_moves_and_does_not_say_so_is_left_out_until_it_is_back(east, fault):
    moves = ((12, 900 + east, 1200, 15), (28, 900, 1200, 15))
    drive, measurements = rtk_drive(base_changes=moves)
    first = next(each for each in measurements if isinstance(each, BaseEpoch))

    def conceal(epoch):
        return replace(epoch, position_ecef=first.position_ecef, station=first.station)

    run = run_of(drive, changed(drive, measurements, BaseEpoch, conceal))
    assert not run.fixed[run.within(12.5, 27.5)].any()
    assert run.is_fixed(32)
    assert run.is_honest()
    assert any(code.startswith(fault) for code in run.faults)


def test_a_knock_to_the_base_s_antenna_shows_in_its_phase():
    drive, still = rtk_drive()
    knocked = rtk_drive(base_offset=(900.3, 1200.0, 15.0))[1]
    position = next(each for each in still if isinstance(each, BaseEpoch)).position_ecef
    later = {round(each.time): each for each in knocked if isinstance(each, BaseEpoch)}

    def knock(epoch):
        return replace(later[round(epoch.time)], position_ecef=position)

    run = run_of(drive, changed(drive, still, BaseEpoch, knock, 20))
    assert "moved by 0.3" in run.faults["base_moved"] or "moved by 0.29" in run.faults["base_moved"]
    assert run.is_honest()


def test_a_base_kilometres_from_its_stated_position_is_named_and_not_used():
    drive, measurements = rtk_drive()
    run = run_of(drive, changed(drive, measurements, BaseEpoch, misplaced((0, 3000, 0))))
    assert set(run.faults) == {"base_position"}
    assert run.error.max() < 5
    assert run.is_honest()


def test_a_base_tens_of_metres_off_stays_in_use_and_its_datum_outlasts_its_silence():
    drive, measurements = rtk_drive(duration=80, base_outages=((20, 70),))
    shift = np.array([10.0, 60.0, -20.0])
    run = run_of(drive, changed(drive, measurements, BaseEpoch, misplaced(shift)))
    assert set(run.faults) == {"base_offset", "base_silent", "corrections_changed"}
    true = drive.truth(run.elapsed + drive.start_time).position_ecef
    error = np.linalg.norm([each.position_ecef for each in run.solutions] - true - shift, axis=1)
    with_base = run.within(3, 19) | run.within(73)
    assert run.fixed[with_base].all() and error[with_base].max() < 0.1
    assert error[run.within(3)].max() < 3


@pytest.mark.parametrize("rtk", [True, False])
def test_a_sound_base_that_restates_its_position_tens_of_metres_off_is_left_out(rtk):
    drive, measurements = rtk_drive()
    run = Run(drive, changed(drive, measurements, BaseEpoch, misplaced((30, 0, 0)), 20), rtk__enabled=rtk)
    assert "base_position" in run.faults
    assert run.error.max() < 5 and run.is_honest()


def test_a_base_whose_wrong_position_is_put_right_is_trusted():
    drive, measurements = rtk_drive()
    run = run_of(drive, changed(drive, measurements, BaseEpoch, misplaced((0, 40, 0)), until=20))
    assert run.is_fixed(37) and run.error[run.within(21)].max() < 3
    assert "base_stepped" not in run.faults


def test_the_rover_s_own_observations_are_no_base():
    drive, measurements = rtk_drive(start="parked")
    position = tuple(drive.truth(drive.start_time).position_ecef[0] + 5)
    doubled = []
    for each in without_base(measurements):
        if isinstance(each, GnssEpoch):
            doubled.append(BaseEpoch(each.time, each.signals, position))
        doubled.append(each)
    run = run_of(drive, doubled)
    assert set(run.faults) == {"base_is_rover"}
    assert not run.fixed.any() and run.is_honest()


def test_a_caster_may_send_the_position_late_and_its_return_ends_the_notice_of_its_silence():
    drive, measurements = rtk_drive(duration=80, base_outages=((15, 60),), base_delay=1.5)
    late = changed(
        drive, measurements, BaseEpoch, lambda e: replace(e, position_ecef=None, station=1), until=10
    )
    navigator = Navigator()
    for each in without_imu(late):
        if getattr(each, "time", 0) < drive.start_time + 64:
            navigator.add(each)
    health = navigator.health()
    assert {each.code for each in health.faults} - {"no_imu"} == {"base_silent", "corrections_changed"}
    assert "base_silent" not in {each.code for each in health.notices}


def test_an_uncorrected_range_is_that_from_the_same_place_in_the_base_s_datum():
    place, offset = np.array([6.4e6, 0.0, 0.0]), (20.0, -30.0, 10.0)
    satellites = np.array([[2.6e7, 0, 0], [2e7, 1.5e7, 0], [2e7, 0, -1.5e7]])
    rows = np.zeros(3, RANGE)
    rows["x"], rows["y"], rows["z"] = satellites.T
    longer = np.linalg.norm(satellites - (place - offset), axis=1) - np.linalg.norm(
        satellites - place, axis=1
    )
    for refer in (_refer_to_datum, _refer_to_datum.py_func):
        refer(referred := rows.copy(), np.array([False, False, True]), tuple(place), offset)
        assert referred["pseudorange"] == pytest.approx([*longer[:2], 0], abs=1e-3)


def test_qzss_s_l2c_may_be_half_a_cycle_from_gps_s():
    rows = np.zeros(4, RANGE)
    rows["satellite"] = [5, Constellation.QZSS * PRNS + 1] * 2
    rows["group"], rows["attribute"] = [1, 1, 2, 2], ord("X")
    gps_l1, qzss_l1, gps_l2, qzss_l2 = (family_of(each, each) for each in rows)
    assert gps_l1 == qzss_l1 and 0 not in (gps_l2, qzss_l2) and gps_l2 != qzss_l2


@pytest.mark.parametrize(
    ("term", "times", "fault"), [("delta_n", 1e21, "ephemeris_invalid"), ("m0", 1.2, "satellite_fault")]
)
def test_a_wrong_orbit_costs_one_satellite_and_the_base_is_not_blamed(term, times, fault):
    drive, measurements = rtk_drive()
    signals = first_epoch(measurements).signals
    best = signals[np.argmax(signals["cn0"] * (signals["constellation"] == Constellation.GPS))]

    def spoil(each):
        is_it = isinstance(each, KeplerEphemeris) and (each.constellation, each.prn) == (0, best["prn"])
        return replace(each, **{term: getattr(each, term) * times}) if is_it else each

    run = run_of(drive, map(spoil, measurements))
    assert set(run.faults) == {fault}
    assert run.is_fixed(8)


def test_a_base_of_another_day_is_named():
    drive, measurements = rtk_drive()
    run = run_of(
        drive, changed(drive, measurements, BaseEpoch, lambda each: replace(each, time=each.time + 100))
    )
    assert "base_time" in run.faults
    assert run.is_honest()


def test_a_new_ephemeris_between_the_base_s_epoch_and_the_rover_s_keeps_the_fix():
    drive, measurements = rtk_drive(base_rate=0.2)
    measurements = without_imu(measurements)
    newer = [
        replace(each, af0=each.af0 + (1 + each.prn % 5) * 1e-9, crs=each.crs + each.prn % 3)
        for each in measurements
        if isinstance(each, KeplerEphemeris)
    ]
    place = next(
        k for k, each in enumerate(measurements) if getattr(each, "time", 0) > drive.start_time + 21.5
    )
    run = Run(drive, [*measurements[:place], *newer, *measurements[place:]])
    assert run.is_fixed(12)
    assert run.error == pytest.approx(Run(drive, measurements).error, abs=0.003)
