"""Which ephemerides go to the cache on disk, and which come back from it."""

from __future__ import annotations

import math
from collections.abc import Hashable
from pathlib import Path

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings.ephemeris_cache import load_cache, save_cache
from tcnav_ros.measurements import IonosphereTerms, NavigationData
from tcnav_ros.solution import Level, Notice

MAX_AGE = 4 * 3600.0  # s from toe: the longest that any broadcast orbit is used


class Cache:
    """A path of None keeps nothing."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.log = ReadLog()
        self._stored = [] if path is None else load_cache(path, self.log)
        self._kept: dict[Hashable, NavigationData] = {}
        self._time: float | None = None
        self._is_saved = True
        self._failure = ""

    def recall(self, time: float) -> list[NavigationData]:
        """Take the time of an epoch. Once, return the stored data that is good for it and was not heard."""
        self._time = time
        if not self._stored:
            return []
        orbits = [d for d in self._stored if not isinstance(d, IonosphereTerms) and self._age(d) < MAX_AGE]
        if not orbits:
            return []
        # Ionosphere terms carry no date, so they are as good as the orbits that were stored with them.
        terms = [data for data in self._stored if isinstance(data, IonosphereTerms)]
        fresh = [data for data in (*orbits, *terms) if _key(data) not in self._kept]
        self._stored = []
        self._kept.update({_key(data): data for data in fresh})
        return fresh

    def remember(self, data: NavigationData) -> None:
        """Keep each satellite's ephemeris nearest the present: a file may hold the whole day's."""
        if self._path is None or not self._age(data) < math.inf:
            return
        key = _key(data)
        known = self._kept.get(key)
        if known is None or (data != known and self._age(data) <= self._age(known)):
            self._kept[key] = data
            self._is_saved = False

    def unsaved(self) -> list[NavigationData]:
        """All that is kept, if any of it is new since the last call."""
        if self._is_saved:
            return []
        self._is_saved = True
        return list(self._kept.values())

    def save(self, data: list[NavigationData]) -> None:
        if data and self._path is not None:
            try:
                save_cache(self._path, data)
                self._failure = ""
            except (InputError, OSError) as error:
                self._failure = str(error)

    def notices(self) -> list[Notice]:
        if not self._failure:
            return []
        text = (
            f"A restart will be slow ({self._failure}): set ephemeris_cache to a writable file, or to none."
        )
        return [Notice("cache_unwritable", Level.WARN, text)]

    def _age(self, data: NavigationData) -> float:
        if isinstance(data, IonosphereTerms):
            return 0.0
        return abs(data.toe - (data.toe if self._time is None else self._time))


def _key(data: NavigationData) -> Hashable:
    return data.constellation, getattr(data, "prn", None), getattr(data, "message", "")
