"""The far ends of ubx_node's links, and what tests of the receiver nodes share."""

import os
import select
import tty

from diagnostic_msgs.msg import DiagnosticArray, KeyValue
from rclpy.qos import DurabilityPolicy, QoSProfile
from tcnav_ros.msg import GnssEphemeris, GnssObservations

from tcnav_ros.formats.ros.messages import decode_epoch, decode_navigation

LATCHED = QoSProfile(depth=10_000, durability=DurabilityPolicy.TRANSIENT_LOCAL)

HEARD = KeyValue(key="subscribers", value="1")  # among a source's diagnostics, once it has found the test


class Terminal:
    """A pseudo-terminal behind a fixed name, as a USB receiver is in /dev/serial/by-id."""

    def __init__(self, path):
        self.path = path
        self.received = b""
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        path.symlink_to(os.ttyname(self._slave))

    def write(self, data):
        while data:
            data = data[os.write(self._master, data) :]

    def has_received(self, data):
        while select.select([self._master], [], [], 0)[0]:
            self.received += os.read(self._master, 4096)
        return data in self.received

    def close(self):
        """Unplug it."""
        if self.path.is_symlink():
            self.path.unlink()
            os.close(self._master)
            os.close(self._slave)


class Outputs:
    """What a receiver node publishes."""

    def __init__(self, network):
        self._network = network
        self._observations = network.listen(GnssObservations, "gnss/observations")
        network.listen(GnssEphemeris, "gnss/ephemeris", LATCHED)
        network.listen(DiagnosticArray, "/diagnostics")
        self.messages = network.heard["gnss/observations"]

    @property
    def epochs(self):
        return [decode_epoch(message) for message in self.messages]

    @property
    def navigation(self):
        """Without the repeats."""
        return list(dict.fromkeys(map(decode_navigation, self._network.heard["gnss/ephemeris"])))

    def wait_for(self, epochs=0, navigation=0):
        self._network.until(lambda: len(self.messages) >= epochs, f"for {epochs} epochs")
        if navigation:
            self._network.until(lambda: len(self.navigation) >= navigation, f"for {navigation} ephemerides")

    def diagnosis(self, words, meanwhile=lambda: None):
        """The next status of a receiver node that holds `words`."""
        heard = self._network.heard["/diagnostics"]
        self._network.collect()
        heard.clear()

        def found():
            meanwhile()
            statuses = (
                status for array in heard for status in array.status if status.name.endswith(": source")
            )
            return next((status for status in statuses if words in status.message), None)

        return self._network.until(found, f"for the diagnostic {words!r}")


def by_epoch(data):
    """A UBX log cut after each RXM-RAWX frame."""
    start = 0
    while (found := data.find(b"\xb5\x62\x02\x15", start)) >= 0:
        end = found + 8 + int.from_bytes(data[found + 4 : found + 6], "little")
        yield data[start:end]
        start = end


def make(type_name, **fields):
    """An rclpy message. Its sequences take lists, and not arrays."""
    from tcnav_ros.nodes import message_types

    if "dwrd" in fields:
        fields["dwrd"] = fields["dwrd"].tolist()
    return message_types.make(type_name, **fields)
