"""When an epoch reaches the Navigator. The steady clock is the test's."""

from types import SimpleNamespace

import pytest
from support.fusion import ENCODER
from support.ros import Network
from support.streams import between, drive

# isort: split
import rclpy
from rclpy.parameter import Parameter
from rclpy.serialization import serialize_message

from tcnav_ros.measurements import GnssEpoch, ImuSample
from tcnav_ros.nodes.fusion import pipeline
from tcnav_ros.nodes.fusion.calibration import CalibrationStore
from tcnav_ros.nodes.fusion.configuration import Configuration
from tcnav_ros.nodes.fusion.outputs import Outputs


@pytest.mark.parametrize(
    ("background", "arrivals", "expected"),
    [
        ("always", "sample epoch sample sample", "sample sample epoch sample"),
        ("always", "sample epoch beat", "sample"),
        ("always", "sample epoch silence beat", "sample epoch"),
        ("always", "sample epoch silence epoch", "sample epoch epoch"),
        ("always", "sample silence epoch sample", "sample epoch sample"),
        ("always", "epoch sample", "epoch sample"),
        ("never", "sample epoch sample", "sample epoch sample"),
    ],
)
def test_an_update_in_the_background_waits_for_a_sample_that_is_near(
    tmp_path, monkeypatch, background, arrivals, expected
):
    first_seconds, names = between(drive()[1], 0, 3), {ImuSample: "sample", GnssEpoch: "epoch"}
    unsent = {name: [each for each in first_seconds if type(each) is kind] for kind, name in names.items()}
    added, now = [], 1000.0
    monkeypatch.setattr(pipeline, "time", SimpleNamespace(monotonic=lambda: now))
    with Network(tmp_path) as network:
        given = [Parameter("background", value=background), Parameter("ephemeris_cache", value="none")]
        node = rclpy.create_node("fusion_node", context=network.node.context, parameter_overrides=given)
        network.callback(node.destroy_node)
        configuration = Configuration(node)
        outputs = Outputs(node, configuration.options)
        tested = pipeline.Pipeline(node, configuration, outputs, CalibrationStore(None))
        network.callback(tested.navigator.close)
        monkeypatch.setattr(tested.navigator, "add", lambda each: added.append(names[type(each)]) or ())
        handlers = {"sample": tested.on_imu, "epoch": tested.on_observations}
        for word in arrivals.split():
            if word == "silence":
                now += 1.0
            elif word == "beat":
                tested.check_age()
            else:
                handlers[word](serialize_message(ENCODER.encode(unsent[word].pop(0))))
    assert added == expected.split()
