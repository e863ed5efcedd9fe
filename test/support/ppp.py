"""Synthetic drives whose broadcast clocks are wrong, with an SSR stream that puts them right."""

from dataclasses import replace

import numpy as np
from support.ssr import clock_fields, orbit_fields, ssr_message

from tcnav_ros.formats.ssr.rtcm import read_ssr
from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import GnssEpoch, ImuSample, KeplerEphemeris
from tcnav_ros.navigator import Navigator
from tcnav_ros.signals import Constellation, satellite_name
from tcnav_ros.simulation import Scenario

OPEN_SKY = Scenario(
    duration=150, constellations="GE", second_band=True, carrier_phase=True, surroundings="open",
    satellite_error=0, range_noise=(0.02, 500.0), imu_rate=20, parked_time=5,
)  # fmt: skip
_MESSAGES = {Constellation.GPS: (1060, 8), Constellation.GALILEO: (1243, 10)}


def clock_error(ephemeris):
    """Metres, with a sigma of one."""
    return np.random.default_rng([ephemeris.constellation, ephemeris.prn]).normal()


def with_ssr(drive, change=lambda elapsed, name, issue, clock: (issue, clock), *, imu=False):
    """`change` may spoil a satellite's correction, or give None to leave it out."""
    known, sent = {}, -np.inf
    for each in drive.measurements():
        if isinstance(each, KeplerEphemeris):
            known[each.constellation, each.prn] = each
            each = replace(each, af0=each.af0 + clock_error(each) / geodesy.SPEED_OF_LIGHT)
        if isinstance(each, GnssEpoch) and each.time - sent > 9.5:
            sent = round(each.time)
            for system, (number, bits) in _MESSAGES.items():
                rows = []
                for (own, prn), ephemeris in known.items():
                    given = ephemeris.iode, -clock_error(ephemeris)
                    if own == system and (
                        given := change(sent - drive.start_time, satellite_name(own, prn), *given)
                    ):
                        rows.append(
                            [(6, prn), (bits, given[0]), *orbit_fields((0, 0, 0)), *clock_fields(given[1])]
                        )
                yield read_ssr(number, ssr_message(number, sent, rows).payload, sent)
        if imu or not isinstance(each, ImuSample):
            yield each


class Outcome:
    """A run's solutions against the true positions that `truth(times)` gives."""

    def __init__(self, measurements, truth, settings=()):
        navigator = Navigator({"output.rate": 2, **dict(settings)})
        self.solutions = [*(x for each in measurements for x in navigator.add(each)), *navigator.finish()]
        if navigator.settings["smooth"]:
            self.solutions = list(navigator.smoothed())
        self.faults = {each.code: each for each in navigator.health().faults}
        assert "internal_error" not in self.faults, self.faults["internal_error"]
        times = np.array([each.time for each in self.solutions])
        self.elapsed = times - round(times[0])
        axes = geodesy.rot_enu_ecef(self.solutions[0].geodetic)
        self.error_enu = (np.array([each.position_ecef for each in self.solutions]) - truth(times)) @ axes.T
        self.error = np.hypot(*self.error_enu.T[:2])
        self.level = np.array([each.protection_level for each in self.solutions])
        self.sources = np.array([each.corrections.value for each in self.solutions])

    def p95(self, start):
        return np.percentile(self.error[self.elapsed > start - 0.1], 95)
