import math
import re
import tracemalloc
from dataclasses import fields, replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
from support.drives import flawless, open_sky

import tcnav_ros.simulation
from tcnav_ros.errors import InputError
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.frames.gpstime import WEEK
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, KeplerEphemeris, NavigationData
from tcnav_ros.signals import L1_FREQUENCY, Lock
from tcnav_ros.simulation import SCENARIOS, Scenario, simulate

WAVELENGTH = SPEED_OF_LIGHT / L1_FREQUENCY


def signals(drive):
    return np.concatenate([epoch.signals for epoch in drive.gnss_epochs()])


def by_satellite(drive, name):
    """(epochs, PRNs), with NaN where a satellite is not tracked."""
    table = np.full((int(drive.scenario.duration * drive.scenario.gnss_rate) + 1, 33), np.nan)
    for epoch in drive.gnss_epochs():
        row = round((epoch.time - drive.start_time) * drive.scenario.gnss_rate)
        table[row, epoch.signals["prn"]] = epoch.signals[name]
    return table


def test_it_imports_nothing_of_the_filter():
    for path in Path(tcnav_ros.simulation.__file__).parent.glob("*.py"):
        assert not re.search(r"tcnav_ros\.(gnss|inertial|earth|navigator|filters)\b", path.read_text())


def test_navigation_data_leads_and_the_rest_is_in_order_of_time():
    measurements = list(open_sky(duration=35, wheel_rate=10, base_rate=1, imu_jitter=0.9).measurements())
    leading = [isinstance(each, NavigationData) for each in measurements]
    assert leading == sorted(leading, reverse=True) and sum(leading) == 31
    times = [each.time for each in measurements[31:]]
    assert times == sorted(times) and len(times) == 3501 + 351 + 36 + 36


def test_a_seed_gives_the_same_drive_again_and_another_seed_other_errors():
    drive = simulate(Scenario(duration=5, carrier_phase=True), 1)
    assert np.array_equal(signals(drive)["pseudorange"], signals(simulate(drive.scenario, 1))["pseudorange"])
    assert list(drive.imu_samples()) == list(drive.imu_samples())
    assert list(drive.imu_samples()) != list(simulate(drive.scenario, 2).imu_samples())


def test_open_sky_noise_follows_the_thesis_light_model():
    noisy, clean = signals(open_sky(duration=300)), signals(flawless(duration=300))
    weakness = 10 ** (-noisy["cn0"] / 10)
    ranges = (noisy["pseudorange"] - clean["pseudorange"]) / np.sqrt(10 + 150**2 * weakness)
    rates = (noisy["doppler"] - clean["doppler"]) * WAVELENGTH / np.sqrt(0.01 + 25 * weakness)
    for normalised in (ranges, rates):
        assert normalised.mean() == pytest.approx(0, abs=0.07)
        assert normalised.std() == pytest.approx(1, abs=0.05)


def test_a_canyon_blocks_signals_and_its_reflections_are_long_and_weak():
    street, field = flawless(duration=200, sectors=((60, 200, "canyon"),)), flawless(duration=200)
    error = by_satellite(street, "pseudorange") - by_satellite(field, "pseudorange")
    loss = by_satellite(field, "cn0") - by_satellite(street, "cn0")
    assert np.nanmax(np.abs(error[:60])) == 0
    assert np.isfinite(error[60:200]).sum(axis=1).mean() < 0.7 * np.isfinite(error[0]).sum()
    assert np.nanmax(error) > 15 and np.nanmin(error) > -8
    assert loss[error > 10].mean() > 6


def test_outages_have_no_epoch():
    drive = open_sky(duration=20, outages=((5, 12),))
    assert [epoch.time - drive.start_time for epoch in drive.gnss_epochs()] == [*range(5), *range(12, 21)]


def test_a_clock_jump_moves_every_range_and_the_true_clock_by_a_millisecond():
    jumping, steady = flawless(duration=9, clock_jumps=((5, 1),)), flawless(duration=9)
    step = by_satellite(jumping, "pseudorange") - by_satellite(steady, "pseudorange")
    assert np.nanmax(np.abs(step[:5])) == 0
    assert np.nanmax(np.abs(step[5:] - 1e-3 * SPEED_OF_LIGHT)) < 1
    later = jumping.start_time + 7
    assert jumping.truth(later).clock_bias - steady.truth(later).clock_bias == pytest.approx(
        299_792.5, abs=0.1
    )


def test_phase_follows_doppler_except_at_flagged_slips():
    quiet = {"clock_bias_noise": 0, "clock_drift_noise": 0}
    drive = flawless(duration=70, gnss_rate=10, start="driving", carrier_phase=True, slip_rate=0.05, **quiet)
    phase, doppler, lock = (by_satellite(drive, name) for name in ("phase", "doppler", "lock"))
    miss = np.abs(np.diff(phase, axis=0) + 0.1 * (doppler[1:] + doppler[:-1]) / 2)
    slipped = lock[1:] == Lock.SLIP
    assert slipped.sum() > 10 and miss[slipped].min() > 0.9
    assert np.nanmax(miss[~slipped]) < 0.1


def test_forty_signals_at_ten_hertz():
    epochs = list(open_sky(duration=2, gnss_rate=10, constellations="GEC", second_band=True).gnss_epochs())
    assert len(epochs) == 21 and min(len(epoch.signals) for epoch in epochs) >= 40


@pytest.mark.parametrize("letter", "GREC")
def test_each_global_constellation_covers_the_world(letter):
    for step, latitude in enumerate(range(-60, 61, 24)):
        place = {"latitude": latitude, "longitude": 170 - 65 * step, "start_week": 1900 + 97 * step}
        assert (
            6 <= len(next(open_sky(duration=1, constellations=letter, **place).gnss_epochs()).signals) <= 13
        )


def test_a_long_drive_gets_fresh_ephemerides_in_flat_memory():
    drive = open_sky(
        duration=8 * 3600, start_tow=WEEK - 1000, route="highway", speed=19, imu_rate=2, gnss_rate=0.1
    )
    ends = drive.truth([drive.start_time, drive.start_time + 8 * 3600]).position_ecef
    assert np.linalg.norm(ends[1] - ends[0]) > 500e3
    toes = sorted({each.toe for each in drive.navigation_data() if isinstance(each, KeplerEphemeris)})
    assert np.diff(toes).max() == 7200 and toes[-1] >= drive.start_time + 7 * 3600

    stream = drive.measurements()
    tracemalloc.start()
    try:
        held = [
            (sum(1 for _ in islice(stream, 1200)), tracemalloc.get_traced_memory()[0])[1] for _ in range(3)
        ]
    finally:
        tracemalloc.stop()
    assert held[2] - held[1] < 100_000


@pytest.mark.parametrize(
    ("start", "speed", "turn_rate"),
    [("parked", 0, 0), ("driving", 11, 0), ("turning", 4.5, 0.33), ("reversing", -2.5, 0)],
)
def test_each_start_does_what_it_says(start, speed, turn_rate):
    drive = flawless(duration=5, start=start, heading=100, latitude=10, longitude=-20)
    truth = drive.truth(drive.start_time)
    assert np.degrees([*truth.geodetic[0, :2], truth.attitude[0, 2]]) == pytest.approx([10, -20, 100])
    assert truth.velocity_enu[0] @ truth.rot_enu_body[0, :, 0] == pytest.approx(speed, abs=0.01)
    assert next(drive.imu_samples()).gyro[2] == pytest.approx(turn_rate, abs=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"duration": -1}, "duration.*from 1 to"),
        ({"start": "flying"}, "parked, driving, turning, reversing"),
        ({"constellations": "GX"}, "GRECJ"),
        ({"outages": (5, 10)}, r"list of \[start, end\]"),
        ({"outages": ((10, 5),)}, "does not end after"),
        ({"sectors": ((1, 2, "moon"),)}, "canyon"),
    ],
)
def test_a_bad_field_is_refused_with_the_valid_values(change, message):
    with pytest.raises(InputError, match=message):
        replace(SCENARIOS["city"], **change)


def test_a_drives_scenario_file_names_every_field(tmp_path):
    simulate(Scenario(duration=2), 0).write(tmp_path)
    named = re.findall(r"(?m)^(\w+):", (tmp_path / "scenario.yaml").read_text(encoding="utf-8"))
    assert {entry.name for entry in fields(Scenario)} <= set(named)


def test_a_released_scenario_keeps_its_measurements():
    """The values are those of release 28eebd1."""
    drive = simulate(
        replace(SCENARIOS["demo"], duration=20, carrier_phase=True, base_rate=1, wheel_rate=5), 3
    )
    *_, rover = drive.gnss_epochs()
    *_, base = drive.base_epochs()
    *_, sample = drive.imu_samples()
    *_, wheel = drive.wheel_speeds()
    values = [rover.signals["pseudorange"][0], base.signals["phase"][0], sample.gyro[2], wheel.speed]
    assert values == pytest.approx([22119555.84531, 116078331.489199, 0.004726, 11.681283], abs=1e-4)


def test_corrections_can_stop_come_late_and_change_station():
    faults = {"base_outages": ((2, 4),), "base_changes": ((6, 930, 1200, 15),), "base_delay": 1.5}
    drive = flawless(duration=8, base_rate=1, imu_rate=1, **faults)
    measurements = [each for each in drive.measurements() if isinstance(each, BaseEpoch | GnssEpoch)]
    epochs = [each for each in measurements if isinstance(each, BaseEpoch)]
    assert [each.time - drive.start_time for each in epochs] == [0, 1, 4, 5, 6, 7, 8]
    assert [each.station for each in epochs] == [0, 0, 0, 0, 1, 1, 1]
    assert math.dist(epochs[3].position_ecef, epochs[4].position_ecef) == pytest.approx(30, abs=1e-3)
    assert measurements[measurements.index(epochs[2]) - 1].time == drive.start_time + 5


def test_only_double_differences_of_phase_are_whole_cycles():
    still = {"clock_bias": 0, "clock_drift": 0, "clock_bias_noise": 0, "clock_drift_noise": 0}
    drive = flawless(
        duration=1, carrier_phase=True, base_rate=1, base_offset=(0, 0, 0), phase_bias=9.3, **still
    )
    cycles = next(drive.gnss_epochs()).signals["phase"] - next(drive.base_epochs()).signals["phase"]
    assert np.abs(cycles - cycles.round()).min() > 0.1
    assert cycles - cycles[0] == pytest.approx((cycles - cycles[0]).round(), abs=0.05)
    assert len(set(cycles.round())) > 3
