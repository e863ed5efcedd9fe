"""What a recording declares besides its measurements, as one message of the bag.

It is a topic, and not metadata, so that it survives `ros2 bag convert` and the loss of `metadata.yaml`.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags.bag import Bag, Topic
from tcnav_ros.settings import Settings

FORMAT_VERSION = (
    2  # 2 adds headings, odometry, a fix's velocity, and yaw rates in wheel messages of their own
)
TOPIC = Topic("/tcnav/recording", "std_msgs/msg/String")


def note_text(settings: Mapping[str, Any], note: str) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, "settings": Settings(settings).given, "note": note})


def read_note(bag: Bag) -> tuple[dict[str, Any], str] | None:
    """The settings and the note of a bag that `tcnav import` wrote; None for any other bag."""
    message = bag.first(TOPIC) if TOPIC in bag.counts else None
    if message is None:
        return None
    try:
        content = json.loads(message.data)
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(f"format {content['format_version']} needs a newer version of tcnav")
        return Settings(content["settings"]).given, str(content["note"])
    except InputError as error:
        raise InputError(f"{bag.path}: {TOPIC.name}: {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{bag.path}: {TOPIC.name} is not as `tcnav import` writes it") from None
