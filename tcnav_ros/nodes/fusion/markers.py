"""What RViz shows: the track, the 95% ellipse, the protection level and the satellites."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable

import numpy as np
from geometry_msgs.msg import Point
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from tcnav_ros.compiler.arrays import Array, Matrix3, Vector3
from tcnav_ros.nodes.fusion.datum import Datum
from tcnav_ros.nodes.fusion.vehicle import VehicleState
from tcnav_ros.signals import satellite_name
from tcnav_ros.solution import Solution, Use

TRACK_POINTS = 2000
TRACK_SPACING = 1.0  # m
TRACK_BREAK = 200.0  # m; a longer step is a restart or a bag that looped, and starts a new line
SKY_RADIUS = 30.0  # m from the vehicle to where satellites are drawn
CHI_95 = math.sqrt(-2 * math.log(0.05))  # sigmas that hold 95% in two dimensions

_BLUE, _AMBER, _GREEN = (0.2, 0.6, 1.0), (1.0, 0.7, 0.1), (0.2, 0.8, 0.3)
_RED, _GREY = (0.9, 0.2, 0.2), (0.6, 0.6, 0.6)
_ANGLES = np.linspace(0, math.tau, 49)
_CIRCLE = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=-1)


class MarkerOutput:
    def __init__(self, node: Node, frame: str, is_planar: bool = False) -> None:
        self.publisher = node.create_publisher(MarkerArray, "markers", 2)
        self._frame = frame
        self._kept_axes = np.array([1.0, 1.0, not is_planar])
        self._track: deque[list[float]] = deque(maxlen=TRACK_POINTS)

    def extend_track(self, position: Vector3) -> None:
        point = position.tolist()
        step = math.dist(point, self._track[-1]) if self._track else math.inf
        if step > TRACK_BREAK:
            self._track.clear()
        if step >= TRACK_SPACING:
            self._track.append(point)

    def clear_track(self) -> None:
        self._track.clear()

    def publish(self, solution: Solution, state: VehicleState, datum: Datum) -> None:
        """It only reads, so it needs no lock, and does not hold up the odometry."""
        point, rot_map_enu, _ = datum.place(state.position_ecef, state.geodetic, state.rot_enu_ecef)
        centre = point * self._kept_axes
        variances, axes = np.linalg.eigh(state.pose_covariance[:2, :2])
        ellipse = (_CIRCLE * CHI_95 * np.sqrt(np.maximum(variances, 0.0))) @ axes.T
        circle = _CIRCLE * np.nan_to_num(solution.protection_level, posinf=0.0)
        markers = [
            Marker(action=Marker.DELETEALL),  # satellites set
            self._line("track", [*self._track.copy(), centre.tolist()], _BLUE),
            self._line("ellipse", (centre + ellipse @ rot_map_enu[:, :2].T).tolist(), _AMBER),
            self._line("protection_level", (centre + circle @ rot_map_enu[:, :2].T).tolist(), _RED),
            *self._satellites(solution.signals, centre, rot_map_enu),
        ]
        self.publisher.publish(MarkerArray(markers=markers))

    def _satellites(self, signals: Array, centre: Vector3, rot_map_enu: Matrix3) -> list[Marker]:
        placed = signals[np.isfinite(signals["azimuth"] + signals["elevation"])]
        # A satellite is drawn as used if any of its signals is: those rows come last, and win.
        rows = {satellite_name(r["constellation"], r["prn"]): r for r in np.sort(placed, order="use")[::-1]}
        markers = []
        for number, (name, row) in enumerate(sorted(rows.items())):
            azimuth, elevation = row["azimuth"], row["elevation"]
            level = math.cos(elevation)
            toward = (level * math.sin(azimuth), level * math.cos(azimuth), math.sin(elevation))
            place = (centre + SKY_RADIUS * (rot_map_enu @ toward)).tolist()
            colour = {Use.USED: _GREEN, Use.OUTLIER: _RED, Use.FAULTY: _RED}.get(row["use"], _GREY)
            ray = self._line("satellite_rays", [centre.tolist(), place], colour, width=0.05)
            label = self._marker("satellites", Marker.TEXT_VIEW_FACING, colour)
            label.text, label.scale.z, label.pose.position = name, 2.0, _point(place)
            ray.id = label.id = number
            markers += [ray, label]
        return markers

    def _line(
        self, name: str, points: Iterable[list[float]], colour: tuple[float, ...], width: float = 0.2
    ) -> Marker:
        marker = self._marker(name, Marker.LINE_STRIP, colour)
        marker.scale.x = width
        marker.points = [_point(point) for point in points]
        return marker

    def _marker(self, name: str, kind: int, colour: tuple[float, ...]) -> Marker:
        red, green, blue = colour
        marker = Marker(ns=name, type=kind, color=ColorRGBA(r=red, g=green, b=blue, a=1.0))
        marker.header.frame_id = self._frame  # with no stamp, RViz draws it whatever the clocks say
        return marker


def _point(xyz: list[float]) -> Point:
    return Point(x=xyz[0], y=xyz[1], z=xyz[2])
