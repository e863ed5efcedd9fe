"""Which of a bag's topics plays which role. Types decide, then names, and else the user."""

from __future__ import annotations

import re
from collections.abc import Mapping
from os.path import commonprefix

from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags.bag import Bag, Topic, absolute
from tcnav_ros.formats.ros import drivers, messages
from tcnav_ros.formats.sensors import SENSOR_FORMATS
from tcnav_ros.formats.sensors.declaration import TopicSearch

_RAW_GNSS = (messages.OBSERVATIONS, *drivers.OBSERVATION_TYPES, *messages.RTCM_TYPES)
# The types that each role can take, if the user names the topic.
ROLES = {
    "imu": (messages.IMU,),
    "gnss": _RAW_GNSS,
    "subframes": drivers.SUBFRAME_TYPES,
    "ephemeris": (messages.EPHEMERIS,),
    "second_antenna": _RAW_GNSS,
    "base": _RAW_GNSS,
    "corrections": (messages.BYTES, *messages.RTCM_TYPES),
    **{name: each.message_types for name, each in SENSOR_FORMATS.items()},
    "fix": (messages.FIX,),
    "fix_velocity": messages.TYPES["fix_velocity"],
    "reference": (messages.FIX,),
}
OFF = "none"

_NODE_TOPICS = {
    f"/{each.topic}" for each in (*messages.CHANNELS.values(), messages.FIX_VELOCITY, messages.RTCM)
}
_BASE_NAME = re.compile(r"/base_observations$")
_SECOND_NAME = re.compile(r"/second_observations$")
_CORRECTIONS_NAME = re.compile(r"/gnss/corrections$")
_REFERENCE_NAME = re.compile(r"reference|truth|[/_](ref|gt)($|[/_])", re.IGNORECASE)
_VELOCITY_NAME = re.compile(r"/fix_velocity$")


class Roles:
    """The topics of each role, in `topics`. A role that nothing plays is absent."""

    def __init__(self, bag: Bag, choices: Mapping[str, str]) -> None:
        self._bag = bag
        self.warnings: list[str] = []
        self.topics = {_role(role): self._named(_role(role), name) for role, name in choices.items()}
        self._refuse_double_use()
        self._find_gnss()
        imus = self._free(messages.IMU)
        self._find("imu", [topic for topic in imus if not _is_named_as_a_sensor(topic)] or imus)
        self._find("reference", [t for t in self._free(messages.FIX) if _REFERENCE_NAME.search(t.name)])
        self._find_fix()
        # Sensors that only a name can tell go first, so that no other takes their topics by type.
        for each in sorted(SENSOR_FORMATS.values(), key=lambda each: bool(each.search.types)):
            self._find_sensor(each.name, each.search)
        self.topics = {role: topics for role, topics in self.topics.items() if topics}

    def _named(self, role: str, name: str) -> list[Topic]:
        if name.strip().lower() == OFF:
            return []
        fitting = self._bag.topics(ROLES[role])
        if chosen := [topic for topic in fitting if topic.name == absolute(name)]:
            return chosen[:1]
        other = next((topic for topic in self._bag.counts if topic.name == absolute(name)), None)
        cause = f"has the type {other.type_name}" if other else "has no messages in this bag"
        valid = ", ".join([*(topic.name for topic in fitting), OFF])
        raise InputError(
            f"{self._bag.path}: {name!r:.80} cannot be the {role} topic, as it {cause}; valid: {valid}"
        )

    def _refuse_double_use(self) -> None:
        chosen = [topic for topics in self.topics.values() for topic in topics]
        for topic in chosen:
            if chosen.count(topic) > 1:
                raise InputError(f"{self._bag.path}: {topic.name} cannot play two roles")

    def _free(self, *type_names: str) -> list[Topic]:
        taken = {topic for topics in self.topics.values() for topic in topics}
        return [topic for topic in self._bag.topics(type_names) if topic not in taken]

    def _find(self, role: str, candidates: list[Topic]) -> None:
        if role not in self.topics and len(candidates) > 1:
            flags = " or ".join(f"--topic {role}={topic.name}" for topic in candidates)
            if role == "gnss":
                flags += (
                    f", or for heading from two antennas with --topic second_antenna={candidates[-1].name}"
                )
            raise InputError(f"{self._bag.path}: several topics could be the {role}; choose with {flags}")
        self.topics.setdefault(role, candidates)

    def _called(self, role: str, name: re.Pattern[str]) -> list[Topic]:
        return [topic for topic in self._free(*ROLES[role]) if name.search(topic.name)]

    def _offer(self, role: str, candidates: list[Topic]) -> None:
        """As `_find`, for a role that a run can do without. The node's own topic goes before others."""
        chosen = [topic for topic in candidates if topic.name in _NODE_TOPICS] or candidates
        if role not in self.topics and len(chosen) > 1:
            self._pass_over(role, chosen, f"several topics could be the {role}, so none is used")
        self.topics.setdefault(role, chosen if len(chosen) == 1 else [])

    def _pass_over(self, role: str, topics: list[Topic], why: str) -> None:
        flags = " or ".join(f"--topic {role}={topic.name}" for topic in topics)
        self.warnings.append(f"{self._bag.path}: {why}; to use one as the {role}, add {flags}")

    def _find_gnss(self) -> None:
        if bases := [topic for topic in self._free(messages.OBSERVATIONS) if _BASE_NAME.search(topic.name)]:
            self._find("base", bases)
        self._find("second_antenna", self._called("second_antenna", _SECOND_NAME))
        ours = [
            topic
            for topic in self._free(messages.OBSERVATIONS)
            if not (_BASE_NAME.search(topic.name) or _SECOND_NAME.search(topic.name))
        ]
        # A bag of a whole vehicle has the driver's topic and the adapter's. The node heard the adapter's.
        self._find("gnss", ours or self._free(*drivers.OBSERVATION_TYPES) or self._rover_streams())
        if self.topics["gnss"]:  # a receiver's own fixes have had their corrections already
            self._offer("corrections", self._called("corrections", _CORRECTIONS_NAME))
            self._offer("base", [t for t in self._free(*messages.RTCM_TYPES) if not _names_a_rover(t)])
        self.topics.setdefault("ephemeris", self._free(messages.EPHEMERIS))  # there is only one sky
        for receiver in self.topics["gnss"]:
            if receiver.type_name in drivers.OBSERVATION_TYPES:
                self._find("subframes", _nearest(receiver, self._free(*drivers.SUBFRAME_TYPES)))

    def _rover_streams(self) -> list[Topic]:
        streams = [] if self.topics.get("fix") else self._free(*messages.RTCM_TYPES)
        has_fixes = any(not _REFERENCE_NAME.search(topic.name) for topic in self._free(messages.FIX))
        return list(filter(_names_a_rover, streams)) or ([] if has_fixes else streams)

    def _find_sensor(self, role: str, search: TopicSearch) -> None:
        if role in self.topics:
            return
        free = self._free(*ROLES[role])
        possible = [topic for topic in free if not _is_named(topic, search.excluded_names)]
        if typed := [topic for topic in possible if topic.type_name in search.types]:
            (self._find if search.must_choose else self._offer)(role, typed)
        elif named := [topic for topic in possible if _is_named(topic, search.names)]:
            self._offer(role, named)
        elif doubted := [
            t for t in free if t.type_name in search.types or _is_named(t, search.doubtful_names)
        ]:
            self._pass_over(role, doubted, f"no topic's name says that it is the {role}, so none is used")

    def _find_fix(self) -> None:
        # A receiver's fix is made of its raw measurements, and to fuse both would count them twice.
        if not self.topics["gnss"]:
            self._find("fix", [t for t in self._free(messages.FIX) if not _REFERENCE_NAME.search(t.name)])
        elif self.topics.get("fix"):
            raise InputError(
                f"{self._bag.path}: it has raw GNSS; to use a fix instead, add --topic gnss={OFF}"
            )
        for receiver in self.topics.get("fix", []):
            self._offer("fix_velocity", _nearest(receiver, self._called("fix_velocity", _VELOCITY_NAME)))


def _is_named(topic: Topic, pattern: str | None) -> bool:
    return pattern is not None and re.search(pattern, topic.name) is not None


def _is_named_as_a_sensor(topic: Topic) -> bool:
    """Such as a heading in an Imu message."""
    return any(
        topic.type_name in each.message_types and _is_named(topic, each.search.names)
        for each in SENSOR_FORMATS.values()
    )


def _names_a_rover(topic: Topic) -> bool:
    return "rover" in topic.name.lower()


def _role(name: str) -> str:
    role = name.strip().lower()
    if role not in ROLES:
        raise InputError(f"{name!r:.80} is not a role that a topic can play; valid: {', '.join(ROLES)}")
    return role


def _nearest(receiver: Topic, candidates: list[Topic]) -> list[Topic]:
    """Those whose names start most like the receiver's."""
    shared = [len(commonprefix([receiver.name, topic.name])) for topic in candidates]
    return [topic for topic, length in zip(candidates, shared, strict=True) if length == max(shared)]
