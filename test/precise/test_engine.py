"""PPP through the whole engine, on synthetic drives: sound, with each fault, and beside a base."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.ppp import OPEN_SKY, Outcome, with_ssr

from tcnav_ros.corrections import Corrections, SsrMessage
from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, IonosphereTerms
from tcnav_ros.signals import Constellation, satellite_name
from tcnav_ros.simulation import simulate
from tcnav_ros.solution import Level, Use

DRIVE = simulate(OPEN_SKY)


def run(measurements, drive=DRIVE, **settings):
    return Outcome(measurements, lambda times: drive.truth(times).position_ecef, settings)


@cache
def sound():
    return run(with_ssr(DRIVE))


def highest():
    """The satellite whose loss would be felt most."""
    signals = sound().solutions[-1].signals
    return satellite_name(*signals[np.nanargmax(signals["elevation"])][["constellation", "prn"]].item())


def test_a_stream_brings_decimetres_and_raises_no_alarm():
    without = run(with_ssr(DRIVE), **{"ppp.enabled": False})
    assert set(sound().sources) == {"ssr"} and set(without.sources) == {"none"}
    assert sound().p95(100) < min(0.4, without.p95(100) / 2)
    assert (sound().error < sound().level).all() and sound().level[-1] < without.level[-1]
    assert not sound().faults
    assert 0 <= sound().solutions[-1].correction_age < 10


@pytest.mark.parametrize(
    ("code", "spoil"),
    [
        ("corrections_absent", lambda elapsed, issue, clock: None),
        ("corrections_stale", lambda elapsed, issue, clock: (issue, clock) if elapsed < -1 else "old"),
        ("corrections_mismatched", lambda elapsed, issue, clock: (issue + 1, clock)),
        ("corrections_wild", lambda elapsed, issue, clock: (issue, clock + 30 * (elapsed > 50))),
    ],
    ids=["absent", "stale", "mismatched", "wild"],
)
def test_a_bad_correction_costs_its_satellite_and_is_named(code, spoil):
    def change(elapsed, name, *given):
        spoiled = spoil(elapsed, *given) if name == highest() else given
        return given if spoiled == "old" else spoiled

    def aged(message):
        old = [
            each._replace(expires=each.time - 600) if satellite_name(*each.satellite) == highest() else each
            for each in message.clocks
        ]
        return replace(message, clocks=tuple(old)) if code == "corrections_stale" else message

    found = run(aged(each) if isinstance(each, SsrMessage) else each for each in with_ssr(DRIVE, change))
    assert list(found.faults) == [code] and f" {highest()}" in found.faults[code].message
    assert set(found.sources) == {"ssr"}
    assert found.p95(100) < 0.5 and (found.error < found.level).all()


@pytest.mark.parametrize("size", [0.5, 3.0])
def test_a_clock_that_steps_too_little_to_be_wild_stays_within_the_level(size):
    def change(elapsed, name, issue, clock):
        return issue, clock + size * (name == highest() and elapsed > 60)

    found = run(with_ssr(DRIVE, change))
    assert (found.error < found.level).all() and found.p95(100) < 0.6


def test_a_satellite_that_the_service_forbids_is_left_out():
    banned = Constellation("GRE".index(highest()[0])), int(highest()[1:])
    found = run(replace(x, forbidden=(banned,)) if isinstance(x, SsrMessage) else x for x in with_ssr(DRIVE))
    signals = found.solutions[-1].signals
    is_banned = (signals["constellation"] == banned[0]) & (signals["prn"] == banned[1])
    assert set(signals["use"][is_banned]) == {Use.UNHEALTHY} and "corrections_forbidden" in found.faults


def test_a_stream_that_stops_is_announced_and_the_level_grows():
    drive = simulate(replace(OPEN_SKY, duration=220))
    found = run(with_ssr(drive, lambda elapsed, name, *given: given if elapsed < 45 else None), drive)
    assert set(found.sources[found.elapsed < 139]) == {"ssr"} and found.sources[-1] == "none"
    change = found.faults["corrections_changed"]
    assert (
        change.level is Level.WARN
        and "from an SSR stream to none, and the position stepped by 0." in change.message
    )
    assert "corrections_stale" in found.faults and (found.error < found.level).all()


def test_ionosphere_terms_that_come_late_disturb_nothing():
    measurements = list(with_ssr(DRIVE))
    terms = next(each for each in measurements if isinstance(each, IonosphereTerms))
    early = [each for each in measurements if each is not terms]
    late = [*early[:-30], replace(terms, alpha=(4e-8, 0, 0, 0)), *early[-30:]]
    assert run(late).error == pytest.approx(run(early).error)


@pytest.mark.parametrize("imu", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_base_in_another_datum_goes_first_and_each_change_is_covered(imu):
    drive = simulate(replace(OPEN_SKY, duration=190, base_rate=1, base_outages=[(40, 140)]))
    shift = np.array([0.7, -0.6, 0.0]) @ geodesy.rot_enu_ecef(geodesy.to_geodetic(drive.base_position_ecef))
    shifted = (
        replace(each, position_ecef=tuple(each.position_ecef + shift))
        if isinstance(each, BaseEpoch)
        else each
        for each in with_ssr(drive, imu=imu)
    )
    found = run(shifted, drive)
    changes = np.flatnonzero(found.sources[1:] != found.sources[:-1]) + 1
    assert found.sources[changes].tolist()[-2:] == ["ssr", "base"]
    in_base_datum = np.hypot(*(found.error_enu[:, :2] - (0.7, -0.6)).T)
    for change in changes[-2:]:
        soon = (found.elapsed >= found.elapsed[change]) & (found.elapsed < found.elapsed[change] + 25)
        assert (np.maximum(found.error, in_base_datum)[soon] < found.level[soon]).all()
    assert (found.error < found.level)[found.sources == "ssr"].all()
    assert found.error[changes[-1] - 1] < 0.5 and in_base_datum[-1] < 0.05 and found.level[-1] < 0.5
    assert "to a base station, and the position stepped by" in found.faults["corrections_changed"].message
    assert "rtk_wrong_fix" not in found.faults


@pytest.mark.parametrize(("late", "is_announced"), [(15, False), (95, True)])
def test_the_first_corrections_are_announced_only_after_the_start_up(late, is_announced):
    found = run(with_ssr(DRIVE, lambda elapsed, name, *given: given if elapsed > late else None))
    assert (found.sources[0], found.sources[-1]) == ("none", "ssr")
    assert ("corrections_changed" in found.faults) == is_announced


def test_the_more_accurate_source_serves():
    def twice():
        for each in with_ssr(DRIVE):
            if isinstance(each, SsrMessage):
                yield replace(each, source=Corrections.HAS)
            if not isinstance(each, SsrMessage) or each.time > DRIVE.start_time + 55:
                yield each

    found = run(twice())
    assert set(found.sources[found.elapsed < 59]) == {"has"} and set(found.sources[found.elapsed > 61]) == {
        "ssr"
    }
    assert (found.error < found.level).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_a_cheap_receiver_in_a_town_stays_within_the_level(seed):
    scenario = replace(
        OPEN_SKY, surroundings="town", range_noise=(0.09, 5600.0), sectors=[(70, 110, "canyon")]
    )
    drive = simulate(replace(scenario, hidden_slip_rate=0.002), seed)
    found = run(with_ssr(drive, imu=True), drive)
    assert found.sources[-1] == "ssr" and (found.error > found.level).mean() <= 0.005


def test_one_band_cannot_converge_in_minutes_and_its_level_says_so():
    drive = simulate(replace(OPEN_SKY, second_band=False))
    found, without = (run(with_ssr(drive), drive, **{"ppp.enabled": each}) for each in (True, False))
    assert found.p95(60) < 1.3 * without.p95(60) and (found.error < found.level / 2).all()


def test_an_epoch_with_no_signal_or_no_phase_keeps_the_source():
    def spoiled(epoch):
        signals, elapsed = epoch.signals.copy(), epoch.time - DRIVE.start_time
        signals["phase"] = np.nan if 60 < elapsed < 70 else signals["phase"]
        return GnssEpoch(epoch.time, signals[: 0 if 40 < elapsed < 43 else 4 if 80 < elapsed < 83 else None])

    found = run(spoiled(each) if isinstance(each, GnssEpoch) else each for each in with_ssr(DRIVE))
    assert set(found.sources) == {"ssr"} and (found.error < found.level).all()
