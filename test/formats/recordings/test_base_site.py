import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from support.rtk import rtk_drive

from tcnav_ros.errors import InputError
from tcnav_ros.evaluation.runs import run
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.antenna_models import antenna_models
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.formats.trajectories.trajectory import read_trajectory
from tcnav_ros.frames import geodesy
from tcnav_ros.measurements import BaseEpoch

DRIVE = rtk_drive()[0]
PLACE = geodesy.to_geodetic(np.array(DRIVE.base_position_ecef))
GEODETIC = [math.degrees(PLACE[0]), math.degrees(PLACE[1]), float(PLACE[2])]
ECEF = list(DRIVE.base_position_ecef)


def campaign(folder, *, header_height=0.0, file="base.obs", gnss=(), **base):
    """The synthetic drive, with other keys for its base and an antenna height in one receiver's header."""
    path = DRIVE.write(folder)
    keys = yaml.safe_load(path.read_text())
    keys["base"] = {"observations": "base.obs", **base}
    keys["gnss"] |= dict(gnss)
    path.write_text(yaml.safe_dump(keys))
    lines = [line for line in (folder / file).read_text().splitlines(True) if "DELTA H/E/N" not in line]
    lines.insert(2, f"{header_height:14.4f}{0:14.4f}{0:14.4f}{'':18}ANTENNA: DELTA H/E/N\n")
    (folder / file).write_text("".join(lines))
    return path


def base_antenna(path):
    """East, north and up from the true one, and the warnings."""
    log = ReadLog()
    epoch = next(each for each in open_recording(path).measurements(log) if isinstance(each, BaseEpoch))
    return geodesy.rot_enu_ecef(PLACE) @ np.subtract(epoch.position_ecef, ECEF), " ".join(log.warnings)


def antex(path, **heights):
    """Antennas whose phase centres are these many millimetres above their reference points."""
    lines = [("     1.4            M", "ANTEX VERSION / SYST"), ("", "END OF HEADER")]
    for name, height in heights.items():
        lines += [
            ("", "START OF ANTENNA"),
            (f"{name:16}NONE", "TYPE / SERIAL NO"),
            ("     0.0  90.0  90.0", "ZEN1 / ZEN2 / DZEN"),
            ("   G01", "START OF FREQUENCY"),
            (f"{0:10.2f}{0:10.2f}{height:10.2f}", "NORTH / EAST / UP"),
            ("   NOAZI    0.00    0.00", ""),
            ("   G01", "END OF FREQUENCY"),
            ("", "END OF ANTENNA"),
        ]
    Path(path).write_text("".join(f"{content:60}{label}\n" for content, label in lines))
    return path


@pytest.mark.parametrize(
    ("keys", "up", "warning"),
    [
        ({"position": GEODETIC, "antenna_height": 1.8}, 1.8, ""),
        ({"position": GEODETIC, "header_height": 1.5}, 1.5, ""),
        ({"position": GEODETIC, "header_height": 1.5, "antenna_height": 1.8}, 1.8, "1.500 m gives way"),
        ({"position_ecef": ECEF, "header_height": 1.5}, 0.0, "1.500 m is not applied"),
        ({"position_ecef": ECEF, "header_height": 1.5, "antenna_height": 1.5}, 1.5, ""),
        ({"position_ecef": ECEF, "header_height": 1.5, "antenna_height": 0}, 0.0, ""),
        ({"antenna_height": 2}, 2.0, "may be metres out"),
    ],
)
def test_an_antenna_height_is_applied_or_named(tmp_path, keys, up, warning):
    offset, warnings = base_antenna(campaign(tmp_path, **keys))
    assert offset == pytest.approx([0, 0, up], abs=2e-4)
    assert warning in warnings if warning else not warnings


def test_an_averaged_base_is_near_the_truth_and_can_be_given_again(tmp_path):
    offset, warning = base_antenna(campaign(tmp_path / "a", position="average", antenna_height=1.2))
    assert 0 < np.linalg.norm(offset) < 5
    keys = yaml.safe_load("\n".join(warning.split("`")[1::2]))
    assert base_antenna(campaign(tmp_path / "b", **keys))[0] == pytest.approx(offset, abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"position": ECEF}, "use base.position_ecef"),
        ({"position": [139.7, 35.6, 40]}, "latitude, longitude, height"),
        ({"position": GEODETIC, "position_ecef": ECEF}, "give one"),
        ({"position": GEODETIC, "antenna_height": 1800}, "takes metres"),
    ],
)
def test_an_impossible_base_is_refused_with_its_line(tmp_path, keys, cause):
    with pytest.raises(InputError, match=rf"line \d+: .*{cause}"):
        open_recording(campaign(tmp_path, **keys))


def heights(path, settings=None):
    metrics = run(path, path.parent / "out", settings, report=False)
    last = list(read_trajectory(path.parent / "out/trajectory.csv"))[-1][-1]
    return last["geodetic"][2], last["sigma_enu"][2], " ".join(metrics["warnings"])


def test_phase_centres_at_both_ends_move_the_height_and_an_unknown_one_widens_its_sigma(tmp_path):
    plain, sigma, _ = heights(campaign(tmp_path / "plain", position_ecef=ECEF))
    gnss = {"antennas": str(antex(tmp_path / "a.atx", TALL=150, LOW=40)), "antenna_type": "low"}
    height, modelled_sigma, warnings = heights(
        campaign(tmp_path / "both", gnss=gnss, position_ecef=ECEF, antenna_type="TALL NONE")
    )
    assert (height - plain, modelled_sigma, warnings) == (pytest.approx(0.110, abs=2e-3), sigma, "")
    _, widened, warnings = heights(
        campaign(tmp_path / "one", gnss=gnss, position_ecef=ECEF, antenna_type="X1")
    )
    assert widened == pytest.approx(math.hypot(sigma, 0.08), abs=2e-3)
    assert "no model of the base's antenna X1" in warnings


@pytest.mark.parametrize(("rover", "base"), [("TRM1 NONE", "trm1"), ("Unknown", "ADVNULLANTENNA NONE")])
def test_antennas_that_are_alike_or_unnamed_need_no_model(rover, base):
    log = ReadLog()
    assert antenna_models(None, rover, base, log) == (None, 0.0) and not log.warnings


def test_a_rovers_antenna_height_is_named_with_the_offset_that_applies_it(tmp_path):
    path = campaign(tmp_path, header_height=2.0, file="rover.obs", position_ecef=ECEF)
    antenna, _, warnings = heights(path)
    assert "set output.offset to [0, 0, -2.0000]" in warnings
    marker, _, warnings = heights(path, {"output.offset": [0, 0, -2]})
    assert (antenna - marker, warnings) == (pytest.approx(2.0, abs=0.01), "")
