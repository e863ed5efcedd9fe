"""The models of a campaign's antennas, and the doubt in height that is left where one is missing."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import NamedTuple

from tcnav_ros.antennas import Antennas
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.products.antex import igs_name, read_antex

# m. The phase centres of survey antennas lie from about 4 to 16 cm above their reference points.
UNMODELLED_SIGMA = 0.08
# What converters write for no name, and the null antennas of networks whose data is corrected already.
_NO_NAME = re.compile(r"\W*(unknown|none|n/?a\b|ant_?type|(adv|gpp)?nullantenna|$)", re.IGNORECASE)


class AntennaModels(NamedTuple):
    antennas: Antennas | None  # None with no ANTEX file
    vertical_sigma: float  # m, for the named antennas that have no model


def antenna_models(antex: Path | None, rover: str, base: str | None, log: ReadLog) -> AntennaModels:
    """`rover` and `base` are the antennas' names. `base` is None if there is no base."""
    given = {"rover": rover, "base": base or ""}
    names = {end: name for end, name in given.items() if not _NO_NAME.match(name)}
    file = read_antex(antex, log, list(names.values())) if antex else None
    models = {end: file.receiver(name, log) if file else None for end, name in names.items()}
    lacking = [end for end in names if models[end] is None]
    if len(lacking) == 2 and igs_name(names["rover"]) == igs_name(names["base"]):
        lacking = []  # the phase centres of one type cancel
    sigma = UNMODELLED_SIGMA * math.sqrt(len(lacking))
    if lacking and (antex or base is not None):  # a receiver alone is metres off anyway
        which = " and ".join(f"the {end}'s antenna {' '.join(names[end].split())}" for end in lacking)
        cause = f"{antex} has no model of {which}" if antex else f"there is no model of {which}"
        advice = "Check the name" if antex else "Give an ANTEX file as gnss.antennas"
        log.warn(
            f"{cause}, so heights may be about {sigma:.2f} m off, and their sigma allows for that. {advice}"
        )
    if file is None:
        return AntennaModels(None, sigma)
    return AntennaModels(Antennas(models.get("rover"), models.get("base"), tuple(file.satellites)), sigma)
