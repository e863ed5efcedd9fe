"""Sensors' and reference tables, as loggers and spreadsheets save them."""

from tcnav_ros.formats.tables.sensors import ImuTable, read_imu

__all__ = ["ImuTable", "read_imu"]
