import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tcnav_ros.formats.tables.printing import WORD, print_rows


def by_python(values, decimals):
    return "".join(f"{value:.{decimals}f}\n" for value in values)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False)), st.integers(0, 11))
def test_any_number_is_printed_as_python_prints_it(values, decimals):
    assert print_rows(np.array(values).reshape(-1, 1), [decimals]) == by_python(values, decimals)


@pytest.mark.parametrize("decimals", range(12))
def test_ties_and_their_neighbours_round_as_python_rounds_them(decimals):
    halves = np.concatenate([np.arange(-300, 300), 10**decimals - np.arange(50)]) + 0.5
    ties = np.concatenate([halves / 10**decimals, np.arange(512) / 2 ** (decimals + 1)])
    values = np.concatenate([ties, np.nextafter(ties, math.inf), np.nextafter(ties, -math.inf)])
    assert print_rows(values[:, None], [decimals]) == by_python(values.tolist(), decimals)


def test_words_are_spelt_and_what_is_not_finite_is_empty():
    rows = np.array([[math.nan, 1, -0.0], [2.5, 0, math.inf]])
    assert print_rows(rows, [1, WORD, 2], ["none", "aligning"]) == ",aligning,-0.00\n2.5,none,\n"
