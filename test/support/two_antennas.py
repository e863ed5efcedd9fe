"""Synthetic vehicles with two receivers."""

import numpy as np
from support.vehicles import car, robot

FIRST, SECOND = "gnss.antenna_offset", "gnss.second_antenna.offset"
_RECEIVERS = {
    "fixes": "none",
    "constellations": "GE",
    "second_band": True,
    "carrier_phase": True,
    "range_noise": (0.04, 2000.0),
    "doppler_noise": (0.0004, 25.0),
    "phase_bias": 1000.0,
    "receiver_bias": 2.0,
    "gnss_rate": 1,
    "second_rate": 1,
    "imu_rate": 25,
    "duration": 30,
}


def twin_car(**fields):
    """Parked for 8 s, with its antennas a metre apart on a diagonal."""
    return car(
        **{**_RECEIVERS, "antenna_offset": (0.3, 0.3, 0.9), "second_offset": (-0.5, -0.3, 0.9), **fields}
    )


def twin_robot(**fields):
    """Parked for 5 s, with its antennas side by side."""
    offsets = {"antenna_offset": (0.1, 0.3, 0.4), "second_offset": (0.1, -0.3, 0.4)}
    return robot(**{**_RECEIVERS, "surroundings": "open", **offsets, **fields})


def swapped(trip):
    """The settings of a user who has mixed the cables up."""
    return {FIRST: trip.settings[SECOND], SECOND: trip.settings[FIRST]}


def valid(result, start=0):
    """The errors (deg) of the headings that were called valid."""
    return result.heading[np.isfinite(result.heading) & (result.elapsed >= start)]
