"""Draws docs/result.png: tokyo's track and horizontal error, with default settings.

python benchmarks/picture.py [--campaigns DIR]
"""

from __future__ import annotations

import argparse
import io
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from PIL import Image

from benchmarks import pages
from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.metrics import Assessment, assess
from tcnav_ros.evaluation.report import charts
from tcnav_ros.evaluation.results import TRAJECTORY
from tcnav_ros.evaluation.runs import run
from tcnav_ros.formats.io.files import atomic_write
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.formats.recordings.recording import Recording, Track
from tcnav_ros.formats.trajectories.trajectory import read_trajectory

# The campaign also has a wheel and a base station, which most users do not.
LINES = {
    "GNSS alone (least squares)": ({"filter": "wls", "base.enabled": False}, charts.RED, 0.7),
    "GNSS and IMU (default filter)": ({"wheel.enabled": False, "base.enabled": False}, charts.BLUE, 1.4),
}
CREDIT = (
    "Tokyo, u-blox F9P and a MEMS IMU, against RTK. Data: Tokyo University of Marine Science and Technology."
)


def measure(recording: Recording, reference: Track, settings: dict[str, object]) -> Assessment:
    with tempfile.TemporaryDirectory() as folder:
        run(recording, folder, settings, report=False)
        return assess(read_trajectory(Path(folder, TRAJECTORY)), reference)


def draw(recording: Recording, reference: Track) -> Figure:
    figure = Figure(figsize=(9, 3.6), constrained_layout=True)
    plan, error = figure.subplots(1, 2, gridspec_kw={"width_ratios": [2, 3]})
    highest = 0.0
    for name, (settings, colour, width) in LINES.items():
        assessment = measure(recording, reference, settings)
        rows, errors = assessment.overview.sample, assessment.errors
        assert errors is not None
        p90, worst = np.nanpercentile(errors.horizontal, [90, 100])
        highest = max(highest, worst)
        look = {"color": colour, "linewidth": width}
        charts.plot_path(plan, rows["time"], rows["geodetic"], reference.geodetic[0], **look)
        label = f"{name}: p90 {p90:.1f} m, max {worst:.1f} m"
        error.plot(*charts.series(errors.time - errors.time[0], errors.horizontal), label=label, **look)
    error.set(
        xlabel="Time (s); open where there is no RTK fix",
        ylabel="Horizontal error (m)",
        ylim=(0, 1.25 * highest),
    )
    error.legend(loc="upper left", edgecolor="white", framealpha=1)
    figure.supxlabel(CREDIT, fontsize=8, color="#586675")
    return figure


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--campaigns", type=Path, default=pages.CAMPAIGNS, help="the folder that holds tokyo")
    drawn = io.BytesIO()
    try:
        recording = open_recording(parser.parse_args().campaigns / "tokyo")
        if (reference := recording.reference()) is None:
            raise InputError(f"{recording.path}: it has no reference")
        with rc_context(charts.LOOK):
            draw(recording, reference).savefig(drawn, format="png", dpi=130)
    except InputError as error:
        print(f"picture: {error}", file=sys.stderr)
        return 2
    with atomic_write(pages.DOCS / "result.png", "wb") as file:
        Image.open(drawn).convert("RGB").quantize(128).save(file, "PNG", optimize=True)  # a third of the size
    print("Wrote docs/result.png")
    return 0


if __name__ == "__main__":
    sys.exit(main())
