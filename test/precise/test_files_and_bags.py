"""Corrections as users give them: in campaigns, in folders that `tcnav check` drafts, and in bags."""

import lzma
from dataclasses import replace

import numpy as np
import pytest
import yaml
from support.checks import linked
from support.ppp import OPEN_SKY, Outcome, with_ssr
from support.products import antex, clock_file, mutations

from tcnav_ros.cli.main import main
from tcnav_ros.corrections import SsrMessage
from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags import open_bag, products, write_bag
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.products.clocks import read_clocks
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.formats.rinex.writers import write_navigation, write_observations
from tcnav_ros.formats.trajectories.trajectory import CORRECTIONS, read_trajectory
from tcnav_ros.measurements import GnssEpoch, NavigationData
from tcnav_ros.simulation import simulate

DRIVE = simulate(replace(OPEN_SKY, duration=25))
CLOCKS = clock_file([DRIVE.start_time], {"G01": lambda time: 1e-5})


@pytest.fixture
def folder(tmp_path):
    """A synthetic rover, its ephemerides and an SSR stream, with no campaign."""
    (folder := tmp_path / "drive").mkdir()
    measurements = list(with_ssr(DRIVE))
    write_observations(folder / "rover.obs", [each for each in measurements if isinstance(each, GnssEpoch)])
    write_navigation(folder / "brdc.nav", [each for each in measurements if isinstance(each, NavigationData)])
    frames = b"".join(each.frames for each in measurements if isinstance(each, SsrMessage))
    (folder / "stream.xz").write_bytes(lzma.compress(frames))
    return folder


def declared(folder, corrections):
    gnss = {"observations": "rover.obs", "navigation": "brdc.nav", "corrections": corrections}
    (folder / "campaign.yaml").write_text(yaml.safe_dump({"gnss": gnss}))
    return folder


def outcome(recording):
    return Outcome(recording.measurements(ReadLog()), lambda times: 0.0, recording.settings)


def assert_replays_the_same(recording, tmp_path, source):
    write_bag(recording, tmp_path / "bag")
    original, replayed = outcome(recording), outcome(open_bag(tmp_path / "bag"))
    assert replayed.sources.tolist() == original.sources.tolist() and original.sources[-1] == source
    assert np.abs(replayed.error_enu - original.error_enu).max() < 1e-6


def test_a_stream_in_a_campaign_shows_in_the_trajectory(folder, tmp_path):
    assert (
        main(["run", str(declared(folder, "stream.xz")), "--out", str(tmp_path / "out"), "--no-report"]) == 0
    )
    (rows,) = read_trajectory(tmp_path / "out/trajectory.csv")
    assert CORRECTIONS[rows["corrections"][-1]] == "ssr" and rows["correction_age"][-1] < 10


def test_a_stream_replays_the_same_from_a_bag(folder, tmp_path):
    assert_replays_the_same(open_recording(declared(folder, "stream.xz")), tmp_path, "ssr")


def test_has_pages_replay_the_same_from_a_bag(shared, tmp_path):
    (tmp_path / "rover.sbf").write_bytes((shared / "campaigns/has-tokyo/rover.sbf").read_bytes()[:250_000])
    assert_replays_the_same(open_recording(tmp_path / "rover.sbf"), tmp_path, "has")


@pytest.mark.slow
def test_products_and_antennas_replay_the_same_from_a_bag(shared, tmp_path):
    assert_replays_the_same(open_recording(shared / "campaigns/sp3-fujisawa/ppp.yaml"), tmp_path, "precise")


def test_a_damaged_product_in_a_bag_is_refused(tmp_path, log):
    (tmp_path / "clocks").write_text(CLOCKS)
    stored, refused = products.to_bytes(read_clocks(tmp_path / "clocks", log)), 0
    assert products.from_bytes(stored).biases.tolist() == [[1e-5]]
    for data in mutations(stored, 200):
        try:
            assert products.from_bytes(data).biases.tolist() == [[1e-5]]
        except InputError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize(
    ("text", "cause"),
    [(antex(), "which goes in gnss.antennas"), (CLOCKS, "add its SP3 orbits"), ("hello\n", "an SP3 file")],
    ids=["antex", "clocks", "text"],
)
def test_a_file_that_cannot_correct_is_refused_with_the_cause(folder, text, cause):
    (folder / "given").write_text(text)
    with pytest.raises(InputError, match=cause):
        open_recording(declared(folder, "given"))


def test_check_drafts_a_stream_and_leaves_out_clocks_with_no_orbits(folder):
    (folder / "lone.clk").write_text(CLOCKS)
    main(["check", str(folder)])
    draft = (folder / "campaign.yaml").read_text()
    assert yaml.safe_load(draft)["gnss"]["corrections"] == ["stream.xz"]
    assert "lone.clk: it needs the SP3 orbits" in draft


@pytest.mark.slow
def test_check_drafts_precise_products(shared, tmp_path):
    folder = linked(shared / "campaigns/sp3-fujisawa", tmp_path / "loose", ["campaign.yaml", "gsi-f5.txt"])
    assert main(["check", str(folder)]) == 0
    gnss = yaml.safe_load((folder / "campaign.yaml").read_text())["gnss"]
    assert gnss["corrections"] == ["bias.bia.gz", "clock.clk.gz", "orbit.sp3.gz"]
    assert gnss["antennas"] == "antennas.atx.gz"
