import threading
import time
from types import SimpleNamespace

from support.ros import Network

# isort: split
from std_msgs.msg import String

from tcnav_ros.nodes.fusion.intake import Inlet, Intake
from tcnav_ros.nodes.fusion.shedding import Shedder


class CountingShedder(Shedder):
    """The intake tells its shedder of every turn of its loop."""

    turns = 0

    def observe(self, lag, now):
        self.turns += 1
        return super().observe(lag, now)


def test_it_sleeps_although_a_publisher_is_incompatible_with_one_of_its_subscriptions(tmp_path):
    with Network(tmp_path) as network:
        heard, shedder = [], CountingShedder(0.0)
        inlet = Inlet("words", String, heard.append, latched=True)
        intake = Intake(network.node, [inlet], threading.RLock(), shedder, 10, print)
        try:
            network.node.create_publisher(String, "words", 10).publish(String(data="once"))
            time.sleep(0.5)
            turns = shedder.turns
            time.sleep(0.5)
            assert shedder.turns - turns < 50 and [each.data for each in heard] == ["once"]
        finally:
            intake.stop()


def test_a_message_that_one_look_missed_goes_before_later_ones_whatever_their_stamps(tmp_path):
    """The node's own /tf comes at once, so its stamp is ahead of messages that are still on their way."""
    heard = []
    tf, gnss, imu = inlets = [Inlet(name, None, heard.append) for name in ("tf", "gnss", "imu")]
    looks = [[(tf, 9)], [(imu, 2), (imu, 3)], [(gnss, 1)]]

    def wait(_):
        for inlet, sent in looks.pop(0) if looks else time.sleep(0.01) or ():
            taken = iter([(sent, {"source_timestamp": sent}), None])
            intake._take(SimpleNamespace(take_message=lambda *_, taken=taken: next(taken)), inlet, False)

    class Scripted(Intake):
        def _refresh(self, now):
            nonlocal intake
            intake = self
            self._wait_set = SimpleNamespace(clear_entities=list, wait=wait, get_ready_entities=lambda _: ())

    with Network(tmp_path) as network:
        intake = Scripted(network.node, inlets, threading.RLock(), Shedder(0.0), 10, print)
        network.callback(intake.stop)
        network.until(lambda: len(heard) == 4)
    assert heard == [9, 1, 2, 3]
