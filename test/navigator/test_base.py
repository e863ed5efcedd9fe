"""A base's faults, on synthetic drives."""

from dataclasses import replace

import numpy as np
import pytest
from support.rtk import Run, changed, rtk_drive, without_imu

from tcnav_ros.measurements import BaseEpoch, KeplerEphemeris
from tcnav_ros.signals import Carrier, Constellation


def run_of(drive, measurements):
    return Run(drive, without_imu(measurements))


def test_a_base_that_falls_silent_is_named_and_its_return_fixes_again():
    run = Run(*rtk_drive(duration=80, base_outages=((15, 60),), base_delay=1.5))
    assert run.is_fixed(8, 18)
    assert {run.solutions[each].carrier for each in np.flatnonzero(run.within(48, 60))} == {Carrier.NONE}
    assert run.fixed[run.within(66.5)].all()
    assert set(run.faults) == {"base_silent"}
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


def test_another_station_takes_over_with_a_datum_of_its_own():
    drive, measurements = rtk_drive(base_changes=((20, -2000, 300, 5),))
    shift = np.array([0.9, -0.6, 0.7])

    def misplace(epoch):
        return replace(epoch, position_ecef=tuple(epoch.position_ecef + shift))

    run = run_of(drive, changed(drive, measurements, BaseEpoch, misplace, 20))
    assert run.is_fixed(2, 19)
    assert run.fixed[run.within(23)].all()
    assert np.linalg.norm(run.error_enu[-1]) == pytest.approx(np.linalg.norm(shift), abs=0.04)
    assert set(run.faults) == {"base_changed"}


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


@pytest.mark.parametrize("metres", [40, 3000])
def test_a_base_with_a_wrong_position_is_named_and_not_used(metres):
    drive, measurements = rtk_drive()

    def misplace(epoch):
        return replace(epoch, position_ecef=tuple(np.add(epoch.position_ecef, (0, metres, 0))))

    run = run_of(drive, changed(drive, measurements, BaseEpoch, misplace))
    assert set(run.faults) == {"base_position"}
    assert run.error.max() < 5
    assert run.is_honest()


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
