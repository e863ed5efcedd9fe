import math
import re
import shutil

import pytest
import yaml

from benchmarks import pages, settings_page
from tcnav_ros.errors import InputError
from tcnav_ros.settings import CATALOGUE, Settings
from tcnav_ros.settings.node_catalogue import NODE_CATALOGUE
from tcnav_ros.settings.presets import PLATFORMS, PRESETS

EVERY = [*CATALOGUE.values(), *NODE_CATALOGUE.values()]


def test_the_reference_page_is_current(tmp_path):
    fresh = tmp_path / "settings.md"
    shutil.copyfile(settings_page.PAGE, fresh)
    pages.rewrite(fresh, settings_page.blocks())
    assert fresh.read_bytes() == settings_page.PAGE.read_bytes(), "run: python benchmarks/settings_page.py"


def test_the_page_has_every_default_as_a_user_would_type_it_and_its_example_is_valid():
    text = settings_page.PAGE.read_text(encoding="utf-8")
    for setting in EVERY:
        typed = re.search(rf"^\| `{re.escape(setting.key)}` \| `(.*?)`", text, flags=re.M)[1]
        assert setting.parse(yaml.safe_load(typed)) == setting.default
    example = yaml.safe_load(re.search(r"```yaml\n(.*?)```", text, flags=re.S)[1])
    assert Settings(example)["gnss.antenna_offset"] == (0.3, 0, 0.9)


def test_every_declaration_is_whole_and_no_key_is_another_keys_section():
    keys = [each.key for each in EVERY]
    assert len(set(keys)) == len(keys)
    assert not [key for key in keys if any(other.startswith(f"{key}.") for other in keys)]
    for setting in EVERY:
        assert setting.help and type(setting.parse(setting.default)) is type(setting.default), setting.key
        assert isinstance(setting.default, str | bool) or math.isfinite(setting.high - setting.low), (
            setting.key
        )


def test_presets_and_platforms_hold_checked_values_and_are_the_choices():
    assert set(PRESETS) == set(CATALOGUE["preset"].choices) and set(PLATFORMS) == set(
        CATALOGUE["platform"].choices
    )
    for values in (*PRESETS.values(), *PLATFORMS.values()):
        for key, value in values.items():
            parsed = CATALOGUE[key].parse(value)
            assert (parsed, type(parsed)) == (value, type(value)), key


def test_a_number_is_taken_up_to_its_limits_and_refused_beyond_them_with_the_range():
    for key, setting in CATALOGUE.items():
        if isinstance(setting.default, str | bool):
            continue
        shaped = (
            (lambda value: (0, value, 0)) if isinstance(setting.default, tuple) else (lambda value: value)
        )
        for value in (setting.low, setting.high):
            assert Settings({key: shaped(value)})[key] == shaped(value)
        for value in (
            setting.low - 1e-7,
            setting.high + 1,
            math.nan,
            math.inf,
            "many",
            None,
            True,
            [1],
            10**400,
        ):
            with pytest.raises(InputError) as refusal:
                Settings({key: shaped(value)})
            stated = re.search(rf"setting {key} .*valid: .* from (\S+) to (\S+)", str(refusal.value)).groups()
            assert list(map(float, stated)) == pytest.approx([setting.low, setting.high], rel=1e-5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"preset": "best"}, "valid: default, thesis, aupf"),
        ({"platform": 3}, "valid: car, differential, handheld, generic"),
        ({"smooth": "perhaps"}, "valid: true, false"),
        ({"particles.count": 150.5}, "a whole number"),
        ({"gnss.antenna_offset": [1, 2]}, "3 numbers"),
        ({"filter": ["ekf"]}, "setting filter cannot be"),
        ({"imu": {"gyro_nosie": 1}}, "unknown setting 'imu.gyro_nosie'; valid: imu.gyro_noise"),
        ({"particles": 1000}, "unknown setting 'particles'; valid: .*particles.count"),
        ({3: 1}, "unknown setting '3'"),
    ],
)
def test_other_mistakes_are_refused_with_what_is_valid(given, message):
    with pytest.raises(InputError, match=message):
        Settings(given)


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        ("platform", " Handheld ", "handheld"),
        ("smooth", "Yes", True),
        ("smooth", 0, False),
        ("particles.count", "1e3", 1000),
        ("output.rate", 50, 50.0),
        ("gnss.antenna_offset", "[0.3, 0, -1]", (0.3, 0.0, -1.0)),
        ("gnss.antenna_offset", "0.3 0 -1", (0.3, 0.0, -1.0)),
    ],
)
def test_a_value_may_be_typed_in_several_ways(key, typed, value):
    assert repr(Settings({key: typed})[key]) == repr(value)


def test_given_values_win_over_the_preset_and_survive_a_change_of_it():
    settings = Settings({"noise": "iae", "gnss": {"elevation_mask": 20}}, {"preset": "aupf", "noise": "rae"})
    assert [settings[key] for key in ("filter", "noise", "gnss.elevation_mask")] == ["upf", "rae", 20]
    changed = settings.changed({"preset": "thesis"})
    assert [changed["filter"], changed["noise"], settings["filter"]] == ["ekf", "rae", "upf"]
    assert not Settings({"platform": "handheld"})["side_slip.enabled"]
    assert Settings({"side_slip.enabled": True}, {"platform": "handheld"})["side_slip.enabled"]
