"""Navigation files in every version, and damaged ones."""

import math
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.rinex import (
    GLONASS_ORBIT,
    ORBIT,
    SAVED_FORMS,
    START_TIME,
    labelled,
    navigation,
    navigation_header,
    observations,
    record,
)
from support.tables import damaged

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io import limits
from tcnav_ros.formats.rinex import read_navigation
from tcnav_ros.measurements import GlonassEphemeris, IonosphereTerms, KeplerEphemeris
from tcnav_ros.signals import Constellation

SIX = START_TIME + 2700  # 06:00:00
ALPHA, BETA = (1.1176e-08, -7.4506e-09, -5.9605e-08, 1.1921e-07), (90112.0, -65536.0, -131070.0, 458750.0)
every_layout = pytest.mark.parametrize("version", [2.11, 3.04, 4.02])


def gps(prn):
    return KeplerEphemeris(
        Constellation.GPS, prn, toc=SIX, toe=SIX, af0=1.5e-4, af1=-2.5e-12, af2=0.0, sqrt_a=5153.625,
        eccentricity=0.0125, i0=0.96, omega0=-2.25, omega=0.75, m0=1.25, delta_n=4.5e-9, omega_dot=-8.25e-9,
        idot=2.5e-10, cuc=-7.5e-7, cus=8.5e-6, crc=215.5, crs=-12.5, cic=1.5e-8, cis=-3.5e-8, tgd1=-1.125e-8,
        accuracy=2.0, iode=77, iodc=77, fit_interval=14400.0, message="LNAV", transmission_time=SIX - 7182,
    )  # fmt: skip


def changed(places, values=ORBIT):
    return [places.get(place, each) for place, each in enumerate(values)]


@pytest.fixture
def read(tmp_path, log):
    def read(content):
        (tmp_path / "brdc.nav").write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(read_navigation(tmp_path / "brdc.nav", log))

    return read


@pytest.mark.parametrize("version", [2.10, 2.11, 2.12, 3.00, 3.02, 3.04, 3.05, 4.00, 4.02])
def test_every_version_gives_the_values_written(read, log, version):
    assert read(navigation(version)) == [gps(5), gps(12)]
    assert (log.warnings, log.skipped) == ([], {})


@every_layout
@pytest.mark.parametrize("form", SAVED_FORMS)
def test_every_saved_form_gives_the_clean_result(read, log, version, form):
    assert read(SAVED_FORMS[form](navigation(version))) == [gps(5), gps(12)]
    assert not log.warnings


@pytest.mark.parametrize(
    ("version", "more"), [(2.11, ()), (3.04, ()), (3.05, (0, 2.5e-9, 0, 0)), (4.0, (0, 2.5e-9, 0, 0))]
)
def test_glonass_is_in_metres_and_gps_time(read, version, more):
    text = navigation_header(version, "G" if version < 3 else "N")
    text += record("R03", (*GLONASS_ORBIT, *more), version, "FDMA", (2020, 11, 5, 5, 15, 0))
    assert read(text) == [
        GlonassEphemeris(
            3, START_TIME + 18, (11000500.0, -12000250.0, 19600750.0), (-1250.0, 1500.0, 1750.0),
            pytest.approx((9.5e-7, -1.5e-6, -2.5e-6)), -5.5e-5, 9.5e-13, channel=5, age=1,
            group_delay=2.5e-9 if more else 0.0, transmission_time=START_TIME - 900 + 18,
        )
    ]  # fmt: skip


def test_beidou_is_in_gps_time_with_both_group_delays(read):
    values = changed({21: 774.0, 26: 2.5e-9, 28: 1.0})
    medium, geostationary = read(navigation_header() + record("C11", values) + record("C59", values))
    assert (medium.toc, medium.toe, medium.tgd1, medium.tgd2) == (SIX + 14, SIX + 14, -1.125e-8, 2.5e-9)
    assert (medium.message, geostationary.message) == ("D1", "D2")


@pytest.mark.parametrize(("sources", "message"), [(517, "INAV"), (513, "INAV"), (258, "FNAV")])
def test_galileo_says_which_message_it_came_from(read, sources, message):
    (found,) = read(navigation_header() + record("E11", changed({20: sources, 26: 2.5e-9})))
    assert (found.message, found.tgd2) == (message, 2.5e-9)


@pytest.mark.parametrize("week", [2130, 2130 - 2048, 2129, 0])
def test_the_date_decides_the_week(read, week):
    assert read(navigation_header() + record(values=changed({21: week}))) == [gps(5)]


def test_an_orbit_may_belong_to_the_week_after_its_clock(read):
    (found,) = read(navigation_header() + record(values=changed({11: 0}), date=(2020, 11, 7, 23, 59, 44)))
    assert (found.toc, found.toe) == (2131 * 604_800 - 16, 2131 * 604_800)


def test_blank_fields_are_zero(read):
    assert read(navigation().replace(f"{0:19.12E}", " " * 19)) == [gps(5), gps(12)]


def test_exponents_of_three_digits_are_read_out_of_their_columns(read):
    text = navigation().replace("E+0", "E+00").replace("E-0", "E-00").replace("E-1", "E-01")
    assert read(text) == [gps(5), gps(12)]


def test_ionosphere_terms_are_read_from_every_version(read):
    alpha, beta = ("".join(f"{term:12.4E}" for term in terms) for terms in (ALPHA, BETA))
    second = labelled(f"  {alpha}".replace("E", "D"), "ION ALPHA") + labelled(f"  {beta}", "ION BETA")
    third = labelled(f"GPSA {alpha}", "IONOSPHERIC CORR") + labelled(f"GPSB {beta}", "IONOSPHERIC CORR")
    fourth = "> ION G05 LNAV\n" + record("   ", (*ALPHA, *BETA, 0))
    for text in (
        navigation_header(2.11, extra=second),
        navigation_header(extra=third),
        navigation_header(4) + fourth,
    ):
        assert read(text) == [IonosphereTerms(Constellation.GPS, ALPHA, BETA)]


def test_ionosphere_terms_that_are_all_zero_are_absent(read):
    zeros = "".join(labelled(f"GPS{half} " + f"{0:12.4E}" * 4, "IONOSPHERIC CORR") for half in "AB")
    assert read(navigation_header(extra=zeros) + record()) == [gps(5)]


def test_records_with_no_use_here_are_counted(read, log):
    others = [
        record("I05", ORBIT, 4, "L1NV"),
        record("S28", GLONASS_ORBIT, 4, "SBAS"),
        "> STO G05 LNAV\n    2020 11 05 06 00 00 GPUT\n" + " " * 4 + f"{0:19.12E}" * 4 + "\n",
    ]
    assert read(navigation_header(4) + "".join(others) + record(version=4)) == [gps(5)]
    kinds = ("EPH L1NV", "EPH SBAS", "STO LNAV")
    assert log.skipped == {f"brdc.nav: {kind} records, which are not used": 1 for kind in kinds}
    assert not log.warnings


def test_a_cnav_record_gives_the_corrections_that_are_available(read, log):
    absent, head = -4096 * 2.0**-35, ORBIT[:23]
    tails = [
        (-2, 1, 3e-9, 0, 1e-10, -2e-9, absent, absent, 367_000),
        (15, 0, absent, 0, 1e-10, 0, 0, 0, 367_000),
    ]
    text = "".join(record("G05", head + tail, 4, "CNAV") for tail in tails)
    some, none = read(navigation_header(4) + text + record("G05", ORBIT, 4, "CNAV"))
    assert (some.isc, some.tgd1, some.health, some.accuracy) == ((("1C", 1e-10), ("2L", -2e-9)), 3e-9, 1, 1.0)
    assert (some.toe, some.a_dot, some.delta_n_dot) == (SIX, ORBIT[3], ORBIT[20])
    assert (none.isc, none.tgd1, none.accuracy) == ((), 0, -1)
    assert "left out navigation records that are damaged" in log.warnings[0]


def test_files_joined_with_cat_are_read_by_their_own_headers(read):
    assert read(navigation(2.11) + navigation(4.0) + navigation()) == [gps(5), gps(12)] * 3


@every_layout
def test_a_file_cut_at_any_byte_of_its_last_record_gives_no_wrong_orbit(read, version):
    text = navigation(version)
    for cut in range(len(text) - len(record(version=version)), len(text), 3):
        first, *rest = read(text[:cut])
        assert first == gps(5)
        # Only the last line, with the time of transmission and the fit interval, may be short.
        assert all(astuple(each)[:-4] == astuple(gps(12))[:-4] for each in rest)


@every_layout
def test_a_record_that_has_lost_a_line_is_left_out(read, log, version):
    lines = record("G07", version=version).splitlines(keepends=True)
    for lost in range(len(lines)):
        middle = "".join(lines[:lost] + lines[lost + 1 :])
        assert read(navigation(version) + middle + record("G09", version=version))[-1] == gps(9)
        assert all(each == gps(each.prn) and each.prn != 7 for each in read(navigation(version) + middle))
    assert "left out navigation records that are damaged" in log.warnings[0]


@pytest.mark.parametrize("places", [{10: 0}, {8: 1.5}, {11: 7e5}, {24: -1}])
def test_an_impossible_orbit_is_left_out(read, log, places):
    assert read(navigation_header() + record("G07", changed(places)) + record()) == [gps(5)]
    assert "brdc.nav, line 3" in log.warnings[0]


def test_unusable_files_are_refused_with_their_cause(read, monkeypatch):
    with pytest.raises(InputError, match="this is a RINEX observation file"):
        read(observations())
    with pytest.raises(InputError, match="line 3: no navigation record can be read"):
        read(navigation().replace("5.153625", "5,153625"))
    with pytest.raises(InputError, match="no RINEX data follows within the limit"):
        read(navigation() + "\n" * limits.STRAY_LINES)
    monkeypatch.setattr(limits, "NAVIGATION_RECORDS", 1)
    with pytest.raises(InputError, match="more records than the limit of 1"):
        read(navigation())


ORIGINALS = [
    navigation(2.11),
    navigation_header() + record("E11") + record("R03", GLONASS_ORBIT) + record("C11"),
    navigation_header(4) + "> ION G05 LNAV\n" + record("   ", (*ALPHA, *BETA, 0)) + record(version=4),
]


@settings(derandomize=True, max_examples=400, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from([text.encode() for text in ORIGINALS]).flatmap(damaged))
def test_a_damaged_file_gives_finite_data_or_a_clear_error(read, content):
    try:
        found = read(content)
    except InputError as error:
        assert "brdc.nav" in str(error)
        return
    for item in found:
        assert math.isfinite(sum(np.sum(each) for each in astuple(item) if not isinstance(each, str)))
