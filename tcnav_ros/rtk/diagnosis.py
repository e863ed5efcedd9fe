"""Why a rover with a base has no fix."""

from __future__ import annotations

import numpy as np

from tcnav_ros.compiler.arrays import Array
from tcnav_ros.gnss.ranges import chosen, satellite_count
from tcnav_ros.rtk.fixing import MIN_INDEPENDENT, independent_satellites

_OLD_CORRECTION = 5.0  # s, after which its drift outgrows a phase's noise
_LONG_BASELINE = 20e3  # m, over which a quiet ionosphere differs by a sixth of a cycle
_WEAK_CN0 = 35.0  # dB-Hz: 10 dB below a sound antenna's median
_RECEPTION = "Look for interference, as from a camera or USB 3, and check the antenna and its view"
_SHORT_ARC = 20.0  # s, which is too little for a float to settle


def lacking_phase(ranges: Array) -> str | None:
    """From an epoch's RANGE rows, if too few are differenced. A rover that has no phase expects no fix."""
    if not (own := np.count_nonzero(ranges["arc"])):
        return None
    if own <= MIN_INDEPENDENT:
        return f"the rover holds the carrier phase of only {own} of its signals. {_RECEPTION}"
    return (
        f"the base gives carrier phase for only {np.count_nonzero(ranges['base_arc'])} of the rover's "
        f"{own} signals that have it. Make it send phase on the rover's bands"
    )


def staying_float(ranges: Array, arc_age: Array) -> str:
    """The likeliest cause, from the differenced RANGE rows and how long each arc has lasted (s)."""
    fixable, satellites = ranges["family"] > 0, satellite_count(ranges)
    # Weak signals come first, as they are also why a receiver holds few phases, and why those slip.
    if (cn0 := np.median(ranges["cn0"])) < _WEAK_CN0:
        return f"the signals are weak, at {cn0:.0f} dB-Hz. {_RECEPTION}"
    if independent_satellites(ranges, fixable) < MIN_INDEPENDENT:
        advice = "Enable more constellations at both, and check the antennas' view"
        if (usable := satellite_count(chosen(ranges, fixable))) == satellites:
            return f"both receivers have the phase of only {satellites} satellites. {advice}"
        return (
            f"of the {satellites} satellites whose phase both receivers have, only {usable} can be fixed, as "
            f"GLONASS and unresolved half cycles cannot. {advice}"
        )
    if (age := np.median(ranges["correction_age"])) > _OLD_CORRECTION:
        return f"the corrections are {age:.0f} s old. Send them each second"
    if (length := np.median(arc_age)) < _SHORT_ARC:
        return f"the phase slips every {max(length, 1):.0f} s or so. Check the view, and for interference"
    if (baseline := ranges["baseline"][0]) > _LONG_BASELINE:
        return f"the base is {baseline / 1000:.0f} km away. Choose a nearer one, or raise rtk.ionosphere"
    if satellites == len(ranges):
        return f"one band of {satellites} satellites takes minutes. Add a band or a constellation at both"
    return "no integers fit. Move the antennas from walls, or raise rtk.ionosphere if the Sun is active"
