"""Real signals' satellites, as the receiver finds them, against RTKLIB's."""

import numpy as np
import pytest
from support import rtklib

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.rinex import read_navigation, read_observations
from tcnav_ros.frames import geodesy
from tcnav_ros.gnss.ephemerides import EphemerisStore
from tcnav_ros.gnss.ranges import Ranger, sight
from tcnav_ros.measurements import IonosphereTerms
from tcnav_ros.settings import Settings

PLACE = (np.radians(35.1347), np.radians(136.9776), 105.0)


def test_the_instant_of_sending_the_earths_turn_and_the_direction_are_rtklibs(shared):
    folder, lib = shared / "formats/mosaic-rinex304", rtklib.lib
    records = list(read_navigation(folder / "base.nav", ReadLog()))
    navigation = rtklib.read(folder / "base.nav")[1]
    theirs = dict(rtklib.paired([r for r in records if not isinstance(r, IonosphereTerms)], navigation))
    store = EphemerisStore()
    for record in records:
        store.add(record)
    ranger = Ranger(store, Settings({"gnss.elevation_mask": 10, "gnss.all_bands": True}))
    epoch = next(iter(read_observations(folder / "base.obs", ReadLog())))
    antenna = tuple(geodesy.to_ecef(PLACE).tolist())
    ranges, report = ranger.locate(epoch.time, epoch.signals)
    ranges = ranger.correct(epoch.time, ranges, report, antenna)
    assert set(report["constellation"][ranges["row"]]) == {0, 1, 2, 3, 4}

    for each in ranges:
        signal, told = epoch.signals[each["row"]], report[each["row"]]
        record = theirs[store.select(int(signal["constellation"]), int(signal["prn"]), epoch.time + 15)]
        travel = signal["pseudorange"] / geodesy.SPEED_OF_LIGHT
        travel += rtklib.satellite(record, epoch.time, -travel)[3]
        sent = rtklib.satellite(record, epoch.time, -travel)[:3]
        direction, angles = rtklib.vector([0] * 3), rtklib.vector([0] * 2)
        distance = lib.geodist(rtklib.vector(sent), rtklib.vector(antenna), direction)
        lib.satazel(rtklib.vector(PLACE), direction, angles)
        assert [each["x"], each["y"], each["z"]] == pytest.approx(sent, abs=0.005)
        assert sight(each, antenna, (0.0, 0.0, 0.0))[1] == pytest.approx(distance, abs=0.005)
        assert [told["azimuth"], told["elevation"]] == pytest.approx(rtklib.values(angles, 2), abs=2e-4)
