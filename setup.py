"""The pip package: `tcnav` with no ROS. colcon uses CMakeLists.txt, and the metadata is in setup.cfg."""

import os
import subprocess
import sys
from glob import glob
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

# Bags carry their message definitions, so the package needs its own copy of msg/.
DEFINITIONS = "tcnav_ros.formats.bags.msg"
KERNELS = Extension("tcnav_ros._built.kernels", sources=[])


class BuildKernels(build_ext):
    def run(self) -> None:
        out = Path(self.get_ext_fullpath(KERNELS.name)).parent
        if subprocess.run([sys.executable, "-B", "-m", "tcnav_ros.compiler", "--out", out]).returncode:
            sys.exit("error: the kernels could not be compiled")


setup(
    packages=[*find_packages(include=["tcnav_ros", "tcnav_ros.*"]), DEFINITIONS],
    package_dir={DEFINITIONS: "msg"},
    package_data={
        "": ["*.msg", "interfaces/*/msg/*.msg", "*.css", "*.html", "*.js", "*.yaml", "*.h", "*.cpp"]
    },
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/tcnav_ros"]),
        ("share/tcnav_ros", ["package.xml"]),
        ("share/tcnav_ros/config", sorted(glob("config/*.yaml"))),
        ("share/tcnav_ros/config/imu", sorted(glob("config/imu/*.yaml"))),
    ],
    # Where there is no C++ compiler, numba can compile the kernels on first use.
    ext_modules=[] if os.environ.get("TCNAV_KERNELS") == "numba" else [KERNELS],
    cmdclass={"build_ext": BuildKernels},
)
