"""The services that set the datum and convert between the Earth and the map."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from rclpy.node import Node

from tcnav_ros.compiler.arrays import Vector3
from tcnav_ros.errors import InputError
from tcnav_ros.nodes.fusion.datum import Datum, from_degrees, to_degrees
from tcnav_ros.nodes.fusion.outputs import Outputs
from tcnav_ros.srv import FromMap, SetDatum, ToMap

try:
    from robot_localization.srv import FromLL, ToLL
except ImportError:
    FromLL = ToLL = None

Handler = Callable[[Any, Any], None]


def reporting(handler: Handler) -> Callable[[Any, Any], Any]:
    """A service callback that turns an InputError into the response's `success` and `message`."""

    def callback(request: Any, response: Any) -> Any:
        try:
            handler(request, response)
            response.success = True
        except InputError as error:
            response.success, response.message = False, str(error)
        return response

    return callback


class MapServices:
    def __init__(self, node: Node, outputs: Outputs, lock: threading.RLock) -> None:
        self._node = node
        self._outputs = outputs
        self._lock = lock
        self._owes_nav2_services = FromLL is not None
        node.create_service(SetDatum, "~/set_datum", reporting(self._set_datum))
        node.create_service(ToMap, "~/to_map", reporting(self._to_map))
        node.create_service(FromMap, "~/from_map", reporting(self._from_map))
        self.offer_nav2_services()

    def offer_nav2_services(self) -> None:
        """Offer navsat_transform_node's two, once there is a datum.

        Their responses cannot report failure, and an early answer would send the vehicle to the origin.
        """
        if self._owes_nav2_services and self._outputs.map.datum is not None:
            self._owes_nav2_services = False
            self._node.create_service(FromLL, "fromLL", self._from_ll)
            self._node.create_service(ToLL, "toLL", self._to_ll)

    def _datum(self) -> Datum:
        datum, fault = self._outputs.map.datum, self._outputs.map.fault
        if datum is None:
            raise InputError(fault or "there is no datum yet: wait for the first fix, or set one")
        return datum

    def _set_datum(self, request: Any, response: Any) -> None:
        place = from_degrees(request.latitude, request.longitude, request.altitude)
        with self._lock:
            self._outputs.set_datum(place)
        self.offer_nav2_services()

    def _to_map(self, request: Any, response: Any) -> None:
        place = from_degrees(request.latitude, request.longitude, request.altitude)
        _fill_vector(response.point, self._datum().to_map(place))

    def _from_map(self, request: Any, response: Any) -> None:
        point = request.point
        place = self._place_of(point)
        response.latitude, response.longitude, response.altitude = to_degrees(place)

    def _from_ll(self, request: Any, response: Any) -> Any:
        point, datum = request.ll_point, self._datum()
        # Waypoints seldom have an altitude. Taken at its word, 0 moves one by 0.16 m for each km from the
        # datum and km of true height.
        height = point.altitude if abs(point.altitude) > 0 else self._present_height(datum)
        try:
            _fill_vector(
                response.map_point, datum.to_map(from_degrees(point.latitude, point.longitude, height))
            )
        except InputError as error:
            self._node.get_logger().error(f"fromLL answers with the vehicle's own position: {error}")
            _fill_vector(response.map_point, datum.to_map(self._present_place(datum)))
        if self._outputs.is_planar:
            response.map_point.z = 0.0
        return response

    def _to_ll(self, request: Any, response: Any) -> Any:
        point, answer, datum = request.map_point, response.ll_point, self._datum()
        try:
            place = self._place_of(point)
        except InputError as error:
            self._node.get_logger().error(f"toLL answers with the vehicle's own position: {error}")
            place = self._present_place(datum)
        answer.latitude, answer.longitude, answer.altitude = to_degrees(place)
        return response

    def _place_of(self, point: Any) -> tuple[float, float, float]:
        """In planar mode, z = 0 is wherever the vehicle is."""
        datum = self._datum()
        floor = datum.to_map(self._present_place(datum))[2] if self._outputs.is_planar else 0.0
        return datum.from_map((point.x, point.y, point.z + floor))

    def _present_place(self, datum: Datum) -> tuple[float, float, float]:
        latest = self._outputs.latest
        return datum.geodetic if latest is None else latest[1].geodetic

    def _present_height(self, datum: Datum) -> float:
        return self._present_place(datum)[2]


def _fill_vector(field: Any, vector: Vector3) -> None:
    field.x, field.y, field.z = vector.tolist()
