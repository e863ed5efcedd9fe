"""Observation files in every version, and as they are after receivers, editors and accidents."""

import gzip
import zlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.rinex import (
    SATELLITES,
    SAVED_FORMS,
    START_TIME,
    TYPES,
    TYPES_2,
    epoch,
    event,
    expected,
    header,
    labelled,
    navigation,
    observations,
    table,
    types_lines,
    value,
)
from support.tables import damaged

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io import limits
from tcnav_ros.formats.rinex import read_base_observations, read_header, read_observations
from tcnav_ros.signals import UNKNOWN_CHANNEL, Lock

both_layouts = pytest.mark.parametrize("version", [2.11, 3.04])


@pytest.fixture
def read(tmp_path, log):
    def read(content, **options):
        (tmp_path / "rover.obs").write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(read_observations(tmp_path / "rover.obs", log, **options))

    return read


def without_galileo_codes(rows):
    """RINEX 2 does not say which of Galileo's components was tracked."""
    return [(time, name, code.replace("1X", "1C"), *values) for time, name, code, *values in rows]


def assert_holds(epochs, seconds):
    assert without_galileo_codes(table(epochs)) == expected(seconds)


def compact(text):
    return pytest.importorskip("hatanaka").rnx2crx(text)


@pytest.mark.parametrize("version", [2.10, 2.11, 2.12, 3.00, 3.01, 3.02, 3.03, 3.04, 3.05, 4.00, 4.01, 4.02])
def test_every_version_gives_the_values_written(read, log, version):
    assert_holds(read(observations(version=version)), range(4))
    assert (log.warnings, log.skipped, log.fraction) == ([], {}, 1)


@both_layouts
@pytest.mark.parametrize("form", SAVED_FORMS)
def test_every_saved_form_gives_the_clean_result(read, log, version, form):
    text = observations(version=version).replace("synthetic", "Müller é ")
    assert_holds(read(SAVED_FORMS[form](text)), range(4))
    assert not log.warnings


@pytest.mark.parametrize("version", [2.11, 3.04, 4.01])
@pytest.mark.parametrize("outer", ["plain", "crlf", "gzip", ".Z"])
def test_hatanaka_is_expanded_inside_any_compression(read, log, version, outer):
    pack = {**SAVED_FORMS, "plain": str.encode, ".Z": unix_compressed}[outer]
    assert_holds(read(pack(compact(observations(version=version)))), range(4))
    assert not log.warnings


def unix_compressed(text):
    return pytest.importorskip("ncompress").compress(text.encode())


def test_hatanaka_cut_anywhere_in_its_last_epoch_gives_no_wrong_value(read, log):
    text = compact(observations(range(3)))
    for cut in range(len(compact(observations(range(2)))) + 1, len(text) - 1, 9):
        assert_holds(read(text[:cut]), range(2))
    assert any("cut short" in warning for warning in log.warnings)


def test_damaged_hatanaka_is_refused(read):
    with pytest.raises(InputError, match="rover.obs: damaged Hatanaka data"):
        read(compact(observations()).replace("3&", "", 1))


def test_hatanaka_with_no_expander_names_the_package(read, monkeypatch):
    text = compact(observations())
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    with pytest.raises(InputError, match="pip install hatanaka"):
        read(text)


def test_a_download_cut_short_is_read_as_far_as_it_goes(read, log):
    packed = gzip.compress(observations(range(200)).encode())
    half = packed[: len(packed) // 2]
    epochs = read(half)
    assert len(epochs) >= zlib.decompressobj(31).decompress(half).count(b">") - 1 > 20
    assert_holds(epochs[:-1], range(len(epochs) - 1))
    assert "the compressed file is cut short" in log.warnings[0]


@both_layouts
def test_a_file_cut_at_any_byte_of_its_last_epoch_gives_no_wrong_value(read, log, version):
    text, clean = observations(range(3), version), expected(range(3))
    for cut in range(len(observations(range(2), version)), len(text)):
        log.warnings.clear()
        rows = without_galileo_codes(table(read(text[:cut])))
        if len(rows) == 8:
            assert rows == clean[:8]
            begun = text[len(observations(range(2), version)) : cut].strip()
            assert bool(begun) == any("cut short" in warning for warning in log.warnings)
        else:  # cut between two values of the last line, which is how blanks at its end look
            assert rows[:-1] == clean[:-1]
            assert all(got in (None, wanted) for got, wanted in zip(rows[-1], clean[-1], strict=True))


@both_layouts
def test_many_satellites_and_types_continue_on_further_lines(read, version):
    satellites = [f"G{prn:02d}" for prn in range(1, 27)]
    codes = ["1", "2", "5"] if version < 3 else ["1C", "2L", "2W", "5Q"]
    types = [kind + code for code in codes for kind in "CLDS"]
    text = header(version, types) + "".join(epoch(second, version, types, satellites) for second in (0, 1))
    assert [(row[1], *row[3:]) for row in table(read(text)[1:])] == [
        (name, *(value(kind + code, name, 1) for kind in "CLDS")) for name in satellites for code in codes
    ]


def test_rinex_2_gives_phase_and_strength_to_the_usual_code_of_each_band(read):
    types = ["L1", "L2", "C1", "P1", "P2", "S1", "S2"]
    rows = table(read(header(2.11, types) + epoch(0, 2.11, types, ["G05"])))
    c1, p1, p2, l1, l2, s1, s2 = (
        value(kind, "G05", 0) for kind in ("C1", "P1", "P2", "L1", "L2", "S1", "S2")
    )
    assert {row[2]: row[3:] for row in rows} == {
        "1C": (c1, l1, None, s1),
        "1W": (p1, None, None, None),
        "2W": (p2, l2, None, s2),
    }


def test_rinex_2_loses_nothing_with_the_blank_lines_at_its_end(read, log):
    first, *records = epoch(0, 2.11).splitlines()
    text = header(2.11, [*TYPES_2, "C2", "L2"]) + first + "\n" + "\n\n".join(records)
    for end in ("", "\n", "\n\n"):
        assert_holds(read(text + end), [0])
    assert not log.warnings


def test_rinex_2_leaves_out_an_epoch_whose_count_has_a_gap(read, log):
    text = epoch(1, 2.11)
    assert_holds(read(observations([0], 2.11) + text[:29] + "1" + text[30:] + epoch(2, 2.11)), [0, 2])
    assert "no readable epoch" in log.warnings[0]


def test_rinex_2_satellites_with_no_letter_are_gps(read):
    assert_holds(read(observations(version=2.10).replace("G05G12", "  5 12")), range(4))


@pytest.mark.parametrize(
    ("version", "stored", "meant"),
    [(3.02, "1I", "2I"), (3.02, "1X", "2X"), (3.03, "2I", "2I"), (3.04, "1X", "1X")],
)
def test_beidou_b1i_is_band_2_in_every_version(read, version, stored, meant):
    types = [f"C{stored}"]
    assert table(read(header(version, types, "C") + epoch(0, version, types, ["C07"])))[0][2] == meant


@both_layouts
@pytest.mark.parametrize("absent", [" " * 14, f"{0:14.3f}", "*" * 14])
def test_a_blank_or_zero_field_is_not_observed(read, log, version, absent):
    text = observations([0], version).replace(f"{value('L1', 'G12', 0):14.3f}", absent)
    clean = expected([0])[1]
    assert table(read(text))[1] == (*clean[:4], None, *clean[5:])
    assert not log.warnings


def test_a_satellite_with_nothing_observed_is_left_out(read, log):
    lines = observations([0]).splitlines(keepends=True)
    assert table(read("".join([*lines[:-1], "E11\n"]))) == expected([0], SATELLITES[:3])
    assert not log.warnings


@both_layouts
def test_a_file_may_have_no_doppler_and_no_strength(read, version):
    types = (TYPES_2 if version < 3 else TYPES)[:2]
    rows = table(read(header(version, types) + epoch(0, version, types)))
    assert [row[3:] for row in rows] == [(*row[3:5], None, None) for row in expected([0])]


def test_types_that_are_not_measurements_are_passed_over(read, log):
    types = ["X1", *TYPES, "I1"]
    padding = f"{3:14.3f}  "
    lines = [line[:3] + padding + line[3:].ljust(64) + padding for line in epoch(0).splitlines()[1:]]
    assert table(read(header(types=types) + "\n".join([epoch(0).splitlines()[0], *lines, ""]))) == expected(
        [0]
    )
    assert not log.warnings


def test_scale_factors_are_divided_out(read):
    rows = table(read(header(extra=labelled("G   10   1 L1C", "SYS / SCALE FACTOR")) + epoch(0)))
    assert [row[4] for row in rows] == [row[4] / (10 if row[1][0] == "G" else 1) for row in expected([0])]


def test_lock_flags_and_power_failures_mark_slips(read):
    text = header() + epoch(0) + epoch(1, flag=1)
    for name, flags in (("G05", "17"), ("G12", "27"), ("R03", "47")):
        text = text.replace(f"{value('L1', name, 0):14.3f}  ", f"{value('L1', name, 0):14.3f}{flags}", 1)
    first, second = read(text)
    assert first.signals["lock"].tolist() == [Lock.SLIP, Lock.HALF_CYCLE_UNRESOLVED, 0, 0]
    assert (second.signals["lock"] & 1).all()


def test_glonass_channels_come_from_the_header(read):
    text = header(extra=labelled("  2 R03  5 R10 -7", "GLONASS SLOT / FRQ #"))
    signals = read(text + epoch(0, satellites=["R03", "R10", "R11"]))[0].signals
    assert signals["channel"].tolist() == [5, -7, UNKNOWN_CHANNEL]


@pytest.mark.parametrize(
    ("system", "time_system", "behind"),
    [
        ("M", "GAL", 0),
        ("M", "QZS", 0),
        ("M", "", 0),
        ("M", "GLO", 18),
        ("M", "BDT", 14),
        ("R", "", 18),
        ("C", "", 14),
    ],
)
def test_other_time_systems_become_gps_time(read, system, time_system, behind):
    assert read(header(system=system, time_system=time_system) + epoch(0))[0].time == START_TIME + behind


@both_layouts
def test_fractions_of_a_second_and_clock_offsets_are_read(read, version):
    first, rest = epoch(0.25, version).split("\n", 1)
    offset = f"{first:<68}{-0.000123456:12.9f}" if version < 3 else f"{first:<41}{-0.000123456:15.12f}"
    assert_holds(read(f"{header(version)}{offset}\n{rest}"), [0.25])


@both_layouts
def test_events_and_cycle_slip_records_are_passed_over(read, log, version):
    comments = labelled("> antenna moved", "COMMENT") + labelled("", "COMMENT")
    parts = [
        epoch(0, version),
        event(2, "", version),
        event(3, labelled("SITE 2", "MARKER NAME"), version),
        epoch(1, version),
        event(4, comments, version),
        epoch(1.5, version, satellites=["G01"]).split("  0  1")[0] + "  5  0\n",
        epoch(1, version, flag=6),
        epoch(2, version),
    ]
    assert_holds(read(header(version) + "".join(parts)), range(3))
    assert not log.warnings


@both_layouts
def test_a_header_record_in_mid_file_changes_the_types(read, version):
    types = (TYPES_2 if version < 3 else TYPES)[::-1]
    change = event(4, types_lines(types, version=version), version)
    assert_holds(read(observations([0], version) + change + epoch(1, version, types)), range(2))


@both_layouts
def test_an_event_that_counts_too_many_records_loses_no_epoch(read, version):
    wrong = event(4, labelled("note", "COMMENT"), version).replace("4  1", "4  3")
    assert_holds(read(observations([0], version) + wrong + epoch(1, version)), range(2))


def test_files_joined_with_cat_are_read_by_their_own_headers(read, log):
    assert_holds(read(observations([0, 1]) + observations([2], 2.11) + observations([3], 4.0)), range(4))
    assert not log.warnings


def test_the_headers_times_and_counts_do_not_limit_the_body(read):
    extra = labelled("  2019     1     1     0     0    0.0000000     GPS", "TIME OF LAST OBS")
    extra += labelled("    30.000", "INTERVAL") + labelled("     1", "# OF SATELLITES")
    assert_holds(read(header(extra=extra).replace("G    4", "G    3") + epoch(0) + epoch(1)), range(2))


@pytest.mark.parametrize("stated", [2, 7])
def test_a_wrong_count_of_satellites_loses_none(read, log, stated):
    assert_holds(read(observations().replace("0  4\n", f"0  {stated}\n", 1)), range(4))
    assert "line 8: an epoch's count of satellites is wrong" in log.warnings[0]


def test_a_constellation_that_the_header_lacks_is_counted(read, log):
    assert table(read(header(letters="GR") + epoch(0))) == expected([0], SATELLITES[:3])
    assert log.skipped == {"rover.obs: GALILEO lines, for which the header has no types": 1}


def test_values_beyond_the_headers_types_are_reported(read, log):
    assert table(read(header(types=TYPES[:3]) + epoch(0))) == [(*row[:-1], None) for row in expected([0])]
    assert "more values than the header has types" in log.warnings[0]


def test_types_in_the_wrong_order_are_refused(read):
    with pytest.raises(InputError, match="line 9: .*types do not match the values"):
        read(header(types=["L1C", "C1C", "D1C", "S1C"]) + "".join(map(epoch, range(20))))


@both_layouts
def test_a_lost_line_gives_no_satellite_anothers_values(read, log, version):
    lines = epoch(1, version).splitlines(keepends=True)
    for lost in range(len(lines)):
        log.warnings.clear()
        text = observations([0], version) + "".join(lines[:lost] + lines[lost + 1 :]) + epoch(2, version)
        rows = without_galileo_codes(table(read(text)))
        # In RINEX 2, lines with no epoch line of their own put the epoch before them in doubt.
        intact = [2] if version < 3 and lost == 0 else [0, 2]
        assert set(expected(intact)) <= set(rows) <= set(expected(range(3)))
        assert log.warnings


@pytest.mark.parametrize("damage", [("G12", "G12 "), ("G12 ", "G12"), ("G12  20", "G12  2x"), ("G12", "G?2")])
def test_a_damaged_line_is_left_out_and_named(read, log, damage):
    assert table(read(observations([0]).replace(*damage))) == expected([0], ("G05", "R03", "E11"))
    assert "rover.obs, line 10: left out damaged satellite lines" in log.warnings[0]


def test_an_epoch_with_an_impossible_date_is_left_out(read, log):
    assert_holds(read(observations().replace("> 2020 11 05", "> 2020 13 05", 1)), range(1, 4))
    assert "impossible date" in log.warnings[0]


def test_epochs_before_a_start_are_passed_over(read):
    assert_holds(read(observations(), start=START_TIME + 2), [2, 3])


def site(name, x, up=0.0):
    position = labelled(f"{x:14.4f}{0:14.4f}{0:14.4f}", "APPROX POSITION XYZ")
    return (
        labelled(name, "MARKER NAME")
        + position
        + labelled(f"{up:14.4f}" + f"{0:14.4f}" * 2, "ANTENNA: DELTA H/E/N")
    )


@pytest.mark.parametrize("version", [2.11, 3.04])
@pytest.mark.parametrize("start", [0, 2])
def test_a_base_is_where_its_new_site_event_says(tmp_path, log, version, start):
    changes = [
        header(version, extra=site("ONE", 6378137)),
        event(3, site("ONE", 6378167, up=2), version),
        event(4, site("ONE", 6378168), version),
        event(3, site("ONE", 6378137), version),
        header(version, extra=site("ONE", 6378139)),
        header(version, extra=site("TWO", 6378200)),
    ]
    path = tmp_path / "base.obs"
    path.write_text("".join(change + epoch(second, version) for second, change in enumerate(changes)))
    first = next(read_observations(path, log)).time
    positions = [each.position_ecef for each in read_base_observations(path, log, first + start)]
    moved = pytest.approx((6378169, 0, 0))
    assert positions == [None, moved, moved, None, None, pytest.approx((6378200, 0, 0))][start:]


def test_the_header_gives_the_markers_position(tmp_path):
    extra = labelled(" -3961905.0100  3348993.7800  3698211.8200", "APPROX POSITION XYZ")
    extra += labelled("        1.5000        0.0100       -0.0200", "ANTENNA: DELTA H/E/N")
    (tmp_path / "base.obs").write_text(header(extra=extra))
    found = read_header(tmp_path / "base.obs")
    assert found.position_ecef == (-3961905.01, 3348993.78, 3698211.82)
    assert found.antenna_up_east_north == (1.5, 0.01, -0.02)


REFUSALS = {
    "not a RINEX file": "time,ax\n1,2\n",
    "this is a RINEX navigation file": navigation(),
    "line 1: RINEX version 5 is not supported": observations(version=5),
    "line 1: RINEX version 1 is not supported": observations(version=1),
    "the file ends before END OF HEADER": header().replace("END OF HEADER", ""),
    "no observations follow the header": header(),
    "the header has no SYS / # / OBS TYPES": header(letters="") + epoch(0),
    "line 3: SYS / # / OBS TYPES does not belong": observations().replace("3.04", "2.11"),
    "line 6: unknown time system TAI": header(time_system="TAI") + epoch(0),
    "values are not in RINEX's columns": header() + "".join(epoch(i).replace("   ", " ") for i in range(20)),
    "line 8: 999 satellites in an epoch; the limit is 500": observations().replace("0  4\n", "0999\n"),
    "more satellites in an epoch than the limit": observations([0]).replace("0  4\n", "0500\n")
    + "".join(f"{chr(65 + i // 100)}{i % 100:02d}\n" for i in range(2000) if i // 100 not in (4, 6, 17)),
    "line 8: no RINEX data follows within the limit": observations([0]) + "\n" * (limits.STRAY_LINES + 1),
    "more observation types than the limit": header(types=["C1C"] * 300),
    "no END OF HEADER within the limit": header(extra=labelled("", "COMMENT") * (limits.HEADER_LINES + 1)),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_an_unusable_file_is_refused_with_its_cause(read, cause):
    with pytest.raises(InputError, match=f"rover.obs.*{cause}"):
        read(REFUSALS[cause])


ORIGINALS = [
    (
        observations(range(2), version)
        + event(4, types_lines(types, "G", version), version)
        + epoch(2, version)
    )
    for version, types in ((2.11, TYPES_2), (3.04, TYPES))
]


@settings(derandomize=True, max_examples=400, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from([text.encode() for text in ORIGINALS]).flatmap(damaged))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_file_gives_plausible_epochs_or_a_clear_error(read, content):
    try:
        epochs = read(content)
    except InputError as error:
        assert "rover.obs" in str(error)
        return
    for each in epochs:
        assert 0 <= each.time < 7e9
        assert not (np.abs(each.signals["pseudorange"] - 5e7) > 5e7).any()
        assert ((each.signals["prn"] >= 1) & (each.signals["prn"] <= 63)).all()


@settings(derandomize=True, max_examples=60, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.data())
def test_damaged_hatanaka_gives_epochs_or_a_clear_error(read, data):
    content = data.draw(damaged(compact(data.draw(st.sampled_from(ORIGINALS))).encode()))
    try:
        assert read(content)
    except InputError as error:
        assert "rover.obs" in str(error)
