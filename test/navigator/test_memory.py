"""The short form of the eight hours that benchmarks/speed.py drives."""

import gc
import sys
import tracemalloc

import numpy as np
import pytest
from support.drives import open_sky
from support.navigating import MATCHED, horizontal

from tcnav_ros.frames.gpstime import WEEK, to_week
from tcnav_ros.navigator import Navigator, warm_up


@pytest.mark.slow
def test_memory_is_flat_and_the_track_goes_on_across_a_week_rollover():
    settings = {"preset": "default", "filter": "upf", "noise": "rmnce", "preprocessing.enabled": True}
    drive = open_sky(
        duration=400, start_tow=WEEK - 250, start="turning", route="highway", speed=25, imu_rate=20,
        wheel_rate=10, base_rate=0.5, carrier_phase=True,
    )  # fmt: skip
    navigator, measurements = (
        Navigator({**MATCHED, **settings, "particles.count": 100}),
        list(drive.measurements()),
    )
    warm_up(navigator.settings)
    held, samples = np.zeros(10), []
    try:
        for index, part in enumerate(np.array_split(np.arange(len(measurements)), len(held))):
            if index == 2:
                tracemalloc.start()
            solutions = [each for place in part for each in navigator.add(measurements[place])]
            samples.append(
                (to_week(solutions[-1].time)[0], horizontal(drive, solutions).max(), len(solutions))
            )
            del solutions
            gc.collect()
            sys._clear_type_cache()  # it keeps thousands of the names that numpy looks up
            held[index] = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    weeks, worst, counts = np.array(samples[1:]).T
    assert weeks[-1] == weeks[0] + 1 and worst.max() < 4 and counts.min() > 385
    assert navigator.health().counters["starts"] == 1
    # A satellite that rises adds to the state once, so this is the usual growth and not the total.
    assert np.median(np.diff(held[3:])) < 8 * counts.min()
