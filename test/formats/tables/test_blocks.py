from hypothesis import given, settings
from hypothesis import strategies as st

from tcnav_ros.formats.tables.blocks import read_decimals

DECIMAL = st.builds(
    "{}{}.{}".format,
    st.sampled_from(["", "-"]),
    st.integers(0, 10**7 - 1),
    st.text("0123456789", min_size=1, max_size=8),
)
ANYTHING = st.text("0123456789.-+eE,\n", max_size=24)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.tuples(DECIMAL, DECIMAL), min_size=1))
def test_plain_decimals_are_read_exactly_as_float_reads_them(rows):
    values = read_decimals("".join(f"{a},{b}\n" for a, b in rows), ",", 2)
    assert values.tolist() == [[float(a), float(b)] for a, b in rows]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(DECIMAL, ANYTHING)
def test_other_text_is_declined_or_read_as_float_reads_it(first, rest):
    text = f"{first},{rest}\n"
    values = read_decimals(text, ",", 2)
    assert values is None or values.tolist() == [
        list(map(float, line.split(","))) for line in text.splitlines()
    ]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.floats(-1e18, 1e18), st.sampled_from([".0f", ".6f", ".9e", ".14E", ".15e", ".17g"]))
def test_integers_and_exponents_are_read_exactly_unless_their_digits_are_too_many(number, form):
    text = format(number, form)
    values = read_decimals(f"1;{text}\n", ";", 2)
    if values is None:
        assert len(text) > 15 or abs(number) < 1e-8
    else:
        assert values.tolist() == [[1, float(text)]]
