"""YAML's scalars, faults and limits."""

import pytest

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io import limits
from tcnav_ros.formats.io.yaml_files import load_yaml


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "file.yaml").write_text(text, encoding="utf-8")
        return load_yaml(tmp_path / "file.yaml")

    return load


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("010", 10),
        ("no", "no"),
        ("12:30", "12:30"),
        ("2020-11-05", "2020-11-05"),
        ("\u22121.5", -1.5),
        (r'"logs\rover.obs"', r"logs\rover.obs"),
        ("{<<: {a: 1, b: 1}, b: 2}", {"a": 1, "b": 2}),
    ],
)
def test_values_mean_what_their_writer_meant(load, text, value):
    assert load(f"key: {text}\n") == {"key": value}


LAUGHS = "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12))
REFUSALS = {
    "line 3: not valid YAML: 'a' is given twice, first on line 1": "a: 1\nb: 2\na: 3\n",
    "line 2: not valid YAML.*flow sequence, line 1": "a: [1, 2\nb: 3\n",
    "line 3: .*both tabs and spaces": "a:\n\tb: 1\n  c: 2\n",
    "holds 2 YAML documents": "a: 1\n---\nb: 2\n",
    "binary data": "a: \x01\n",
    "a value does not fit its tag": "a: !!int x\n",
    "could not determine a constructor": "a: !!python/name:os.getcwd\n",
    "an alias refers to what holds it": "a: &a [*a]\n",
    "nested deeper than the limit of 32 levels": "a: " + "[" * 100_000,
    "line 6: .*more values than the limit of 20000": LAUGHS,
    "larger than the limit of 1 MiB": "# comment\n" * (limits.YAML_BYTES // 9),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_faults_and_excess_are_refused_with_their_cause(load, cause):
    with pytest.raises(InputError, match=f"file.yaml.*{cause}"):
        load(REFUSALS[cause])
