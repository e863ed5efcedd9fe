"""A synthetic barometer, from the hypsometric equation and not from the standard atmosphere."""

from heapq import merge

import numpy as np
from support.vehicles import Trip

from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import Pressure


def air_pressure(height, temperature=303.0):
    """Pa, on a hot day with a high."""
    return 102_300 * np.exp(-9.80665 * height / (287.05 * temperature))


def pressures(drive, fault=lambda seconds, pressure: pressure, rate=10, noise=3.0):
    seconds = np.arange(0.03, drive.scenario.duration, 1 / rate)
    pressure = air_pressure(drive.truth(drive.start_time + seconds).geodetic[:, 2])
    pressure += np.random.default_rng(0).normal(0, noise, len(seconds))
    return list(map(Pressure, (drive.start_time + seconds).tolist(), fault(seconds, pressure).tolist()))


def with_barometer(trip, *arguments, **keywords):
    readings = pressures(trip.drive, *arguments, **keywords)
    merged = merge(trip.measurements, readings, key=lambda each: getattr(each, "time", -np.inf))
    return Trip(trip.drive, list(merged), trip.settings)


def add_to_campaign(file, readings):
    rows = (f"{gpstime.to_week(each.time)[1]:.3f},{each.pressure / 100:.4f}\n" for each in readings)
    (file.parent / "air.csv").write_text("gps_tow,pressure_hPa\n" + "".join(rows))
    file.write_text(file.read_text() + "barometer:\n  file: air.csv\n")
