"""PPP on real recordings, and corrected orbits and clocks against final ones and RTKLIB."""

import gzip
import lzma
import struct
from dataclasses import replace

import numpy as np
import pytest
from support.ppp import Outcome

from tcnav_ros.corrections import Corrections
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.products.antex import read_antex
from tcnav_ros.formats.products.clocks import read_clocks
from tcnav_ros.formats.products.sp3 import read_sp3
from tcnav_ros.formats.receiver.framing import rtcm_frame
from tcnav_ros.formats.receiver.log import read_messages
from tcnav_ros.formats.recordings.campaign import read_campaign
from tcnav_ros.formats.recordings.campaign_recording import campaign_recording
from tcnav_ros.formats.rinex import read_navigation
from tcnav_ros.formats.rtcm.topic import RtcmTopic
from tcnav_ros.formats.ssr.has_pages import HasPages
from tcnav_ros.frames import geodesy, gpstime
from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.ephemerides import BANDS, PRNS, EphemerisStore
from tcnav_ros.gnss.orbits import satellite_state
from tcnav_ros.gnss.ranges import RANGE
from tcnav_ros.measurements import NavigationData
from tcnav_ros.precise.attitude import body_axes
from tcnav_ros.precise.products import Products
from tcnav_ros.precise.satellite_antennas import SatelliteAntennas
from tcnav_ros.precise.source import Status
from tcnav_ros.precise.streams import Stream
from tcnav_ros.precise.sun_moon import sun_position


def run(path, log=None, settings=(), **changes):
    recording = campaign_recording(replace(read_campaign(path), **changes))
    site = geodesy.to_ecef(recording.reference().geodetic[0])
    return Outcome(
        recording.measurements(log or ReadLog()), lambda times: site, {**recording.settings, **dict(settings)}
    )


@pytest.mark.parametrize(
    ("campaign", "source", "start", "most"),
    [
        ("has-tokyo/campaign.yaml", "has", 600, 0.25),
        ("sp3-fujisawa/ppp.yaml", "precise", 180, 0.1),
        ("sp3-wettzell/ppp.yaml", "precise", 600, 0.15),
    ],
)
@pytest.mark.slow
def test_real_receivers_converge_within_their_level(shared, campaign, source, start, most):
    found = run(shared / "campaigns" / campaign)
    assert set(found.sources[found.elapsed > 10]) == {source}
    assert found.p95(start) < most and (found.error < found.level).all()
    assert (abs(found.error_enu[:, 2]) < [each.vertical_level for each in found.solutions]).all()


@pytest.mark.parametrize("campaign", ["sp3-fujisawa", "sp3-wettzell"])
def test_with_no_corrections_and_30_s_between_epochs_the_ellipse_holds(shared, campaign):
    found = run(shared / "campaigns" / campaign / "campaign.yaml")
    pairs = zip(found.error_enu[:, :2], found.solutions, strict=True)
    assert (
        np.mean([error @ np.linalg.solve(each.covariance[:2, :2], error) < 5.99 for error, each in pairs])
        >= 0.9
    )


@pytest.mark.slow
def test_smoothing_carries_the_converged_ambiguities_back_to_the_start(shared):
    found = run(shared / "campaigns/sp3-fujisawa/ppp.yaml", settings={"smooth": True})
    assert found.p95(0) < 0.07 and (found.error < found.level).all()


def test_products_of_another_day_are_named_and_change_nothing(shared, log):
    folder, other = shared / "campaigns/sp3-wettzell", shared / "campaigns/sp3-fujisawa"
    found = run(folder / "ppp.yaml", log, corrections=(other / "orbit.sp3.gz", other / "clock.clk.gz"))
    assert found.error == pytest.approx(run(folder / "ppp.yaml", corrections=()).error)
    assert set(found.sources) == {"none"} and "another time" in found.faults["corrections_stale"].message
    assert sum("it covers 2026-01-21" in each for each in log.warnings) == 2


def test_orbits_alone_and_no_antenna_file_stay_within_the_level(shared):
    folder = shared / "campaigns/sp3-wettzell"
    found = run(folder / "ppp.yaml", corrections=(folder / "orbit.sp3.gz",), antennas=None)
    assert "gnss.antennas" in found.faults["satellite_antennas"].message
    assert found.p95(600) < 0.5 and (found.error < found.level).all()


def rows_for(store, time):
    """A RANGE row, with no time of flight, for each satellite that has an ephemeris; and its position."""
    known = [(index, each) for index in range(5 * PRNS) if (each := store.select(*divmod(index, PRNS), time))]
    states, ranges = [satellite_state(each, time) for _, each in known], np.zeros(len(known), RANGE)
    ranges["satellite"] = [index for index, _ in known]
    ranges["vx"], ranges["vy"], ranges["vz"] = np.array([each[1] for each in states]).T
    return (
        ranges,
        np.array([each[0] for each in states]),
        SPEED_OF_LIGHT * np.array([each[2] for each in states]),
    )


def positions(states):
    return np.column_stack([states[name] for name in "xyz"])


def test_has_brings_broadcast_orbits_and_clocks_near_the_final_ones(shared, log):
    folder, store, products = shared / "formats/corrections", EphemerisStore(), Products()
    for each in read_navigation(folder / "SEPT1890.23P.xz", log):
        store.add(each)
    products.add(read_sp3(folder / "COD0MGXFIN_20231890000_01D_05M_ORB.SP3.xz", log))
    pages, stream, time = HasPages(log.skip), Stream(Corrections.HAS, store), gpstime.from_week(2269, 533_100)
    with lzma.open(folder / "gale6_189e.txt.xz", "rt") as lines:
        for week, tow, *_, page in map(str.split, lines):
            if (received := gpstime.from_week(int(week), int(tow))) > time:
                break
            if message := pages.add(struct.unpack(">16I", bytes.fromhex(page)), received):
                stream.add(message)
    ranges, broadcast, _ = rows_for(store, time)
    corrected, final = stream.states(time, ranges), products.states(time, ranges)
    antennas = SatelliteAntennas(
        read_antex(shared / "campaigns/sp3-wettzell/antennas.atx.gz", log).satellites
    )
    antennas.prepare(time, ranges["satellite"])
    both = (corrected["status"] == Status.CORRECTED) & (final["status"] == Status.CORRECTED)
    axes = np.array([body_axes(each, sun_position(time)) for each in broadcast])
    phase_centres = positions(final) + np.einsum(
        "ni,nij->nj", antennas.offsets[ranges["satellite"] * BANDS + 1], axes
    )

    def across(given):  # an antenna's height cannot be told from its clock
        return np.median(
            np.linalg.norm(np.einsum("nij,nj->ni", axes, given - phase_centres)[both, :2], axis=1)
        )

    def scatter(given, clocks, system):
        error = np.einsum("nj,nj->n", axes[:, 2], given - phase_centres) + clocks - final["clock"]
        return np.std(error[both & (ranges["satellite"] // PRNS == system)])

    assert both.sum() > 10
    assert across(positions(corrected)) < min(0.12, across(broadcast) / 3)
    # HAS makes its GPS clocks of other codes than CODE does, so only Galileo's can be compared.
    assert scatter(positions(corrected), corrected["clock"], 2) < 0.15


@pytest.mark.parametrize("name", ["HAS_SSRA00EUH0", "IGS_SSRA03IGS0"])
def test_streams_give_the_orbits_and_clocks_that_rtklib_does(shared, log, name):
    from support.rtklib import instant, lib, values, vector

    folder, time = shared / "formats/corrections", gpstime.from_week(2426, 329_655)
    store, topic, theirs = EphemerisStore(), RtcmTopic(log), lib.rtcm_t()
    stream = Stream(Corrections.SSR, store)
    lib.init_rtcm(theirs)
    theirs.time = instant(time)
    # The first has the ephemerides for both.
    for file, numbers in (("HAS_SSRA00EUH0", (1019, 1046)), (name, (1060, 1243))):
        for _, message in zip(
            range(60 if numbers[0] == 1060 and file[0] == "I" else 130),
            read_messages(folder / f"{file}_20260708_1933.rtcm3.xz"),
            strict=False,
        ):
            if message.number in numbers:
                for each in topic.feed(frame := rtcm_frame(message.payload), time):
                    store.add(each) if isinstance(each, NavigationData) else stream.add(each)
                for byte in frame:
                    lib.input_rtcm3(theirs, byte)
    ranges, compared = rows_for(store, time)[0], 0
    for index, state in zip(ranges["satellite"].tolist(), stream.states(time, ranges), strict=True):
        number = lib.satno(lib.SYS_GAL if index > PRNS else lib.SYS_GPS, index % PRNS)
        theirs.nav.ssr[number - 1] = theirs.ssr[number - 1]
        place, clock, health = vector([0] * 6), vector([0] * 2), lib.Arr1Dint(1)
        if lib.satpos(
            instant(time),
            instant(time),
            number,
            lib.EPHOPT_SSRAPC,
            theirs.nav,
            place,
            clock,
            vector([0]),
            health,
        ):
            assert state["status"] == Status.CORRECTED
            assert [state[axis] for axis in "xyz"] == pytest.approx(values(place, 3), abs=1e-3)
            assert state["clock"] == pytest.approx(SPEED_OF_LIGHT * clock[0], abs=1e-3)
            compared += 1
    assert compared > 30 and not stream.is_of_mass_centres


def test_products_interpolate_as_rtklib_does(shared, tmp_path, log):
    from support.rtklib import instant, lib, values, vector

    folder, products, store, theirs = (
        shared / "campaigns/sp3-wettzell",
        Products(),
        EphemerisStore(),
        lib.nav_t(),
    )
    for name, read in (("orbit.sp3", read_sp3), ("clock.clk", read_clocks)):
        products.add(read(folder / f"{name}.gz", log))
        (tmp_path / name).write_bytes(gzip.decompress((folder / f"{name}.gz").read_bytes()))
    lib.readsp3(str(tmp_path / "orbit.sp3"), theirs, 0)
    lib.readrnxc(str(tmp_path / "clock.clk"), theirs)
    for each in read_navigation(folder / "brdc.nav.gz", log):
        store.add(each)
    time, compared = gpstime.from_calendar(2020, 6, 25, 0, 52, 13), 0
    ranges = rows_for(store, time)[0]
    for index, state in zip(ranges["satellite"].tolist(), products.states(time, ranges), strict=True):
        place, clock = vector([0] * 6), vector([0] * 2)
        if index < PRNS and lib.peph2pos(instant(time), index, theirs, 0, place, clock, vector([0])):
            assert [state[axis] for axis in "xyz"] == pytest.approx(values(place, 3), abs=3e-3)
            assert state["clock"] == pytest.approx(SPEED_OF_LIGHT * clock[0], abs=1e-3)
            compared += 1
    assert compared > 10
