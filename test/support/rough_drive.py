"""Navigates a rough synthetic drive with each of the settings in a JSON list, and prints how it went."""

import json
import sys
from dataclasses import replace

import numpy as np

from tcnav_ros.compiler import compiled
from tcnav_ros.measurements import GnssEpoch, PositionFix
from tcnav_ros.navigator import Navigator
from tcnav_ros.settings import Settings
from tcnav_ros.simulation import Scenario, simulate


def rough(drive):
    """Epochs with no Doppler, with few signals or none, as views, and stamped on arrival."""
    for each in drive.measurements():
        if isinstance(each, GnssEpoch):
            second, signals = int(each.time - drive.start_time), each.signals
            if second in (0, 14):
                signals["doppler"] = np.nan
            if second >= 40:
                signals["doppler"] += 30 * np.sin(signals["prn"])
            signals = {15: signals[:1], 16: signals[::2], 17: signals[:0]}.get(second, signals)
            each = GnssEpoch(each.time, signals, each.time + 0.01)
        yield each


def finished_fixes(drive):
    for each in drive.measurements():
        if isinstance(each, GnssEpoch):
            each = PositionFix(each.time, tuple(drive.truth(each.time).geodetic[0]), np.eye(3))
        yield each


def ends(settings):
    scenario = Scenario(
        duration=45, parked_time=5, imu_rate=25, constellations="GRECJ", second_band=True, carrier_phase=True,
        wheel_rate=10, base_rate=1, sectors=[(18, 24, "canyon")], outages=[(25, 29)], clock_jumps=[(12, 1)],
        imu_gaps=[(31, 35)],
    )  # fmt: skip
    for measurements in (rough(simulate(scenario)), finished_fixes(simulate(replace(scenario, duration=15)))):
        navigator = Navigator(settings)
        solutions = [each for measurement in measurements for each in navigator.add(measurement)]
        assert len(solutions) > 10 and "internal_error" not in navigator.health().counters, navigator.health()
        yield [float(each) for each in solutions[-1].position_ecef]


if __name__ == "__main__":
    found = [end for each in json.loads(sys.argv[1]) for end in ends(Settings(each))]
    print(json.dumps({"ends": found, "refused": sorted(compiled.REFUSED), "numba": "numba" in sys.modules}))
