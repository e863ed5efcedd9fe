"""Short synthetic drives that between them reach the engine's kernels. Prints their results as JSON."""

import json
import math
from dataclasses import replace

from support.ppp import with_ssr
from support.rough_drive import finished_fixes, rough

from tcnav_ros.compiler.compiled import PACKAGE, REFUSED, files_with_kernels
from tcnav_ros.compiler.sources import kernels_in
from tcnav_ros.measurements import BaseEpoch, GnssEpoch, ImuSample, IonosphereTerms, KeplerEphemeris
from tcnav_ros.navigator import Navigator
from tcnav_ros.settings import Settings
from tcnav_ros.signals import Constellation
from tcnav_ros.simulation import Scenario, simulate

ENGINE = ("aiding", "filters", "frames", "gnss", "inertial", "navigator", "noise", "numerics", "rtk")
# Kernels that no drive reaches, by `module:name`, and the test that compares each with its source.
COMPARED_ELSEWHERE = {"tcnav_ros.gnss.base:_refer_to_datum": "test/navigator/test_base.py"}

SHORT = Scenario(duration=9, parked_time=3, imu_rate=20)
PHASE = replace(SHORT, constellations="GE", second_band=True, carrier_phase=True, base_rate=1)
PARTICLES = {"particles.count": 100}


def sound(drive):
    return drive.measurements()


def without_imu(drive):
    return (each for each in drive.measurements() if not isinstance(each, ImuSample))


def without_doppler(drive):
    for each in drive.measurements():
        if isinstance(each, GnssEpoch):
            each.signals["doppler"] = math.nan
        yield each


def with_beidous_ionosphere(drive):
    for each in drive.measurements():
        yield replace(each, constellation=Constellation.BEIDOU) if isinstance(each, IonosphereTerms) else each


def with_new_ephemerides(drive):
    """Halfway through, each orbit is broadcast again with a later toe."""
    waiting = []
    for each in drive.measurements():
        if isinstance(each, KeplerEphemeris):
            waiting.append(replace(each, toe=each.toe + 1e-4))
        if isinstance(each, BaseEpoch) and each.time > drive.start_time + 10:
            yield from waiting
            waiting = []
        yield each


# The settings, the scenario, and what is done to its measurements.
DRIVES = {
    "tight": (
        {},
        replace(SHORT, duration=30, constellations="GRC", wheel_rate=5, compass_rate=1, odometry_rate=2,
                sectors=[(18, 22, "canyon")], clock_jumps=[(12, 1)], imu_gaps=[(24, 26)], carrier_phase=True),
        rough,
    ),
    "rtk": (
        {},
        replace(PHASE, duration=20, hidden_slip_rate=0.01, sectors=[(14, 18, "canyon")]),
        with_new_ephemerides,
    ),
    "partial fix": ({}, replace(PHASE, duration=4, surroundings="canyon", ionosphere_gradient=30), sound),
    "beidou": ({"smooth": True}, replace(SHORT, constellations="C"), with_beidous_ionosphere),
    "ppp": ({}, replace(PHASE, duration=4, base_rate=0), with_ssr),
    "two antennas": (
        {"gnss.second_antenna.offset": PHASE.second_offset},
        replace(PHASE, duration=5, parked_time=5, base_rate=0, second_rate=1),
        sound,
    ),
    "no imu": ({}, SHORT, without_imu),
    "no doppler": ({}, replace(SHORT, carrier_phase=True), without_doppler),
    "loose": ({"coupling": "loose", "filter": "ukf"}, SHORT, sound),
    "fixes": ({}, SHORT, finished_fixes),
    "pf": ({"filter": "pf", **PARTICLES}, replace(SHORT, duration=5), sound),
    "upf": ({"preset": "aupf", **PARTICLES}, replace(SHORT, duration=5), sound),
    "upf-split": ({"filter": "upf-split", **PARTICLES}, replace(SHORT, duration=5), sound),
}  # fmt: skip


def navigate(settings, scenario, measurements):
    navigator = Navigator(Settings(settings))
    solutions = [x for measurement in measurements(simulate(scenario)) for x in navigator.add(measurement)]
    solutions += navigator.finish()
    solutions += navigator.smoothed() if settings.get("smooth") else []
    assert solutions and "internal_error" not in navigator.health().counters, navigator.health()
    return [
        {"position": x.position_ecef.tolist(), "level": x.protection_level, "carrier": str(x.carrier)}
        for x in solutions
    ]


def watch_kernels():
    """A set of the engine's kernels, which each one leaves when Python first calls it."""
    files = [file for file in files_with_kernels(PACKAGE) if file.split("/")[0] in ENGINE]
    unreached = set()

    def watch(name, kernel):
        def first_call(*args, **named):
            unreached.discard(name)
            call(code)
            return code(*args, **named)

        def call(function):
            kernel.__setstate__((function, (), {}, vars(kernel)))

        code = kernel.func
        unreached.add(name)
        call(first_call)

    for source in kernels_in(files, "tcnav_ros"):
        watch(f"{source.__module__}:{source.__name__}", source.__globals__[source.__name__])
    return unreached


if __name__ == "__main__":
    unreached = watch_kernels()
    results = {name: navigate(*drive) for name, drive in DRIVES.items()}
    print(json.dumps({"results": results, "unreached": sorted(unreached), "refused": sorted(REFUSED)}))
