"""PPP's accuracy, recovery from outages, speed and memory, beside RTKLIB. It rewrites docs/ppp.md's tables.

    python benchmarks/ppp.py [PART ...] [--campaigns DIR] [--no-write]

The parts accuracy, outage and speed run by default, and memory when named.
"""

from __future__ import annotations

import argparse
import gzip
import os
import resource
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "test"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from support.ppp import OPEN_SKY, Outcome, with_ssr
from support.ssr import clock_fields, orbit_fields, ssr_message

from benchmarks import pages, processes
from benchmarks.ppp_hybrid import ANTENNA_OFFSET, Hybrid
from benchmarks.speed import TCNAV, in_turn
from tcnav_ros.compiler.arrays import Array
from tcnav_ros.corrections import SsrMessage
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.receiver.framing import rtcm_frame
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.formats.recordings.sample_runs import in_runs
from tcnav_ros.formats.rinex.writers import write_navigation, write_observations
from tcnav_ros.formats.trajectories.tracks import read_track
from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import GnssEpoch, ImuSample, Measurement, NavigationData
from tcnav_ros.navigator import Navigator
from tcnav_ros.signals import Constellation
from tcnav_ros.simulation import simulate

# Each campaign's file, and the time (s) from which it is scored.
CAMPAIGNS = {
    "has-tokyo": ("campaign.yaml", 600),
    "sp3-fujisawa": ("ppp.yaml", 180),
    "sp3-wettzell": ("ppp.yaml", 600),
}
OUTAGES = ((500, 510), (640, 650), (780, 790))  # s
CONVERGED = 0.2  # m
RTKLIB_OPTIONS = {
    "pos1-posmode": "ppp-kine", "pos1-frequency": "l1+2", "pos1-elmask": 10, "pos1-navsys": 9,
    "pos1-ionoopt": "dual-freq", "pos1-tropopt": "est-ztd", "pos1-tidecorr": "on", "pos1-posopt1": "on",
    "pos1-posopt2": "on", "pos1-posopt3": "on", "pos2-armode": "off", "ant1-anttype": "*",
}  # fmt: skip
# RTCM's numbers of the orbit and clock message and of the bias message, its bits of issue, and its codes.
RTCM = {
    Constellation.GPS: (1060, 1059, 8, {"1C": 0, "2L": 8, "2P": 11}),
    Constellation.GALILEO: (1243, 1242, 10, {"1C": 2, "5Q": 6, "7Q": 9, "6C": 16}),
}


class Errors(NamedTuple):
    """Of RTKLIB's solutions, in the form of an Outcome's."""

    elapsed: Array
    error: Array


def rtklib_command(scratch: Path, files: Iterable[Path], **options: object) -> list[object]:
    settings = {**RTKLIB_OPTIONS, **{key.replace("_", "-"): value for key, value in options.items()}}
    (scratch / "ppp.conf").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
    return ["rnx2rtkp", "-k", scratch / "ppp.conf", "-o", scratch / "ppp.pos", *files]


def with_products(folder: Path, scratch: Path) -> list[object]:
    """RTKLIB's command for a campaign of precise products, which it takes unpacked."""
    (scratch := scratch / folder.name).mkdir(exist_ok=True)
    for packed in folder.glob("*.gz"):
        (scratch / packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
    clocks = (scratch / "clock.clk").read_bytes()
    if clocks.startswith(b"3.04"):  # which has wider columns than RTKLIB 2.4.3 reads
        header = f"{'     3.00           C':<60}RINEX VERSION / TYPE\n{'':<60}END OF HEADER\n".encode()
        records = (line[:7] + line[12:] for line in clocks.splitlines(True) if line.startswith(b"AS "))
        (scratch / "clock.clk").write_bytes(header + b"".join(records))
    if (orbits := (scratch / "orbit.sp3").read_text()).startswith("#d"):
        (scratch / "orbit.sp3").write_text(as_sp3c(orbits.splitlines(True)))
    files = [scratch / "rover.obs", scratch / "brdc.nav", *scratch.glob("*.sp3"), scratch / "clock.clk"]
    antennas = scratch / "antennas.atx"
    return rtklib_command(
        scratch, files, pos1_sateph="precise", file_satantfile=antennas, file_rcvantfile=antennas
    )


def as_sp3c(lines: list[str]) -> str:
    """GPS and Galileo alone, under a header of 22 lines: RTKLIB 2.4.3 counts at most 99 satellites."""
    body = [line for line in lines if line.startswith(("*", "PG", "PE"))]
    count = len({line[:4] for line in body}) - 1
    lists = [f"+   {count:2d}\n", *["+\n"] * 4, *["++\n"] * 5]
    return "".join([*lines[:2], *lists, *(line for line in lines if line[0] == "%"), *["/*\n"] * 4, *body])


def with_has(measurements: list[Measurement], scratch: Path) -> list[object]:
    """RTKLIB reads no HAS pages, so it gets their content as RTCM SSR, and RINEX."""
    files = [scratch / name for name in ("rover.obs", "brdc.nav", "has.rtcm3")]
    write_observations(files[0], [each for each in measurements if isinstance(each, GnssEpoch)])
    write_navigation(files[1], [each for each in measurements if isinstance(each, NavigationData)])
    files[2].write_bytes(b"".join(as_rtcm(each for each in measurements if isinstance(each, SsrMessage))))
    return rtklib_command(scratch, files, pos1_sateph="brdc+ssrapc")


def as_rtcm(messages: Iterable[SsrMessage]) -> Iterator[bytes]:
    orbits = {}
    for message in messages:
        orbits |= {(each.satellite, each.issue): each for each in message.orbits}
        for system, (combined, of_biases, bits, codes) in RTCM.items():
            rows = [
                [(6, each.satellite[1]), (bits, each.issue), *orbit_fields(np.negative(orbit.offset)),
                 *clock_fields(each.polynomial[0])]
                for each in message.clocks
                if each.satellite[0] == system and (orbit := orbits.get((each.satellite, each.issue)))
            ]  # fmt: skip
            biases = []
            for (own, prn), group in groupby(message.biases, lambda each: each.satellite):
                if own == system:
                    pairs = [((5, codes[each.code]), (14, each.bias / 0.01)) for each in group]
                    biases.append([(6, prn), (5, len(pairs)), *(field for pair in pairs for field in pair)])
            for number, content in ((combined, rows), (of_biases, biases)):
                if content:
                    yield rtcm_frame(ssr_message(number, message.time, content).payload)


def run_rtklib(command: list[Any], start: float, truth: Callable[[Array], Array]) -> Errors:
    processes.run(*command)
    track = read_track(command[4])
    errors = (geodesy.to_ecef(track.geodetic) - truth(track.time)) @ geodesy.rot_enu_ecef(track.geodetic[0]).T
    return Errors(track.time - start, np.hypot(errors[:, 0], errors[:, 1]))


def settling(found: Outcome | Errors, start: float) -> list[str]:
    """The p95 from `start`, and the time from which it stays converged."""
    last = np.flatnonzero(found.error > CONVERGED)[-1:]
    has_ended_out = len(last) and last[0] == len(found.error) - 1
    stays = "never" if has_ended_out else f"{found.elapsed[last[0] + 1] if len(last) else 0:.0f}"
    return [f"{np.percentile(found.error[found.elapsed > start - 0.1], 95):.3f}", stays]


def accuracy(campaigns: Path, scratch: Path) -> str:
    rows = []
    for name, (file, start) in CAMPAIGNS.items():
        recording = open_recording(campaigns / name / file)
        measurements, site = list(recording.measurements(ReadLog())), recording.reference().geodetic[0]

        def truth(times: Array, site: Array = site) -> Array:
            return geodesy.to_ecef(site)

        ours, smoothed = (
            Outcome(measurements, truth, {**recording.settings, "smooth": each}) for each in (False, True)
        )
        command = (
            with_has(measurements, scratch) if "has" in name else with_products(campaigns / name, scratch)
        )
        theirs = run_rtklib(command, round(ours.solutions[0].time), truth)
        late = ours.elapsed > start - 0.1
        beyond = f"{np.mean(ours.error > ours.level):.1%}"
        rows.append(
            [name, start, *settling(ours, start), f"{np.median(ours.level[late]):.2f}", beyond,
             settling(smoothed, 0)[0], *settling(theirs, start)]
        )  # fmt: skip
    header = ["Campaign", "From (s)", "p95", "Within 0.2 m from (s)", "Median level", "Beyond the level"]
    return pages.table(
        [*header, "`--smooth`: p95 of all", "RTKLIB: p95", "RTKLIB: within 0.2 m from (s)"], rows
    )


def outage(campaigns: Path, scratch: Path) -> str:
    recording = open_recording(campaigns / "has-tokyo")
    hybrid = Hybrid(list(recording.measurements(ReadLog())), recording.reference().geodetic[0])
    measurements = list(hybrid.measurements(OUTAGES))
    alone = [each for each in measurements if not isinstance(each, ImuSample)]
    settings = {"platform": "car", "gnss.antenna_offset": ANTENNA_OFFSET}
    runs = {
        "With the IMU": Outcome(
            in_runs(measurements), lambda t: hybrid.drive.truth(t).position_ecef, settings
        ),
        "With no IMU": Outcome(alone, hybrid.antenna_ecef, settings),
        "RTKLIB, with no IMU": run_rtklib(with_has(alone, scratch), hybrid.start, hybrid.antenna_ecef),
    }

    def worst(found: Outcome | Errors, after: float) -> str:
        return f"{max(np.interp(end + after, found.elapsed, found.error) for _, end in OUTAGES):.2f}"

    rows = [[name, *(worst(found, after) for after in (-11, 1, 10, 60))] for name, found in runs.items()]
    return pages.table(["Hybrid drive", "Before the outage", "1 s after", "10 s after", "60 s after"], rows)


def speed(campaigns: Path, scratch: Path) -> str:
    """Our start-up is the time of a run on the first two epochs of a campaign with no corrections."""
    recording = open_recording(campaigns / "has-tokyo")
    measurements = list(recording.measurements(ReadLog()))
    (short := scratch / "short").mkdir()
    write_observations(
        short / "rover.obs", [each for each in measurements if isinstance(each, GnssEpoch)][:2]
    )
    write_navigation(short / "brdc.nav", [each for each in measurements if isinstance(each, NavigationData)])
    (short / "campaign.yaml").write_text("gnss: {observations: rover.obs, navigation: brdc.nav}")

    def ours(campaign: Path) -> float:
        return processes.run(*TCNAV, "run", campaign, "--out", scratch / "out", "--no-report", "--force").cpu

    rows = []
    for name, (file, _) in CAMPAIGNS.items():
        command = (
            with_has(measurements, scratch) if "has" in name else with_products(campaigns / name, scratch)
        )
        jobs = (
            lambda path=campaigns / name / file: ours(path),
            lambda: ours(short),
            lambda command=command: processes.run(*command).cpu,
        )
        whole, start_up, theirs = map(min, in_turn(3, *jobs))
        rows.append(
            [name, *(f"{each:.2f}" for each in (whole, start_up, theirs, whole / (theirs + start_up)))]
        )
    table = pages.table(["Campaign", "Ours", "Our start-up", "RTKLIB", "Ours over the sum of those"], rows)
    return f"{table}\n\nMeasured on {pages.machine()}."


def memory(campaigns: Path, scratch: Path) -> str:
    drive = simulate(replace(OPEN_SKY, duration=86_400, gnss_rate=0.1, imu_rate=1, route="yard", speed=1))
    navigator, peaks = Navigator(), {}
    for each in with_ssr(drive):
        for solution in navigator.add(each):
            peaks[int(solution.time - drive.start_time) // 3600] = resource.getrusage(
                resource.RUSAGE_SELF
            ).ru_maxrss
    assert solution.corrections.value == "ssr"
    first, last = (peaks[hour] * 1024 / 1e6 for hour in (1, 23))
    return f"Over a synthetic day of SSR, it holds {first:.0f} MB after 2 hours and {last:.0f} MB after 24."


PARTS = {each.__name__: each for each in (memory, accuracy, outage, speed)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", default=["accuracy", "outage", "speed"])
    parser.add_argument("--campaigns", type=Path, default=pages.CAMPAIGNS)
    parser.add_argument("--no-write", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - PARTS.keys():
        parser.error(f"unknown part {min(unknown)}; valid: {', '.join(PARTS)}")
    for name in filter(arguments.parts.__contains__, PARTS):  # memory first, since its peak never falls
        with tempfile.TemporaryDirectory() as scratch:
            print(block := PARTS[name](arguments.campaigns, Path(scratch)), end="\n\n", flush=True)
        if not arguments.no_write:
            pages.rewrite(pages.DOCS / "ppp.md", {name: block})


if __name__ == "__main__":
    main()
