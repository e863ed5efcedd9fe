"""Names that a release had, and where each is now. Programs that import the old ones keep working."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# Under `tcnav_ros`: a module, or `module:Name`.
MOVED = {
    "aiding.carrier": "rtk.carrier",
    "aiding.rest:Standstill": "aiding.rest:ZeroVelocityUpdate",
    "aiding.road:NoSideSlip": "aiding.road:NonHolonomicConstraint",
    "arrays": "compiler.arrays",
    "axes": "frames.axes",
    "compiled": "compiler.compiled",
    "earth": "frames.earth",
    "formats.atomic": "formats.io.atomic",
    "formats.campaign": "formats.recordings.campaign",
    "formats.campaign_recording": "formats.recordings.campaign_recording",
    "formats.carrier_lock": "gnss.carrier_lock",
    "formats.compression": "formats.io.compression",
    "formats.coverage": "formats.recordings.coverage",
    "formats.drivers": "formats.ros.drivers",
    "formats.ephemeris_cache": "formats.recordings.ephemeris_cache",
    "formats.files": "formats.io.files",
    "formats.gnss_files": "formats.recordings.gnss_files",
    "formats.inputs": "formats.recordings.inputs",
    "formats.kinds": "formats.recordings.kinds",
    "formats.limits": "formats.io.limits",
    "formats.merging": "formats.recordings.merging",
    "formats.messages": "formats.ros.messages",
    "formats.mounts": "formats.ros.mounts",
    "formats.nmea": "formats.trajectories.nmea",
    "formats.recording": "formats.recordings.recording",
    "formats.recordings.campaign_aiding:HeadingTable": "formats.sensors.heading:HeadingTable",
    "formats.recordings.campaign_aiding:OdometryTable": "formats.sensors.odometry:OdometryTable",
    "formats.recordings.campaign_aiding:read_headings": "formats.sensors.heading:read_headings",
    "formats.recordings.campaign_aiding:read_odometry": "formats.sensors.odometry:read_odometry",
    "formats.ros.headings": "formats.sensors.heading",
    "formats.rtklib_pos": "formats.trajectories.rtklib_pos",
    "formats.schedule": "formats.recordings.schedule",
    "formats.septentrio": "formats.sbf.meas_epoch",
    "formats.settings_file": "formats.recordings.settings_file",
    "formats.streams": "formats.io.streams",
    "formats.tables.reference": "formats.trajectories.position_table",
    "formats.tables.sensors:WheelTable": "formats.sensors.wheel:WheelTable",
    "formats.tables.sensors:read_wheel": "formats.sensors.wheel:read_wheel",
    "formats.tables:WheelTable": "formats.sensors.wheel:WheelTable",
    "formats.tables:read_wheel": "formats.sensors.wheel:read_wheel",
    "formats.tracks": "formats.trajectories.tracks",
    "formats.trajectory": "formats.trajectories.trajectory",
    "formats.transforms": "formats.ros.transforms",
    "formats.yaml_files": "formats.io.yaml_files",
    "geodesy": "frames.geodesy",
    "gnss.receiver:Sighting": "gnss.receiver:CorrectedEpoch",
    "gpstime": "frames.gpstime",
    "jit": "compiler.jit",
    "navigator.parts": "navigator.plugins",
    "navigator.rehearsal": "navigator.warming",
    "nodes.demo": "cli.demo",
    "robust": "numerics.robust",
    "rtk.misfit": "navigator.integrity.innovations",
    "simulation.drive:Truth": "simulation.sensors:Truth",
    "triangular": "numerics.triangular",
    "vectors": "numerics.vectors",
}
_PREFIX = "tcnav_ros."
_SOURCES = {_PREFIX + old.partition(":")[0] for old in MOVED}


class _Forwarder:
    """Finds and loads the old names, as an entry of `sys.meta_path`."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if name not in _SOURCES:
            return None
        spec = None if name.removeprefix(_PREFIX) in MOVED else PathFinder.find_spec(name, path)
        if spec is None:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        loader: Any = spec.loader
        execute = loader.exec_module

        def execute_with_old_names(module: ModuleType) -> None:
            self.exec_module(module)
            execute(module)

        loader.exec_module = execute_with_old_names
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix(_PREFIX)

        def look_up(name: str) -> Any:
            if f"{old}:{name}" not in MOVED:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            place, _, new = MOVED[f"{old}:{name}"].partition(":")
            return getattr(import_module(_PREFIX + place), new)

        if old in MOVED:
            sys.modules[module.__name__] = import_module(_PREFIX + MOVED[old])
        else:
            vars(module)["__getattr__"] = look_up

    def get_code(self, name: str) -> Any:
        """For `python -m`."""
        new = _PREFIX + MOVED[name.removeprefix(_PREFIX)]
        return compile(f"import runpy; runpy.run_module({new!r}, run_name='__main__')", name, "exec")


def install() -> None:
    sys.meta_path.insert(0, _Forwarder())
