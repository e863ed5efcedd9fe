"""Released messages and services never change: users' bags and programs hold them. Add a new type instead."""

import json
from pathlib import Path

import pytest

from tcnav_ros.formats.bags.definitions import store_with

CHECKOUT = Path(__file__).resolve().parent.parent
# ROS's own type hashes (REP 2011), which cover the names, types and order of fields, nested ones too.
RELEASED = {
    "msg/GnssEphemeris": "62f8964add70d7f8f0cd5303fadef957b6b400b5a8166d2bf513d30c0bd650fb",
    "msg/GnssObservations": "0c7d6cc2c4eac42d728863a54a358b19eb91043f4a496ae461e45c2a24c64a74",
    "msg/GnssSignal": "0338b97005fb55358bb6a40bf2a49be687ef8def5c46a34a16afdbc8ad133ca0",
    "msg/Integrity": "15ca23598fd2e358e8cd223d1331bdf3c47506bc687d9b8dcde523aee1a35686",
    "msg/NavigationStatus": "f252eb0856af1d8f4251393991b4a0ded4f75d6ed1b27080dbc9ec6211bbb9dc",
    "msg/SignalStatus": "b6e919e2970f9cdebdcd8fc567c8ffe423017aa3f37edf7befae6718b8fa9880",
    "srv/FromMap": "b4de996a93b8f3e68384b4d615e5729ea90252f65f26eb5feb44b76ecb9aebd2",
    "srv/SetDatum": "ccf2544876b5b4a8388681200f0225137a646ee58ec007922d65fee5e40caab4",
    "srv/ToMap": "a2d8e211ea0fdf6c32737ad6f44cb63eb6be798c33fcc082da58aa2be086b0c2",
}


def test_every_interface_is_pinned():
    files = [*CHECKOUT.glob("msg/*.msg"), *CHECKOUT.glob("srv/*.srv")]
    assert {f"{file.parent.name}/{file.stem}" for file in files} == set(RELEASED)


@pytest.mark.parametrize("name", [name for name in RELEASED if name.startswith("msg")])
def test_the_definition_that_goes_into_bags_is_the_released_one(name):
    type_name = f"tcnav_ros/{name}"
    assert store_with(type_name).hash_rihs01(type_name) == f"RIHS01_{RELEASED[name]}"


def test_what_ros_has_built_is_the_released_one():
    pytest.importorskip("tcnav_ros.msg", reason="the messages are not built; ./check builds them")
    from ament_index_python import get_package_share_path

    share = get_package_share_path("tcnav_ros")
    if not any(share.glob("msg/*.json")):
        pytest.skip("ROS computes type hashes only from Iron on")
    built = {name: json.loads((share / f"{name}.json").read_text())["type_hashes"][0] for name in RELEASED}
    assert {name: each["hash_string"].removeprefix("RIHS01_") for name, each in built.items()} == RELEASED


def test_rclpy_reads_a_stored_bag_as_we_do():
    pytest.importorskip("tcnav_ros.msg", reason="the messages are not built; ./check builds them")
    from mcap.reader import make_reader
    from rclpy.serialization import deserialize_message
    from support.bags import bits, one_of_each

    from tcnav_ros.formats.ros import messages
    from tcnav_ros.nodes.message_types import message_class

    roles = {f"/{channel.topic}": channel.role for channel in messages.CHANNELS.values()}
    with (CHECKOUT / "test/formats/bags/stored/format1.mcap").open("rb") as file:
        decoded = [
            messages.DECODERS[roles[channel.topic]](
                deserialize_message(record.data, message_class(kind.name))
            )
            for kind, channel, record in make_reader(file).iter_messages(topics=list(roles))
        ]
    assert [bits(each) for each in decoded] == [bits(each) for each in one_of_each()]
