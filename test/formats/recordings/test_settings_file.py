"""Settings files: nested, dotted, or ROS 2 parameters."""

import textwrap

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.rinex import SAVED_FORMS
from support.tables import damaged

from tcnav_ros.errors import InputError
from tcnav_ros.formats.recordings.settings_file import read_settings, write_settings
from tcnav_ros.settings import Settings

VALUES = {
    "filter": "ukf",
    "smooth": True,
    "gnss.elevation_mask": 15.0,
    "gnss.antenna_offset": (0.5, 0.0, -1.0),
}
DOTTED = "filter: ukf\nsmooth: true\ngnss.elevation_mask: 15  # °\ngnss.antenna_offset: [0.5, 0, -1]\n"
NESTED = "filter: ukf\nsmooth: yes\ngnss:\n  elevation_mask: 1.5e1\n  antenna_offset: [0.5, 0, -1]\nimu:\n"


def for_node(name, text):
    return f"{name}:\n  ros__parameters:\n{textwrap.indent(text, '    ')}"


LAYOUTS = {
    "dotted": DOTTED,
    "nested": NESTED,
    "capitals": NESTED.replace("gnss", "GNSS").replace("filter", "Filter").replace("imu", "IMU"),
    "every node": for_node("/**", DOTTED + "use_sim_time: true\nframes.map: world\n"),
    "beside another node": for_node("ekf_node", "frequency: 30\n") + for_node("fusion_node", NESTED),
    "a renamed node": for_node("navigator", DOTTED),
    "a namespace": "robot:\n" + textwrap.indent(for_node("fusion_node", DOTTED), "  "),
    "ours over every node's": for_node("fusion_node", DOTTED) + for_node("/**", "filter: pf\n"),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "my.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_settings(tmp_path / "my.yaml", **options)

    return read


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_values(read, layout):
    assert read(LAYOUTS[layout]) == VALUES


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_every_saved_form_gives_the_same_values(read, form):
    assert read(SAVED_FORMS[form](LAYOUTS["every node"])) == VALUES


def test_the_nodes_own_parameters_are_given_only_to_it(read):
    assert read(LAYOUTS["every node"], for_node=True) == {
        **VALUES,
        "use_sim_time": True,
        "frames.map": "world",
    }


def test_a_file_with_everything_commented_out_changes_nothing(read):
    assert read("# filter: ukf\n") == read(for_node("/**", "# filter: ukf\n")) == {}


def test_written_settings_repeat_the_run(tmp_path):
    words = ["1e3", "true", "null", "a: b", "né # x", "", "pkg.module:Class", r"C:\runs\new.csv"]
    plugin = {f"plugin.value{index}": each for index, each in enumerate([*words, 1e-7, [1, 2]])}
    chosen = Settings(VALUES, {"preset": "thesis"}, plugin)
    write_settings(tmp_path / "settings.yaml", chosen)
    assert read_settings(tmp_path / "settings.yaml") == dict(chosen)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("smooth: true\nfiltre: ukf\n", "line 2: unknown setting 'filtre'; valid: filter"),
        ("frames.mapp: world\n", "line 1: .*valid: frames.map"),
        ("gnss.elevation_mask: 12,5\n", "line 1: .*cannot be '12,5'; valid: a number from 0 to 80"),
        ("filter:\n", "line 1: setting filter cannot be None"),
        (NESTED + "gnss.elevation_mask: 5\n", "line 7: gnss.elevation_mask is given twice, first on line 4"),
        ("gnss: {observations: rover.obs}\n", "belongs in a campaign"),
        ("filter = ukf\n", "not a settings file"),
        ("format_version: 2\n", "needs a later tcnav"),
        ("/**:\n  ros_parameters:\n    filter: ukf\n", "line 2: ros__parameters has two underscores"),
        ("/**:\n  ros__parameters:\n  filter: ukf\n", "line 3: 'filter' is outside ros__parameters"),
        (for_node("a/fusion_node", DOTTED) + for_node("b/fusion_node", DOTTED), "keep one fusion node's"),
    ],
    ids=lambda each: each[:30],
)
def test_a_fault_is_refused_with_its_line_and_cause(read, text, cause):
    with pytest.raises(InputError, match=f"my.yaml.*{cause}"):
        read(text)


@settings(derandomize=True, max_examples=300, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from([text.encode() for text in LAYOUTS.values()]).flatmap(damaged))
def test_a_damaged_file_gives_valid_settings_or_a_clear_error(read, content):
    try:
        values = read(content)
    except InputError as error:
        assert "my.yaml" in str(error)
        return
    assert Settings(values).given == values
