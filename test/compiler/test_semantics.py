"""Compiled kernels against the same source in CPython and numpy."""

import copy
import math
import sys
import threading
from collections import namedtuple
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from tcnav_ros.compiler import compiled
from tcnav_ros.compiler.build import build

SOURCE = Path(__file__).parents[1] / "support" / "sample_kernels.py"


@pytest.fixture(scope="module")
def sample(package_of, objects):
    with package_of(kernels=SOURCE.read_text()) as (folder, module):
        build(folder, folder / "built", objects)
    library = compiled.load(folder / "built")
    found = vars(module).items()
    return SimpleNamespace(
        **{name: compiled.bind(library, x.py_func) if hasattr(x, "py_func") else x for name, x in found}
    )


def assert_same(got, wanted):
    if isinstance(wanted, tuple):
        assert type(got) is type(wanted)
        for each in zip(got, wanted, strict=True):
            assert_same(*each)
    elif isinstance(wanted, np.ndarray):
        assert (got.dtype, got.shape, got.tolist()) == (wanted.dtype, wanted.shape, wanted.tolist())
    else:
        assert got is wanted or got == pytest.approx(wanted, rel=1e-15, abs=0)


def resident_pages():
    return int(Path("/proc/self/statm").read_text().split()[1])


def agrees(kernel, *arguments):
    ours, theirs = copy.deepcopy(arguments), copy.deepcopy(arguments)
    assert_same(kernel(*ours), kernel.py_func(*theirs))
    assert_same(ours, theirs)
    assert not compiled.REFUSED


def test_integers_divide_and_shift_as_in_python(sample):
    for a, b in product((-1000, -7, -1, 0, 3, 6), (-4, -1, 1, 3)):
        agrees(sample.whole, a, b)
    assert [type(each) for each in sample.whole(1, 2)[1:3]] == [int, float]


def test_floats_divide_and_round_as_in_python(sample):
    for a, b in product((-7.5, -0.3, 0.5, 1.0, 2.5, 1e9 + 0.5), (-2.0, 0.1, 3.0)):
        agrees(sample.real, a, b)


def test_floats_become_inf_or_nan_as_numpys_do(sample):
    np.testing.assert_equal(sample.quotient(1.0, 0.0), (math.inf, math.nan, math.nan, 1.0))


def test_slices_are_numpys(sample):
    for start, stop, step in product(range(-7, 8), range(-7, 8), (-2, -1, 1, 3)):
        agrees(sample.sliced, np.arange(5.0), start, stop, step)
    agrees(sample.sliced, np.zeros(0), 0, 1, 1)
    agrees(sample.blocks, np.arange(12.0).reshape(4, 3))


def test_products_are_numpys_at_every_remainder_of_a_tile(sample):
    rng = np.random.default_rng(0)  # small integers, whose sums are exact in any order
    for rows, depth, columns in product((0, 1, 2, 5, 8), (0, 1, 3, 9, 300), (0, 1, 3, 4, 7, 8, 21, 40, 59)):
        a, b, x = (rng.integers(-2, 3, shape) * 1.0 for shape in ((rows, depth), (depth, columns), depth))
        agrees(sample.products, a * (rng.random(depth) < 0.7), b, x)
    for size in range(1, 11):
        agrees(sample.overlapping, rng.integers(-2, 3, (size, size)) * 1.0)


def test_a_product_of_shapes_that_do_not_fit_is_an_error(sample):
    with pytest.raises(ValueError, match="4 values where 3 are needed"):
        sample.products(np.ones((2, 3)), np.ones((4, 2)), np.ones(3))


def test_a_named_tuple_is_taken_passed_on_and_returned(sample):
    agrees(sample.weighed, sample.Body(sample.Places(1, 2), 0.5, np.arange(3.0)), np.arange(5.0))


def test_a_tuple_of_another_class_is_not_read_by_position(sample):
    swapped = namedtuple("Places", "size first")(size=2, first=1)
    assert sample.weighed(sample.Body(swapped, 0.5, np.ones(3)), np.arange(5.0))[0].places.first == 3
    with pytest.raises(AttributeError):
        sample.weighed(sample.Body((1, 2), 0.5, np.ones(3)), np.arange(5.0))


def test_small_vectors_and_matrices_have_numpys_arithmetic(sample):
    rng = np.random.default_rng(0)
    for at in (0, 1, 2):
        a, m, x = (rng.integers(-9, 9, shape) * 1.0 for shape in (3, (3, 3), 6))
        agrees(sample.algebra, a, m, x, at)
        agrees(sample.in_place, a, m, x)


def test_a_vector_of_another_length_is_an_error(sample):
    with pytest.raises(ValueError, match="4 values where 3 are needed"):
        sample.summed(np.ones(4), np.ones(3))


def test_tuples_given_for_vectors_are_joined_as_in_python(sample, refused):
    assert sample.summed((1, 2, 3), (4, 5, 6)) == (1, 2, 3, 4, 5, 6) and refused


def test_a_local_that_may_have_no_value_is_checked(sample):
    agrees(sample.maybe_set, 2)
    for count in (0, 1):
        with pytest.raises(UnboundLocalError, match=r"on line \d+ .* in the kernel .*:maybe_set"):
            sample.maybe_set(count)


def test_an_underscore_is_a_name_like_any_other(sample):
    agrees(sample.underscored, 7)


def test_ints_raise_where_pythons_do(sample):
    with pytest.raises(ZeroDivisionError):
        sample.whole(7, 0)
    with pytest.raises(ValueError, match="NaN"):
        sample.real(math.nan, 1.0)
    with pytest.raises(OverflowError):
        sample.real(math.inf, 1.0)


def test_an_int_is_never_wrapped_or_rounded_in_silence(sample):
    agrees(sample.long, 2**53 + 1, 2.0**53)
    agrees(sample.int_or_float, 2**53, False)
    with pytest.raises(OverflowError, match="over 64 bits"):
        sample.whole(2**21, 1)
    with pytest.raises(OverflowError, match="shares a name with a float"):
        sample.int_or_float(2**60 + 1, False)
    with pytest.raises(OverflowError, match="out of bounds"):
        sample.packed(np.array([(1, 1.0, "", -(2**15))], sample.ROW))


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_zero_times_what_is_not_finite_is_nan_in_a_product_of_any_shape(sample, bad):
    for rows, depth, columns in product((1, 2, 5), (2, 300), (1, 2, 5, 9, 40)):
        for column in (0, -1):
            a, b = np.ones((rows, depth)), np.ones((depth, columns))
            a[:4, -1], b[-1, column] = 0.0, bad
            with np.errstate(invalid="ignore"):
                wanted = (a[:, :, None] * b).sum(axis=1)
            np.testing.assert_equal(sample.products(a, b, np.ones(depth))[0], wanted)


def test_a_kernel_that_runs_uncompiled_says_so_once(sample, caplog):
    for _ in range(2):
        assert sample.sliced(np.ones((5, 1)), 0, 2, 1)[0].shape == (2, 1)
    [warning] = caplog.messages
    assert ":sliced runs as plain Python" in warning and "float64 of shape (5, 1), int" in warning


def test_effects_come_in_pythons_order(sample):
    agrees(sample.ordered, np.array([3.0, 10.0]))


def test_loops_wrap_negative_indices_and_keep_their_counter(sample):
    for size, offset in ((6, 0), (6, -2), (0, 0)):
        agrees(sample.looped, np.arange(size) + 0.5, offset)


def test_an_index_out_of_bounds_is_an_error_that_names_the_kernel(sample):
    for offset in (1, -7):
        with pytest.raises(IndexError, match=r"out of bounds for size 6, in the kernel .*:looped"):
            sample.looped(np.ones(6), offset)
    with pytest.raises(IndexError):
        sample.add_into(np.zeros((9, 40)), np.zeros((9, 39)))
    with pytest.raises(ValueError, match="size -1"):
        sample.churn(-1, 0)
    with pytest.raises(MemoryError):
        sample.churn(2**61, 0)


def test_elements_come_from_annotations_and_from_use(sample):
    wanted, octets = np.array([True, False, True]), np.array([255, 1, 2], np.uint8)
    agrees(sample.gathered, np.arange(4.0), np.array([3, 0, -2]), wanted, octets, np.zeros(3, np.float32))


def test_float32_stays_narrow_until_it_meets_a_float(sample):
    a, b = np.float32(3e8), np.float32(7.3)
    narrow = 0.0, a / b, np.float32(3) * a, b, np.sqrt(a), -b
    wide = 0.25, math.sqrt(a), 7, float(a) // float(b)
    assert sample.in_single(np.array([a, b]), 0.25) == (tuple(map(float, narrow)), *wide)


def test_records_of_each_type_that_has_the_fields_are_taken(sample, refused):
    rows = np.array([(0, 1.5, "a", 4), (9, 2.5, "bc", -3), (1, 3.5, "d", 0)], sample.ROW)
    agrees(sample.packed, rows)
    other = np.array([(1.25, True)], sample.OTHER_ROW)
    assert (sample.grow(rows[1]), sample.grow(other[0])) == (5.0, 2.5)
    assert (rows["size"][1], other["size"][0], refused) == (5.0, 2.5, set())


def test_a_record_of_the_same_size_but_another_layout_is_not_misread(sample, refused):
    rows = np.array([(True, 4.0)], [("seen", "?"), ("size", "f4")])
    assert sample.grow(rows[0]) == 8.0 and refused


@pytest.mark.parametrize(
    "changed",
    [
        np.asfortranarray,
        lambda a: a.astype(">f8"),
        lambda a: a.astype(np.int16),
        lambda a: a.astype(np.float32),
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        lambda a: a[::-1].copy()[::-1],
        lambda a: np.frombuffer(b"." + a.tobytes(), offset=1).reshape(a.shape),
    ],
)
def test_any_layout_is_read_and_written_rightly(sample, refused, changed):
    values, out = np.arange(6.0).reshape(2, 3), np.ones((2, 3))
    sample.add_into(out, changed(values))
    assert out.tolist() == (values + 1).tolist() and not refused
    out = changed(values.copy())
    if out.flags.writeable:
        sample.add_into(out, values)
        assert out.tolist() == (2 * values).tolist()
    else:
        with pytest.raises(ValueError, match="read-only"):
            sample.add_into(out, values)


def test_a_copy_does_not_hide_a_write_through_another_argument(sample):
    ours, theirs = np.arange(4.0).reshape(2, 2).copy(), np.arange(4.0).reshape(2, 2).copy()
    sample.add_into(ours, ours.T)
    sample.add_into.py_func(theirs, theirs.T)
    assert ours.tolist() == theirs.tolist()


def test_scalars_and_triples_are_converted_and_keywords_taken(sample, refused):
    for given in ([1, 2, 3], np.arange(1.0, 4.0), (np.float32(1), np.uint8(2), 3.0)):
        assert sample.shifted(given) == sample.shifted(by=0.5, a=given) == (1.5, 2.5, 3.5)
    assert not refused


def test_wrong_arguments_fail_as_in_python(sample):
    with pytest.raises(TypeError):
        sample.whole(1.5, 2)
    with pytest.raises(TypeError):
        sample.shifted((1.0, 2.0, "3"), 1.0)
    with pytest.raises(TypeError, match="missing"):
        sample.whole(1)
    with pytest.raises(IndexError):
        sample.add_into(np.zeros(3), np.zeros(3))
    assert sample.whole(2**70, 3)[0] == 2**70 // 3


def test_results_share_and_release_memory_as_views_do(sample):
    values = np.arange(5.0)
    before = sys.getrefcount(values)
    view = sample.sliced(values, 1, 4, 1)[0]
    view[0] = 9
    assert values[1] == 9
    del view
    assert sys.getrefcount(values) == before
    assert not sample.blocks(np.ones((3, 3)))[5].flags.writeable
    before = resident_pages()
    assert all(sample.churn(100_000, 2)[-1] == 1 for _ in range(200))  # 40,000 pages, if one leaked in each
    assert resident_pages() - before < 10_000


def test_python_runs_while_a_kernel_does(sample):
    flags = np.zeros(3)
    thread = threading.Thread(target=sample.wait_for, args=(flags,))
    thread.start()
    while not flags[0]:
        pass
    flags[1] = 1
    thread.join()
    assert flags[2]
