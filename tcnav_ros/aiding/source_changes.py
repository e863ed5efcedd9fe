"""Changes between a base, PPP and no corrections: the step that each makes, and a level that covers it."""

from __future__ import annotations

import math
from typing import NamedTuple

from tcnav_ros.compiler.arrays import Triple
from tcnav_ros.corrections import Corrections
from tcnav_ros.frames.earth import enu_axes, geodetic_of
from tcnav_ros.inertial.state import State
from tcnav_ros.layout import POSITION, block
from tcnav_ros.solution import Level, Notice

_CODE = "corrections_changed"
_NAMES = {
    Corrections.NONE: "none",
    Corrections.BASE: "a base station",
    Corrections.HAS: "Galileo HAS",
    Corrections.SSR: "an SSR stream",
    Corrections.PRECISE: "precise products",
}
_DATUM_GAP = 1.0  # m: national datums are about this far from the ITRF
_DATUM_COVER = 30.0  # s for which the level covers both datums: time to stop, or to take the step into a map
_START_UP = 60.0  # s within which a base has stated its position, and a service has sent all that it has


class SourceChanges(NamedTuple):
    """The source of the latest epoch's corrections, and what its last change asks of the level."""

    source: Corrections | None = None
    datum: Corrections = Corrections.NONE  # the latest source but none
    cover: float = 0.0  # m, horizontal
    covered_until: float = -math.inf
    awaited_until: float = -math.inf  # before which the first corrections are part of starting up
    notice: Notice | None = None  # if the latest epoch changed the source

    def after(self, tag: float, source: Corrections, predicted: Triple, state: State) -> SourceChanges:
        """Take an epoch's source, with the position before its update and the state after it."""
        if source is self.source:
            return self._replace(notice=None) if self.notice else self
        datum = self.datum if source is Corrections.NONE else source
        if self.source is None:
            return SourceChanges(source, datum, awaited_until=tag + _START_UP)
        east, north, _ = enu_axes(geodetic_of(predicted)) @ (state.x[block(POSITION)] - predicted)
        step = math.hypot(east, north)
        if self.datum is Corrections.NONE and tag < self.awaited_until:
            return SourceChanges(source, datum, step, tag)
        text = (
            f"The corrections changed from {_NAMES[self.source]} to {_NAMES[source]}, and the position "
            f"stepped by {step:.2f} m."
        )
        was_of_base, is_of_base = self.datum is Corrections.BASE, datum is Corrections.BASE
        if self.datum is Corrections.NONE or was_of_base == is_of_base:
            level = Level.OK if self.datum is Corrections.NONE else Level.WARN
            return SourceChanges(source, datum, step, tag, notice=Notice(_CODE, level, text))
        frame = "the base's datum" if is_of_base else "the ITRF"
        notice = Notice(
            _CODE, Level.WARN, f"{text} It is now in {frame}, which may be a metre from the last."
        )
        return SourceChanges(source, datum, step + _DATUM_GAP, tag + _DATUM_COVER, notice=notice)

    def least_level(self, tag: float) -> float:
        return self.cover if tag <= self.covered_until else 0.0
