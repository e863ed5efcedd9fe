"""Bad messages, silent sensors and odd clocks, played into one real node. Every drive is synthetic."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support.fusion import ENCODER, LOAD_NOTICES, Rig, rotation, stamp_of
from support.streams import SETTLED, as_fixes, between, drive, elapsed, restamped, spoilt, with_imu

# isort: split
from tcnav_ros.msg import NavigationStatus

from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import GnssEpoch, ImuSample, KeplerEphemeris, WheelSpeed

pytestmark = pytest.mark.slow

GOOD = 5.0  # m; the drive's own range errors leave about 2
NO_STAMP = gpstime.from_stamp(0, 0)


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("faults")) as rig:
        yield rig.start_fusion({"ephemeris_cache": "none", "output.rate": 5})
        assert rig.fusion.stop() == 0
        assert "Traceback" not in rig.fusion.output


@pytest.fixture
def rig(running):
    return running.renew()


def assert_tracks(rig, simulated, true_time=lambda stamp: stamp, start=SETTLED):
    errors = rig.errors(simulated, true_time)
    errors.assert_none_is_confidently_wrong()
    assert errors.worst(start) < GOOD
    assert errors.elapsed[-1] > simulated.scenario.duration - 1
    assert rig.status().heading_valid
    rig.assert_local_odometry_is_continuous()


def test_nan_and_nonsense_are_dropped_and_named(rig):
    simulated, measurements = drive()
    ephemeris = next(each for each in measurements if isinstance(each, KeplerEphemeris))

    def spoil(each):
        if isinstance(each, ImuSample):
            return [
                each._replace(accel=(math.nan, 0, 9.8), gyro=(0, math.inf, 0)),
                WheelSpeed(each.time, math.nan),
            ]
        signals = each.signals.copy()
        signals["pseudorange"][::2], signals["doppler"][1::2], signals["cn0"][::3] = (
            math.nan,
            math.inf,
            math.nan,
        )
        timeless, unknown = ENCODER.encode(each), ENCODER.encode(ephemeris)
        timeless.gps_tow, unknown.kind = math.nan, 200
        return [
            replace(each, signals=signals),
            replace(each, signals=signals[:0]),
            ("gnss/observations", timeless),
            ("gnss/ephemeris", unknown),
            replace(ephemeris, sqrt_a=math.nan),
            replace(ephemeris, toe=math.nan),
        ]

    rig.play(spoilt(measurements, spoil)).next_report()
    assert_tracks(rig, simulated)
    assert "nan" in rig.said() or "finite" in rig.said()
    assert "unknown kind 200" in rig.said()


def test_duplicates_change_nothing(rig):
    _, measurements = drive()
    clean = list(rig.play(measurements).heard["fix"])
    rig.renew().play(spoilt(measurements, lambda each: [each, each]))
    assert rig.heard["fix"] == clean


def test_reordered_messages_do_no_harm(rig):
    simulated, measurements = drive()
    random = np.random.default_rng(0)
    delays = {ImuSample: 0.06, GnssEpoch: 0.7}
    rig.play(
        sorted(measurements, key=lambda each: elapsed(each) + random.uniform(0, delays.get(type(each), 0)))
    )
    assert_tracks(rig, simulated)
    assert np.diff([stamp_of(fix) for fix in rig.heard["fix"]]).min() > 0


def test_far_future_messages_do_not_stop_the_output(rig):
    def spoil(each):
        later = each.time + 1e7
        return [each._replace(time=later) if isinstance(each, ImuSample) else replace(each, time=later), each]

    simulated, measurements = drive()
    rig.play(spoilt(measurements, spoil))
    assert_tracks(rig, simulated)
    assert "stamp" in rig.said() or "time" in rig.said()


def test_an_imu_that_stops_for_five_seconds_is_named_and_bridged(rig):
    simulated, measurements = drive(imu_gaps=((20, 25),))
    rig.play(between(measurements, 0, 24.9))
    assert "imu" in rig.next_report().message.lower()
    rig.play(between(measurements, 24.9, 45))
    assert_tracks(rig, simulated, start=35)
    assert rig.errors(simulated).worst(22, 25) < 2 * GOOD


def test_a_receiver_that_restarts_with_a_new_clock_is_taken_up_again(rig):
    _, before = drive()
    simulated, after = drive(clock_bias=-2.1e6, clock_drift=-150.0)
    silent = [each for each in between(before, 20, 28) if isinstance(each, ImuSample)]
    rig.play([*between(before, 0, 20), *silent])
    assert "gnss" in rig.next_report().message.lower()
    assert rig.status().mode == rig.status().MODE_COASTING
    rig.play(between(after, 28, 45))
    assert_tracks(rig, simulated, start=33)


def test_a_bag_that_loops_is_navigated_again(rig):
    simulated, measurements = drive()
    rig.play([*measurements, *measurements])
    errors = rig.errors(simulated)
    (seam,) = np.flatnonzero(np.diff(errors.elapsed) < 0)
    assert errors.elapsed[seam + 1] < 5
    assert_tracks(rig, simulated)


@pytest.mark.parametrize(
    ("accel", "gyro", "words"),
    [
        pytest.param(lambda a: a * [1, -1, -1], lambda w: w * [1, -1, -1], ["imu.axes"], id="z-down"),
        pytest.param(lambda a: a / 9.80665, lambda w: w, ["accel_unit"], id="g"),
        pytest.param(lambda a: a, np.degrees, ["deg/s"], id="deg/s"),
        pytest.param(lambda a: a / 25, lambda w: w / 25, ["increment"], id="increments"),
        pytest.param(lambda a: a - [0, 0, 9.805], lambda w: w, ["gravity", "removed"], id="gravity removed"),
    ],
)
def test_an_imu_in_the_wrong_axes_or_units_is_named(rig, accel, gyro, words):
    simulated, measurements = drive()
    rig.play(with_imu(measurements, accel, gyro)).next_report()
    assert all(word in rig.said() for word in words), rig.said()
    if rig.heard["fix"]:
        rig.errors(simulated).assert_none_is_confidently_wrong()


@pytest.mark.parametrize("apart", [3.0, -18.0, 9 * 3600.0])
def test_two_sensors_whose_stamps_are_far_apart_are_fused_in_the_imus_time(rig, apart):
    simulated, measurements = drive()
    rig.play(restamped(measurements, imu=lambda time: time + apart, gnss=lambda time: time))
    del rig.heard["fix"][0]  # an epoch that precedes every IMU sample can only be answered on its own clock
    assert_tracks(rig, simulated, lambda stamp: stamp - apart, start=35)
    assert f"gnss stamps are {-apart:+.1f} s from imu stamps" in rig.said()


@pytest.mark.parametrize("is_stamped", [True, False], ids=["stamped on arrival", "not stamped"])
def test_late_gnss_on_a_host_clock_that_is_off_is_fused_in_the_hosts_time(rig, is_stamped):
    simulated, measurements = drive()
    late = sorted(measurements, key=lambda each: elapsed(each) + 0.1 * isinstance(each, GnssEpoch))
    rig.play(restamped(late, lambda time: time - 37, lambda time: time - 36.9 if is_stamped else NO_STAMP))
    assert_tracks(rig, simulated, lambda stamp: stamp + 37, start=35)


def test_epochs_off_the_second_and_millisecond_clock_steps_are_absorbed(rig):
    simulated, measurements = drive(
        clock_bias=299_792.458, clock_jumps=((20, -1), (30, 1)), start_tow=298_800.001
    )
    rig.play(measurements)
    assert_tracks(rig, simulated)


def test_the_ukf_drives_through_the_wrap_of_heading(rig):
    simulated, measurements = drive(heading=270.0)  # due west, where yaw is plus or minus pi
    rig.renew(filter="ukf").play(measurements)
    assert_tracks(rig, simulated)
    yaws = [rotation(m.pose.pose.orientation).as_euler("xyz")[2] for m in rig.heard["odometry/global"]]
    assert min(yaws) < -3 and max(yaws) > 3


def test_gnss_is_accepted_again_after_an_outage_with_a_drifting_imu(rig):
    simulated, measurements = drive(duration=90.0, outages=((25, 60),))
    drifting = with_imu(between(measurements, 25, 60), gyro=lambda w: w + [0, 0, 0.02])
    rig.play([*between(measurements, 0, 25), *drifting, *between(measurements, 60, 90)])
    errors = rig.errors(simulated)
    assert errors.worst(55, 60) > 30
    assert errors.worst(75) < GOOD
    rig.assert_local_odometry_is_continuous(top_speed=30)


def test_heading_is_valid_only_when_it_is_right_and_the_wait_is_explained(rig):
    simulated, measurements = drive(parked_time=20.0)
    rig.play(between(measurements, 0, 19))
    assert "heading" in rig.next_report().message.lower()
    assert not any(status.heading_valid for status in rig.heard["status"])
    assert rig.heard["odometry/global"][-1].pose.covariance[35] > 1
    rig.play(between(measurements, 19, 45))
    valid = {stamp_of(s): s.heading_sigma for s in rig.heard["status"] if s.heading_valid}
    poses = [m for m in rig.heard["odometry/global"] if stamp_of(m) in valid]
    truth = simulated.truth([stamp_of(m) for m in poses]).rot_enu_body
    errors = [
        rotation(m.pose.pose.orientation).as_matrix()[:, 0] @ true[:, 0]
        for m, true in zip(poses, truth, strict=True)
    ]
    assert math.degrees(max(valid.values())) < 15 and math.degrees(math.acos(min(errors))) < 25


def test_all_zero_covariances_mean_unknown_not_perfect(rig):
    simulated, _ = drive(wheel_rate=10.0)
    # Our encoder leaves the covariances of the IMU and the wheels at zero too.
    rig.play(sorted([*as_fixes(simulated, np.zeros((3, 3))), *simulated.wheel_speeds()], key=elapsed))
    assert_tracks(rig, simulated)
    assert rig.errors(simulated).sigma.min() > 0.1
    assert set(rig.status().notice_codes) <= LOAD_NOTICES


def test_a_receivers_fix_is_ignored_beside_its_raw_measurements(rig):
    simulated, measurements = drive()
    fixes = [each for each in as_fixes(simulated, np.eye(3) * 1e-4) if not isinstance(each, ImuSample)]
    wrong = [replace(fix, geodetic=(fix.geodetic[0] + 1e-5, *fix.geodetic[1:])) for fix in fixes[1:]]
    rig.play(sorted([*measurements, *wrong], key=elapsed))
    assert_tracks(rig, simulated)


def test_missing_ephemerides_are_named(rig):
    _, measurements = drive()
    rig.play(each for each in between(measurements, 0, 5) if elapsed(each) >= 0)
    assert "ephemeri" in rig.next_report().message.lower()
    assert not rig.heard["fix"] and {each.mode for each in rig.heard["status"]} == {
        NavigationStatus.MODE_WAITING
    }


def test_a_satellite_that_is_excluded_is_shown_and_named(rig):
    _, measurements = drive()
    first = next(each for each in measurements if isinstance(each, GnssEpoch)).signals
    prn = int(max(first[first["constellation"] == 0], key=lambda row: row["cn0"])["prn"])

    def short(each):
        if not isinstance(each, GnssEpoch) or elapsed(each) < 15:
            return each
        signals = each.signals.copy()
        signals["pseudorange"][(signals["constellation"] == 0) & (signals["prn"] == prn)] -= 60.0
        return replace(each, signals=signals)

    rig.play(map(short, between(measurements, 0, 30)))
    status = rig.status()
    assert [(each.constellation, each.prn) for each in status.signals if each.use == each.FAULTY] == [
        (0, prn)
    ]
    assert f"G{prn:02d}" in " ".join(status.notice_messages)


def test_a_receivers_fixed_status_comes_out_again_until_the_node_coasts(rig):
    _, measurements = drive(fixes="rtk", outages=((20, 45),))
    fixes = rig.play(between(measurements, 0, 25)).heard["fix"]
    fixed = next(each for each in fixes if stamp_of(each) > measurements[-1].time - 26)
    assert (fixed.status.status, fixes[-1].status.status) == (
        fixed.status.STATUS_GBAS_FIX,
        fixed.status.STATUS_FIX,
    )
