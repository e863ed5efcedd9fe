import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tcnav_ros.errors import InputError
from tcnav_ros.frames.axes import MOUNTINGS, nearest_mounting, rot_body_sensor


def test_right_forward_up_puts_y_forward_and_x_to_the_right():
    assert (rot_body_sensor(" rfu") @ [1, 2, 3]).tolist() == [2, -1, 3]


def test_the_mountings_are_the_rotations_of_a_cube():
    cube = {tuple(matrix.round().ravel() + 0) for matrix in Rotation.create_group("O").as_matrix()}
    assert {tuple(rot_body_sensor(axes).ravel()) for axes in MOUNTINGS} == cube


def test_a_crooked_mounting_rounds_to_its_letters():
    crooked = Rotation.from_rotvec(np.radians([10, -15, 20])).as_matrix()
    assert [nearest_mounting(crooked @ rot_body_sensor(axes)) for axes in MOUNTINGS] == list(MOUNTINGS)


@pytest.mark.parametrize(
    ("axes", "cause"), [("FRU", "left-handed.*FRD"), ("FBU", "one line"), ("NED", "letters"), (5, "letters")]
)
def test_impossible_axes_are_refused_with_the_cause(axes, cause):
    with pytest.raises(InputError, match=cause):
        rot_body_sensor(axes)
