"""Frames of reference and of time: the Earth, its coordinates, GPS time and the axes of a sensor."""
