"""The satellites and signals that were tracked, and which of them have an ephemeris."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.evaluation.inspection.findings import Finding
from tcnav_ros.gnss.ephemerides import EphemerisStore
from tcnav_ros.measurements import GnssEpoch, IonosphereTerms, NavigationData
from tcnav_ros.signals import Constellation, satellite_name
from tcnav_ros.solution import Level

OBSERVABLES = ("pseudorange", "doppler", "phase", "cn0")
_NAMES = ("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS", "SBAS", "NavIC")
_UNUSED = (Constellation.SBAS, Constellation.NAVIC)


class Sky:
    def __init__(self) -> None:
        self.has_ionosphere = False
        self._store = EphemerisStore()
        # By constellation and code: how many signals there were, and how many had each observable.
        self._signals: dict[tuple[int, str], Array] = defaultdict(lambda: np.zeros(1 + len(OBSERVABLES)))
        # By constellation and PRN: how many signals came while its ephemeris was in each state.
        self._satellites: dict[tuple[int, int], Counter[str]] = defaultdict(Counter)

    def add_navigation(self, data: NavigationData) -> None:
        self.has_ionosphere |= isinstance(data, IonosphereTerms)
        self._store.add(data)

    def add_epochs(self, epochs: Sequence[GnssEpoch]) -> None:
        """Epochs that lie close together."""
        signals = np.concatenate([epoch.signals for epoch in epochs])
        time = np.repeat([epoch.time for epoch in epochs], [len(epoch.signals) for epoch in epochs])
        for (system, band, letter), rows in _groups(signals, "constellation", "band", "attribute"):
            known = [np.isfinite(signals[name][rows]).sum() for name in OBSERVABLES]
            self._signals[system, f"{band}{chr(letter)}"] += [rows.sum(), *known]
        for (system, prn), rows in _groups(signals, "constellation", "prn"):
            self._satellites[system, prn][self._state(system, prn, float(time[rows][-1]))] += int(rows.sum())

    def _state(self, system: int, prn: int, time: float) -> str:
        if system in _UNUSED:
            return "unused"
        ephemeris = self._store.select(Constellation(system), prn, time) if np.isfinite(time) else None
        if ephemeris is None:
            return "no_ephemeris"
        return "usable" if self._store.healthy(ephemeris) else "unhealthy"

    def has_phase(self) -> bool:
        return any(counts[1 + OBSERVABLES.index("phase")] for counts in self._signals.values())

    def facts(self) -> dict[str, Any]:
        """By constellation: its satellites by their usual state, and the share of signals with each value."""
        facts: dict[str, Any] = defaultdict(lambda: {"satellites": {}, "signals": {}})
        for (system, prn), states in sorted(self._satellites.items()):
            by_state = facts[_NAMES[system]]["satellites"]
            by_state.setdefault(states.most_common(1)[0][0], []).append(satellite_name(system, prn))
        for (system, code), (count, *known) in sorted(self._signals.items()):
            shares = {name: round(float(n / count), 3) for name, n in zip(OBSERVABLES, known, strict=True)}
            facts[_NAMES[system]]["signals"][code] = {"count": int(count), **shares}
        return dict(facts)

    def findings(self) -> Iterator[Finding]:
        states = sum(self._satellites.values(), Counter[str]())
        facts = self.facts()
        lacking = [name for each in facts.values() for name in each["satellites"].get("no_ephemeris", [])]
        if lacking:
            level = Level.WARN if states["no_ephemeris"] > states["usable"] else Level.OK
            which = f"{' '.join(lacking)}, which cannot be used"
            if not states["usable"]:
                level, which = Level.ERROR, "any satellite at the time of the observations"
            message = (
                f"No ephemeris for {which}. Add that day's mixed RINEX navigation file to gnss.navigation, "
                "or give it with --navigation."
            )
            yield Finding("missing_ephemerides", level, message)
        if states["usable"] and not self.has_ionosphere:
            yield Finding(
                "no_ionosphere", Level.OK, "There are no ionosphere terms; a default model is used."
            )


def _groups(signals: Array, *names: str) -> Iterator[tuple[tuple[int, ...], Array]]:
    """Each combination of these byte fields that occurs, and the mask of its rows."""
    shape = (256,) * len(names)
    keys = np.ravel_multi_index([signals[name] for name in names], shape)
    for key in np.unique(keys):
        values = tuple(map(int, np.unravel_index(key, shape)))
        if values[0] < len(_NAMES):
            yield values, keys == key
