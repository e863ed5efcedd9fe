import numpy as np

from tcnav_ros.gnss.ranges import RANGE
from tcnav_ros.numerics.copies import copied_records, shallow_copy


class Base:
    __slots__ = ("shared",)


class Derived(Base):
    __slots__ = ("number",)


def test_a_shallow_copy_has_the_slots_of_every_base_and_shares_their_values():
    original = Derived()
    original.shared, original.number = [], 1
    other = shallow_copy(original)
    other.number += 1
    assert type(other) is Derived and other.shared is original.shared
    assert (original.number, other.number) == (1, 2)


def test_copied_records_are_equal_and_their_own_even_from_a_strided_or_empty_view():
    records = np.zeros(6, RANGE)
    records["key"] = range(6)
    other = copied_records(records[::2])
    other["key"] += 10
    assert other["key"].tolist() == [10, 12, 14] and records["key"].tolist() == [*range(6)]
    assert copied_records(records[:0]).shape == (0,)
