"""A real drive through the real node gives the track that `tcnav run` gives."""

import numpy as np
import pytest
from support import tokyo as drive
from support.fusion import Rig, ecef_of, stamp_of

from tcnav_ros.cli.main import main
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.formats.ros.messages import CHANNELS
from tcnav_ros.formats.trajectories.tracks import read_track
from tcnav_ros.frames import geodesy

pytestmark = pytest.mark.slow

PRINTED = 0.002  # m: what trajectory.csv's digits resolve


@pytest.fixture(scope="module")
def tokyo(shared, tmp_path_factory):
    """The bag, and the track of `tcnav run` on it."""
    folder = tmp_path_factory.mktemp("tokyo")
    assert main(["import", str(shared / "campaigns" / "tokyo"), str(folder / "bag")]) == 0
    assert main(["run", str(folder / "bag"), "--out", str(folder / "run"), "--no-report"]) == 0
    return folder / "bag", read_track(folder / "run" / "trajectory.csv")


def distances(fixes, track):
    """From each fix to the row of the track that has its number."""
    assert np.abs([stamp_of(fix) for fix in fixes] - track.time[: len(fixes)]).max() < 0.3
    return np.linalg.norm(ecef_of(fixes) - geodesy.to_ecef(track.geodetic[: len(fixes)]), axis=1)


def test_the_same_order_of_arrival_gives_the_same_track(tokyo, tmp_path):
    bag, track = tokyo
    measurements = open_recording(bag).measurements(ReadLog())
    with Rig(tmp_path, outputs=["fix"]) as rig:
        rig.start_fusion()
        # The first minutes are enough to tell, and the next test plays it all.
        for _ in range(5):
            rig.play(next(measurements) for _ in range(1500))
        assert len(rig.heard["fix"]) > 500
        assert distances(rig.heard["fix"], track).max() < PRINTED


def test_the_player_at_ten_times_real_time_loses_nothing_and_stays_within_ten_centimetres(tokyo, tmp_path):
    bag, track = tokyo
    with Rig(tmp_path, outputs=["fix"]) as rig:
        rig.start_fusion({"use_sim_time": True})
        player = rig.start("player", {"input": str(bag), "rate": 10})
        rig.expect(CHANNELS[type(each)].topic for each in open_recording(bag).measurements(ReadLog()))
        rig.until(lambda: player.popen.poll() is not None, "for the player", patience=600)
        assert player.wait() == 0, player.output
        rig.play([])
        assert not [key for key in rig.values() if key.startswith("dropped on")]
        assert len(track.time) - 2 <= len(rig.heard["fix"]) <= len(track.time)
        p95 = np.percentile(distances(rig.heard["fix"], track), 95)
        assert p95 < 0.1
        print(f"p95 {p95:.4f} m")


def test_a_host_clock_37_s_off_and_drifting_with_late_gnss_stays_within_two_metres(shared, tmp_path):
    measurements, true_times = drive.on_a_poor_clock(shared)
    with Rig(tmp_path, outputs=["fix"]) as rig:
        rig.start_fusion({"output.rate": 5})
        for start in range(0, len(measurements), 1500):
            rig.play(measurements[start : start + 1500])
        fixes = rig.heard["fix"]
        p90 = drive.p90(shared, true_times([stamp_of(fix) for fix in fixes]), ecef_of(fixes))
        assert p90 <= 2 and rig.values()["starts"] == "1"
        print(f"p90 {p90:.2f} m")
