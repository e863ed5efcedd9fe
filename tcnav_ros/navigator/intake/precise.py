"""The faults of PPP's corrections: those that are absent, stale, mismatched or wild."""

from __future__ import annotations

import math
from collections.abc import Iterable

from tcnav_ros.corrections import Corrections
from tcnav_ros.gnss.ephemerides import PRNS
from tcnav_ros.navigator.faults import FaultLog
from tcnav_ros.precise.corrector import Review
from tcnav_ros.precise.source import Status
from tcnav_ros.signals import satellite_name
from tcnav_ros.solution import Level

_NAMES = {
    Corrections.HAS: "Galileo HAS",
    Corrections.SSR: "The SSR stream",
    Corrections.PRECISE: "The set of precise products",
}
_LOOK_PERIOD = 4.9  # s
# s for which a lack must last to be named. A service needs 50 s to send all that it has, and a receiver as
# long to hear the ephemerides. A satellite that is absent or forbidden is no fault of the user's.
_PATIENCE = 60.0
_FAULTS = {
    Status.ABSENT: ("corrections_absent", "has no correction of {}", Level.OK),
    Status.FORBIDDEN: ("corrections_forbidden", "says not to use {}", Level.OK),
    Status.STALE: ("corrections_stale", "has only corrections of {} that are for another time", Level.WARN),
    Status.MISMATCHED: (
        "corrections_mismatched",
        "corrects ephemerides of {} that the receiver and the navigation files have not given",
        Level.WARN,
    ),
    Status.WILD: ("corrections_wild", "has corrections of {} that are too large to be true", Level.WARN),
}


class PreciseWatch:
    """Names the satellites that a source of corrections fails."""

    def __init__(self, log: FaultLog) -> None:
        self._log = log
        self._looked_at = -math.inf
        self._since: dict[tuple[Corrections, Status, int], float] = {}
        self._named: set[tuple[Corrections, Status, int]] = set()

    def watch(self, tag: float, reviews: Iterable[Review], in_use: Corrections) -> None:
        if abs(tag - self._looked_at) < _LOOK_PERIOD:
            return
        self._looked_at, before, self._since = tag, self._since, {}
        for review in reviews:
            kind = review.source.kind
            statuses = dict(zip(review.satellites.tolist(), review.statuses.tolist(), strict=True))
            served = {each // PRNS for each, status in statuses.items() if status != Status.ABSENT}
            for satellite, status in statuses.items():
                # A service that leaves out a whole constellation, as HAS does, lacks nothing.
                if status != Status.CORRECTED and (satellite // PRNS in served or not served):
                    key = kind, Status(status), satellite
                    self._since[key] = before.get(key, tag)
            for status in _FAULTS:
                self._name(tag, kind, status, kind is in_use)
            if len(review.uncalibrated):
                self._log.fault(
                    "satellite_antennas",
                    f"There is no antenna model of {_listed(review.uncalibrated.tolist())}, whose orbits are "
                    "of the centre of mass, so they count for less. Give a full ANTEX file as gnss.antennas.",
                )

    def _name(self, tag: float, kind: Corrections, status: Status, is_in_use: bool) -> None:
        patience = 0.0 if status in (Status.WILD, Status.FORBIDDEN) else _PATIENCE
        keys = {
            key for key, since in self._since.items() if key[:2] == (kind, status) and tag - since >= patience
        }
        code, text, level = _FAULTS[status]
        if not is_in_use:
            level = Level.WARN
        if not keys or (level is Level.OK and keys <= self._named):
            return
        self._named |= keys
        outcome = "Only those go without." if is_in_use else "Too few are left, so it is not used."
        listed = _listed(satellite for _, _, satellite in keys)
        self._log.fault(code, f"{_NAMES[kind]} {text.format(listed)}. {outcome}", level)


def _listed(satellites: Iterable[int]) -> str:
    return " ".join(satellite_name(*divmod(each, PRNS)) for each in sorted(set(satellites)))
