"""Public streams of many makers, against convbin's RINEX of them and against pyrtcm."""

import io
from itertools import islice

import numpy as np
import pytest
from support.navigating import navigate
from support.receivers import assert_printed_alike

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.receiver.framing import Protocol
from tcnav_ros.formats.receiver.log import read_epochs, read_navigation_data
from tcnav_ros.formats.rinex import read_navigation, read_observations
from tcnav_ros.formats.rtcm.context import Context
from tcnav_ros.formats.rtcm.msm import read_msm
from tcnav_ros.formats.rtcm.observations import read_header
from tcnav_ros.formats.rtcm.station import Station
from tcnav_ros.formats.rtcm.topic import RtcmTopic
from tcnav_ros.frames import gpstime
from tcnav_ros.signals import Constellation

MAKERS = ["trimble.rtcm", "sept.rtcm", "javad.rtcm", "piksi-5Hz.rtcm3", "jenoba-jrr32m.rtcm3"]


def by_signal(epochs):
    """Pseudorange, Doppler, phase and C/N0. NavIC's S band has no agreed code."""
    rows = ((round(epoch.time, 3), row) for epoch in epochs for row in epoch.signals.tolist())
    return {(time, *row[:4]): row[6:10] for time, row in rows if row[0] != Constellation.NAVIC}


@pytest.mark.parametrize(
    ("stream", "rinex", "doppler"),
    [
        ("formats/rtcm-all-ephemerides/20221213-010900.rtcm", "20221213-010900.obs.gz", 1),
        ("formats/rtcm-legacy/testglo.rtcm3", "testglo.obs.gz", 1),
        ("campaigns/galway/base.log.gz", "base.obs.gz", -1),  # convbin leaves u-blox's negated
    ],
)
def test_observations_are_convbins(shared, stream, rinex, doppler):
    path = shared / stream
    printed = list(islice(read_observations(path.with_name(rinex), ReadLog()), 60))
    ours = by_signal(islice(read_epochs(path, ReadLog(), Protocol.RTCM, Context(printed[0].time)), 200))
    theirs = by_signal(printed)
    assert len(theirs) > 500
    expected = np.array(list(theirs.values())) * [1, doppler, 1, 1]
    np.testing.assert_allclose([ours[key] for key in theirs], expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    ("stream", "rinex"),
    [
        ("formats/rtcm-all-ephemerides/20221213-010900.rtcm", "20221213-010900.nav.gz"),
        ("formats/rtcm-legacy/GMSD7_20121014.rtcm3", "GMSD7_20121014.nav.gz"),
        ("campaigns/stromlo/rover.rtcm3", "brdc.nav"),  # across a week's end
    ],
)
def test_ephemerides_are_convbins(shared, stream, rinex):
    def key(item):
        return item.constellation, item.prn, item.toe, getattr(item, "message", "")

    path = shared / stream
    theirs = [each for each in read_navigation(path.with_name(rinex), ReadLog()) if hasattr(each, "toe")]
    ours = {key(each): each for each in read_navigation_data(path, Protocol.RTCM, Context(theirs[0].toe))}
    assert len(theirs) > 30 and ours.keys() == set(map(key, theirs))
    for printed in theirs:
        # convbin prints no GLONASS group delay, and QZSS's fit interval as a flag.
        ignore = ["transmission_time", "group_delay", *["fit_interval"] * (printed.constellation == 4)]
        assert_printed_alike(ours[key(printed)], printed, ignore)


@pytest.mark.parametrize("name", MAKERS)
def test_msm_and_stations_are_pyrtcms(shared, name):
    pyrtcm = pytest.importorskip("pyrtcm")
    data = (shared / "formats/rtcm-many-makers" / name).read_bytes()
    reader = pyrtcm.RTCMReader(io.BytesIO(data), parsed=False, quitonerror=0)
    first = {}
    for raw, _ in reader:
        first[raw[3] << 4 | raw[4] >> 4] = raw[3:-3]
    station, cells = Station(), 0
    for number, payload in first.items():
        theirs = pyrtcm.RTCMMessage(payload=payload)
        if 1074 <= number <= 1127:
            cells += assert_same_cells(read_msm(read_header(number, payload), payload, Context())[0], theirs)
        elif number in (1006, 1033, 1230):
            station.read(number, payload)
        if number == 1006:
            assert station.position_ecef == pytest.approx(
                (theirs.DF025, theirs.DF026, theirs.DF027), abs=1e-6
            )
        elif number == 1033:
            assert station.receiver == " ".join(text_of(theirs, "DF228").split())
        elif number == 1230:
            biases = [value for key, value in vars(theirs).items() if "DF423" <= key <= "DF426"]
            assert list(station.glonass_biases.values()) == pytest.approx(biases)
    assert cells > 30 and station.position_ecef


def text_of(message, field):
    return "".join(value for key, value in vars(message).items() if key.startswith(field))


def assert_same_cells(signals, theirs):
    fields = vars(theirs)
    prns = [number for number in range(1, 65) if theirs.DF394 >> 64 - number & 1]
    assert len(signals) == theirs.NCell
    for index, row in enumerate(signals, start=1):
        cell = {key[:-3]: value for key, value in fields.items() if key.endswith(f"_{index:02d}")}
        satellite = f"{prns.index(row['prn'] - 19 * (row['constellation'] == Constellation.SBAS)) + 1:02d}"
        rough = fields[f"DF397_{satellite}"] + fields[f"DF398_{satellite}"]
        assert cell["CELLPRN"] == fields[f"PRN_{satellite}"]
        assert cell["CELLSIG"] in (f"{row['band']}{chr(row['attribute'])}", "N/A")
        fine = cell.get("DF405", cell.get("DF400"))
        expected = np.nan if fine == -(2**-10) else (rough + fine) * 299_792.458
        assert row["pseudorange"] == pytest.approx(expected, abs=1e-6, nan_ok=True)
        assert np.nan_to_num(row["cn0"]) == cell.get("DF408", cell.get("DF403"))
    return len(signals)


@pytest.mark.parametrize("year", [1970, 2022, 2031])
def test_a_live_rover_is_positioned_whatever_the_computers_clock_says(shared, year):
    path = shared / "formats/rtcm-all-ephemerides/20221213-010900.rtcm"
    printed = next(read_observations(path.with_suffix(".obs.gz"), ReadLog()))
    topic, data = RtcmTopic(ReadLog(), base=False), path.read_bytes()
    clock = gpstime.from_calendar(year, 12, 13)
    live = [
        each for i in range(0, len(data), 250) for each in topic.feed(data[i : i + 250], clock + i / 2542)
    ]
    last = navigate(live, {})[-1]
    assert [each.time for each in live if hasattr(each, "signals")][-1] == printed.time + 59
    assert np.linalg.norm(np.subtract(last.position_ecef, topic.position_ecef)) < 15
