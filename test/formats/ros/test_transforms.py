import math
from types import SimpleNamespace as Fields

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tcnav_ros.formats.ros.mounts import Mounts
from tcnav_ros.formats.ros.transforms import MAX_FRAMES, TransformTree
from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE


def link(parent, child, shift=(0, 0, 0), degrees=(0, 0, 0), sec=0):
    quat = Rotation.from_euler("xyz", degrees, degrees=True).as_quat()
    return Fields(
        header=Fields(frame_id=parent, stamp=Fields(sec=sec, nanosec=0)),
        child_frame_id=child,
        transform=Fields(translation=vector(*shift), rotation=Fields(**dict(zip("xyzw", quat, strict=True)))),
    )


def vector(x, y, z):
    return Fields(x=x, y=y, z=z)


def tree_of(*links):
    tree = TransformTree()
    for each in links:
        tree.add(each, static=True)
    return tree


def mounts_with(given, tree):
    mounts = Mounts({key: given.get(key, s.default) for key, s in NODE_CATALOGUE.items()}, given)
    mounts.imu_frame, mounts.antenna_frame = "imu", "/gps"
    mounts.resolve(tree)
    return mounts


ROBOT = tree_of(
    link("chassis", "base_link", (1, 0, 0)),
    link("/chassis", "mast", (0, 0, 1), (0, 0, 90)),
    link("mast", "imu", (2, 0, 0), (180, 0, 0)),
    link("mast", "gps", (0, 0, 0.5)),
)


def test_mounts_are_found_across_branches_of_the_tree():
    mounts = mounts_with({}, ROBOT)
    np.testing.assert_allclose(mounts.imu_offset, [-1, 2, 1], atol=1e-12)
    np.testing.assert_allclose(mounts.antenna_offset, [0, -2, 0.5], atol=1e-12)
    np.testing.assert_allclose(mounts.accel(vector(1, 2, -9)), [2, 1, 9], atol=1e-12)


def test_given_parameters_win_over_the_tree_each_for_its_own_part():
    mounts = mounts_with({"imu.axes": "RFU", "imu.accel_unit": "g", "imu.gyro_unit": "deg/s"}, ROBOT)
    np.testing.assert_allclose(mounts.accel(vector(1, 0, 1)), [0, -9.80665, 9.80665])
    np.testing.assert_allclose(mounts.gyro(vector(0, 180, 0)), [math.pi, 0, 0])
    np.testing.assert_allclose(mounts.imu_offset, [-1, 2, 1], atol=1e-12)


def test_with_no_vehicle_frame_the_antenna_is_found_from_the_imu():
    mounts = mounts_with({"imu.axes": "FRD"}, tree_of(link("imu", "gps", (1, 2, -3))))
    assert mounts.antenna_offset == (1, -2, 3)


def test_imu_rotation_means_what_a_static_transform_means():
    by_tree = mounts_with({}, tree_of(link("base_link", "imu", degrees=(10, 20, 30))))
    by_parameter = mounts_with({"imu.rotation": (10.0, 20.0, 30.0)}, TransformTree())
    np.testing.assert_allclose(by_parameter.rotation, by_tree.rotation, atol=1e-12)


def test_a_moving_link_is_interpolated_the_short_way_and_never_extrapolated():
    tree = tree_of(link("footprint", "base_link", (1, 0, 0)))
    tree.add(link("odom", "footprint", (0, 0, 0), (0, 0, 178), sec=10), static=False)
    tree.add(link("odom", "footprint", (4, 0, 0), (0, 0, -178), sec=11), static=False)
    np.testing.assert_allclose(tree.lookup("odom", "base_link", 10.5).translation, [1, 0, 0], atol=1e-9)
    assert [tree.lookup("odom", "base_link", time) for time in (9.9, 11.1, None)] == [None] * 3


def test_a_moving_link_starts_again_when_its_clock_does():
    tree = TransformTree()
    for sec in (100, 101, 5, 6):
        tree.add(link("odom", "base_link", (sec, 0, 0), sec=sec), static=False)
    assert tree.lookup("odom", "base_link", 5.5).translation[0] == pytest.approx(5.5)


def test_broken_trees_give_no_answer_and_take_bounded_memory():
    zero = link("base_link", "zero")
    zero.transform.rotation.w = 0.0
    tree = tree_of(link("a", "b"), link("b", "a"), link("base_link", "nan", (math.nan, 0, 0)), zero)
    for number in range(MAX_FRAMES):
        tree.add(link("base_link", f"tag{number}"), static=True)
    frames = ("a", "nan", "zero", "absent", f"tag{MAX_FRAMES - 1}")
    assert [tree.lookup("base_link", frame) for frame in frames] == [None] * 5
