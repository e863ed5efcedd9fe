"""Tracks: ours in `trajectory.csv`, and others' as RTKLIB solutions, NMEA or tables."""
