"""Changes between a base, PPP and no corrections: the step that each makes, and a level that covers it."""

from __future__ import annotations

import math
from typing import NamedTuple

from tcnav_ros.corrections import Corrections
from tcnav_ros.solution import Level, Notice

_NAMES = {
    Corrections.NONE: "none",
    Corrections.BASE: "a base station",
    Corrections.HAS: "Galileo HAS",
    Corrections.SSR: "an SSR stream",
    Corrections.PRECISE: "precise products",
}
_DATUM_GAP = 1.0  # m: national datums are about this far from the ITRF
_DATUM_COVER = 30.0  # s for which the level covers both datums: time to stop, or to take the step into a map


class SourceChanges(NamedTuple):
    """The source of the latest epoch's corrections, and what its last change asks of the level."""

    source: Corrections | None = None
    datum: Corrections = Corrections.NONE  # the latest source but none
    step: float = 0.0  # m, horizontal
    covered_until: float = -math.inf

    def after(self, tag: float, source: Corrections, step: float) -> tuple[SourceChanges, Notice | None]:
        """Take an epoch's source, and by how much (m) its update moved the position."""
        datum = self.datum if source is Corrections.NONE else source
        if self.source in (None, source):
            return self._replace(source=source, datum=datum), None
        text = (
            f"The corrections changed from {_NAMES[self.source or source]} to {_NAMES[source]}, and the "
            f"position stepped by {step:.2f} m."
        )
        was_of_base, is_of_base = self.datum is Corrections.BASE, datum is Corrections.BASE
        if self.datum is Corrections.NONE or was_of_base == is_of_base:
            level = Level.WARN if source is Corrections.NONE and not was_of_base else Level.OK
            return SourceChanges(source, datum, step, tag), Notice("corrections_changed", level, text)
        frame = "the base's datum" if is_of_base else "the ITRF"
        text += f" It is now in {frame}, which may be a metre from the last."
        changed = SourceChanges(source, datum, step + _DATUM_GAP, tag + _DATUM_COVER)
        return changed, Notice("corrections_changed", Level.WARN, text)

    def least_level(self, tag: float) -> float:
        return self.step if tag <= self.covered_until else 0.0
