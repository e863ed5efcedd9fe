"""campaign.yaml as people type and save it."""

import dataclasses
import json

import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from support.rinex import SAVED_FORMS
from support.tables import damaged

from tcnav_ros.errors import InputError
from tcnav_ros.formats.recordings.campaign import Campaign, campaign_file, read_campaign
from tcnav_ros.formats.tables import ImuTable, WheelTable

CLEAN = """\
platform: car  # für den Test
gnss:
  observations: rover.obs
  navigation: [nav/brdc.nav]
  antenna_offset: [0.5, 0, -1.25]
imu:
  file: imu.csv
  time: utc_tow
  axes: RFU
  accel_unit: g
  gyro_unit: deg/s
wheel: {file: wheel.csv, time: gps_tow}
base: {observations: base.obs, position_ecef: [-3961905.01, 3348993.78, 3698211.82]}
reference: reference.csv
settings:
  gnss.elevation_mask: 15
"""


@pytest.fixture
def read(tmp_path):
    (tmp_path / "nav").mkdir()
    for name in (
        "rover.obs",
        "rover2.obs",
        "nav/brdc.nav",
        "imu.csv",
        "wheel.csv",
        "base.obs",
        "reference.csv",
    ):
        (tmp_path / name).write_text("content\n")

    def read(content):
        (tmp_path / "campaign.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_campaign(tmp_path / "campaign.yaml")

    return read


def test_every_key_is_read(read, tmp_path):
    assert read(CLEAN) == Campaign(
        tmp_path / "campaign.yaml",
        observations=(tmp_path / "rover.obs",),
        navigation=(tmp_path / "nav/brdc.nav",),
        imu=ImuTable(tmp_path / "imu.csv", "utc_tow", "RFU", "g", "deg/s"),
        sensors={"wheel": WheelTable(tmp_path / "wheel.csv", "gps_tow")},
        base_observations=(tmp_path / "base.obs",),
        base_position_ecef=(-3961905.01, 3348993.78, 3698211.82),
        reference=tmp_path / "reference.csv",
        settings={"platform": "car", "gnss.elevation_mask": 15, "gnss.antenna_offset": (0.5, 0, -1.25)},
    )


def test_only_the_observations_are_required(read, tmp_path):
    least = Campaign(tmp_path / "campaign.yaml", (tmp_path / "rover.obs",), settings={"platform": "generic"})
    for text in (
        "gnss: {observations: rover.obs}",
        "gnss.observations: rover.obs",
        "gnss: rover.obs\nimu:\n",
    ):
        assert read(text) == least


FORMS = {
    **SAVED_FORMS,
    "tabs": lambda text: text.replace("  ", "\t"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "minus signs": lambda text: text.replace("-", "\u2212"),
    "curly quotes": lambda text: text.replace("rover.obs", "\u201crover.obs\u201d").replace(
        "RFU", "\u2018RFU\u2019"
    ),
    "upper case": str.upper,
    "hyphens in keys": lambda text: text.replace("_unit", "-unit").replace("antenna_", "antenna "),
    "backslashes": lambda text: text.replace("nav/brdc.nav", r'"nav\brdc.nav"'),
    "indented": lambda text: "".join(f"    {line}\n" for line in text.splitlines()),
    "document marks": lambda text: f"%YAML 1.2\n---\n{text}...\n",
    "pasted with its fence": lambda text: f"```yaml\n{text}```\n",
    "json": lambda text: json.dumps(yaml.safe_load(text)),
    "block style": lambda text: yaml.safe_dump(yaml.safe_load(text)),
    "lists and single names": lambda text: text.replace("rover.obs", "[rover.obs]").replace(
        "[nav/brdc.nav]", "nav/*"
    ),
    "numbers spelled otherwise": lambda text: text.replace("[0.5, 0, -1.25]", "['.5', +0., -125e-2]"),
    "numbers with no brackets": lambda text: text.replace("[0.5, 0, -1.25]", "0.5, 0, -1.25"),
    "axes as a list": lambda text: text.replace("RFU", "[R, F, U]"),
    "a stated version": lambda text: f"format_version: 1\n{text}",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_saved_form_gives_the_clean_result(read, form):
    assert read(FORMS[form](CLEAN)) == read(CLEAN)


def test_a_pattern_or_a_list_names_several_files_once_each(read, tmp_path):
    found = read("gnss: {observations: ['rover*.obs', rover.obs]}").observations
    assert found == (tmp_path / "rover.obs", tmp_path / "rover2.obs")


def test_a_reference_may_name_a_bags_topic(read, tmp_path):
    campaign = read("gnss: rover.obs\nreference: nav#/gps/fix\n")
    assert (campaign.reference, campaign.reference_options) == (tmp_path / "nav", {"topic": "/gps/fix"})


def test_a_folders_campaign_is_found_under_its_other_spellings(tmp_path):
    assert campaign_file(tmp_path) is None
    for name in ("campaign.yaml.txt", "Campaign.YML", "campaign.yaml"):
        (tmp_path / name).touch()
        assert campaign_file(tmp_path) == tmp_path / name


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("platform: car", "platform: boat", "line 1: .*valid: car, .*generic"),
        ("platform: car", "format_version: 2", "line 1: .*needs a later tcnav"),
        ("  observations: rover.obs\n", "", "line 2: gnss.observations is missing"),
        ("rover.obs", "rover.23o", "line 3: gnss.observations: .*rover.23o: no such file"),
        ("rover.obs", "20201105", "line 3: .*takes a file name"),
        ("navigation", "navigaton", "line 4: unknown key 'gnss.navigaton'; did you mean navigation"),
        ("0.5, 0, -1.25", "0,5, 0, -1,25", "line 5: .*valid: 3 numbers"),
        ("imu.csv", "'*.csv'", "line 7: imu.file takes one file, not 3"),
        ("utc_tow", "local", "line 8: .*gps_tow"),
        ("RFU", "FRU", "line 9: .*left-handed"),
        ("axes: RFU", "axes:RFU", "line (9|10): not valid YAML"),
        ("accel_unit: g", "accel_unit: 9.81", "line 10: imu.accel_unit takes a word"),
        ("-3961905.01, 3348993.78, 3698211.82", "35.6, 139.7, 40", "line 13: .*not latitude"),
        ("reference: reference.csv", "IMU: imu.csv", "line 14: imu is given twice, first on line 6"),
        ("mask: 15", "mask: 95", "line 16: .*from 0 to 80"),
        ("gnss.elevation_mask: 15", "platform: generic", "line 1: platform has another value"),
        (CLEAN, "# to do\n", "only comments"),
        (CLEAN, "- rover.obs\n", "not a campaign"),
    ],
    ids=lambda each: each[:30],
)
def test_a_fault_is_refused_with_its_line_and_cause(read, old, new, cause):
    with pytest.raises(InputError, match=f"campaign.yaml.*{cause}"):
        read(CLEAN.replace(old, new))


ODD_VALUES = [
    "[]",
    "{}",
    "[[1]]",
    "{a: {b: 1}}",
    "{1: 2}",
    "true",
    ".nan",
    "1e999",
    "''",
    "!!set {a}",
    r'"\ud800"',
    "x" * 5000,
]
KEYS = [
    *("platform", "gnss", "imu", "base", "reference", "settings", "note", "format_version"),
    *("gnss.navigation", "gnss.antenna_offset", "base.position_ecef", "reference.columns"),
    *(f"imu.{each.name}" for each in dataclasses.fields(ImuTable)[1:]),
]


@pytest.mark.parametrize("key", KEYS)
def test_a_value_of_any_type_gives_a_campaign_or_a_clear_error(read, key):
    named = {"gnss.observations": "rover.obs", "imu.file": "imu.csv", "base.observations": "base.obs"}
    others = "".join(f"{name}: {file}\n" for name, file in named.items() if not name.startswith(f"{key}."))
    for value in ODD_VALUES:
        try:
            assert read(f"{others}{key}: {value}\n").observations
        except InputError as error:
            assert "campaign.yaml" in str(error)


@settings(derandomize=True, max_examples=300, deadline=None, suppress_health_check=list(HealthCheck))
@given(damaged(CLEAN.encode()))
def test_a_damaged_campaign_names_files_that_exist_or_gives_a_clear_error(read, tmp_path, content):
    try:
        assert all(path.exists() for path in read(content).files)
    except InputError as error:
        assert str(error).startswith(str(tmp_path))
