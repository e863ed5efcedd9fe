"""Make a ROS package from a folder that holds only `msg/` and `srv/` files.

The manifests are generated, so that no tool can mistake a stand-in for the real package.
"""

from __future__ import annotations

import re
import shutil
from pathlib import Path

WHEELS = Path(__file__).resolve().parent.parent / "cmake" / "wheels.cmake"

MANIFEST = """\
<?xml version="1.0"?>
<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>A stand-in for tests.</description>
  <maintainer email="nobody@example.org">nobody</maintainer>
  <license>Apache-2.0</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  {depends}
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
"""

CMAKE_LISTS = """\
cmake_minimum_required(VERSION 3.21)
project({name})
foreach(package ament_cmake rosidl_default_generators {dependencies})
  find_package(${{package}} REQUIRED)
endforeach()
include(wheels.cmake)
rosidl_generate_interfaces({name} {files} DEPENDENCIES {dependencies})
mend_wheel_targets()
ament_export_dependencies(rosidl_default_runtime)
ament_package()
"""


def write_stand_in(source: Path, package: Path) -> None:
    shutil.rmtree(package, ignore_errors=True)
    shutil.copytree(source, package)
    shutil.copy(WHEELS, package)
    files = sorted([*source.glob("msg/*.msg"), *source.glob("srv/*.srv")])
    used = {name for file in files for name in re.findall(r"^\s*(\w+)/\w+", file.read_text(), re.MULTILINE)}
    dependencies = sorted(used - {source.name} | {"builtin_interfaces"})
    fields = {
        "name": source.name,
        "files": " ".join(str(file.relative_to(source)) for file in files),
        "dependencies": " ".join(dependencies),
        "depends": "".join(f"<depend>{name}</depend>" for name in dependencies),
    }
    (package / "package.xml").write_text(MANIFEST.format(**fields))
    (package / "CMakeLists.txt").write_text(CMAKE_LISTS.format(**fields))
