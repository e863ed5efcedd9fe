"""Raw rows to epochs."""

import csv

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from support.android import HEADER, LIGHT, START, TRAVEL, Phone
from support.drives import open_sky
from support.rinex import SAVED_FORMS, table
from support.tables import damaged

from tcnav_ros.errors import InputError
from tcnav_ros.formats.android import read_android_epochs
from tcnav_ros.formats.io import limits
from tcnav_ros.formats.recordings.kinds import Kind, kind_of
from tcnav_ros.signals import Lock

raw = Phone().raw
RANGE, WAVELENGTH = TRAVEL * 1e-9 * LIGHT, LIGHT / 1575.42e6
BIAS, SENT = (60 - START) * 10**9, 364_500 * 10**9 - TRAVEL
CLEAN = HEADER + "".join(raw(START + second, Svid=prn) for second in range(3) for prn in (5, 12))


@pytest.fixture
def read(tmp_path, log):
    def read(content):
        (tmp_path / "phone.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(read_android_epochs(tmp_path / "phone.txt", log))

    return read


@pytest.mark.parametrize("name", ["2023_gnss_log.txt", "2023_device_gnss.csv"])
def test_pseudoranges_equal_googles_but_for_the_clock(shared, log, name):
    folder = shared / "formats/android-gnsslogger"
    epochs = list(read_android_epochs(folder / name, log))
    with open(folder / "2023_device_gnss.csv") as file:
        theirs = [row for row in csv.DictReader(file) if row["RawPseudorangeMeters"]]
    assert (len(epochs), log.warnings) == (5, [])
    for second, epoch in enumerate(epochs):
        assert epoch.time == pytest.approx(1_694_113_198 + second - 315_964_800 + 18, abs=1e-3)
        ours = {(name, code[0]): pseudorange for _, name, code, pseudorange, *_ in table([epoch])}
        differences = []
        for row in theirs:
            if int(row["utcTimeMillis"]) == 1000 * (1_694_113_198 + second):
                satellite = f"{' G RJCE'[int(row['ConstellationType'])]}{int(row['Svid']):02d}"
                band = "5" if "5" in row["SignalType"] else "1"
                differences.append(ours[satellite, band] - float(row["RawPseudorangeMeters"]))
        assert len(differences) >= 33
        assert np.ptp(differences) < 1e-6


def test_real_pseudoranges_change_as_doppler_and_phase_say(shared, log):
    first, *_, last = read_android_epochs(shared / "formats/android-gnsslogger/2023_gnss_log.txt", log)
    first, last = first.signals[:10], last.signals[:10]  # GPS L1, over 4 s in which the clock drifts 70 m
    change = last["pseudorange"] - first["pseudorange"]
    assert abs(np.median(change + 2 * (first["doppler"] + last["doppler"]) * WAVELENGTH)) < 3
    assert abs(np.nanmedian(change - (last["phase"] - first["phase"]) * WAVELENGTH)) < 3


def test_every_constellation_and_band_comes_back_across_the_end_of_a_week(read):
    place = {"latitude": 35.67, "longitude": 139.79, "start_tow": 604_798}
    drive = open_sky(duration=18, constellations="GRECJ", second_band=True, imu_rate=1, **place)
    epochs = read(Phone(drive.start_time).log_of(drive))
    for found, made in zip(epochs, drive.gnss_epochs(), strict=True):
        assert found.time == pytest.approx(made.time, abs=1e-6)
        names = ["constellation", "prn", "band", "channel"]
        assert found.signals[names].tolist() == made.signals[names].tolist()
        assert found.signals["pseudorange"] == pytest.approx(made.signals["pseudorange"], abs=0.16)
        assert found.signals["doppler"] == pytest.approx(made.signals["doppler"])
    assert set(epochs[0].signals["constellation"]) == {0, 1, 2, 3, 4}


def test_a_row_gives_its_values_in_our_units(read):
    (signal,) = read(HEADER + raw())[0].signals
    values = [RANGE, 500.25 / WAVELENGTH, -3000.5 / WAVELENGTH, 41.5, 1e-8 * LIGHT, 0.15 / WAVELENGTH]
    assert signal.tolist()[6:12] == pytest.approx(values, rel=1e-12)


def test_a_measurement_taken_after_the_epoch_is_moved_to_it(read):
    late = raw(TimeOffsetNanos=4e6, ReceivedSvTimeNanos=SENT + 4_000_000)
    assert read(HEADER + late)[0].signals["pseudorange"] == pytest.approx(RANGE + 500.25 * 4e-3, abs=1e-6)


@pytest.mark.parametrize(
    ("fields", "name", "code"),
    [
        ({"CarrierFrequencyHz": ""}, "G05", "1C"),
        ({"CarrierFrequencyHz": "1.17645005E9"}, "G05", "5Q"),
        ({"CarrierFrequencyHz": 1176450050, "CodeType": "X"}, "G05", "5X"),
        ({"CodeType": "UNKNOWN"}, "G05", "1C"),
        ({"ConstellationType": 2, "Svid": 131}, "S31", "1C"),
        ({"ConstellationType": 4, "Svid": 195}, "J03", "1C"),
        ({"ConstellationType": 5, "CarrierFrequencyHz": ""}, "C05", "2I"),
        ({"ConstellationType": 5, "CarrierFrequencyHz": 1176450050, "CodeType": "Q"}, "C05", "5P"),
    ],
)
def test_signals_get_rinexs_names(read, fields, name, code):
    assert table(read(HEADER + raw(Svid=1) + raw(**fields)))[1][1:3] == (name, code)


def test_galileos_secondary_code_is_enough_for_a_pseudorange(read):
    row = raw(ConstellationType=6, State=1024 | 2048, ReceivedSvTimeNanos=(SENT - 35_000_000) % 10**8)
    assert read(HEADER + row)[0].signals["pseudorange"] == pytest.approx(0.105 * LIGHT, abs=1e-6)


@pytest.mark.parametrize(
    ("fields", "absent"),
    [
        ({"State": 7}, "pseudorange"),
        ({"State": 16431 | 16}, "pseudorange"),
        ({"ReceivedSvTimeUncertaintyNanos": 10**9}, "pseudorange"),
        ({"ReceivedSvTimeNanos": 12_345}, "pseudorange"),
        ({"PseudorangeRateUncertaintyMetersPerSecond": 299792458}, "doppler"),
        ({"AccumulatedDeltaRangeState": 16}, "phase"),
        ({"AccumulatedDeltaRangeUncertaintyMeters": 3.4e38}, "phase"),
    ],
)
def test_a_value_that_the_phone_disowns_is_absent(read, fields, absent):
    signal = read(HEADER + raw(Svid=1) + raw(**fields))[0].signals[1]
    assert [name for name in ("pseudorange", "doppler", "phase") if np.isnan(signal[name])] == [absent]


def test_unusable_signals_are_counted(read, log):
    rows = [raw(FullBiasNanos=""), raw(), raw(), raw(Svid=6, State=16384), raw(ConstellationType=3, Svid=101)]
    assert [row[1] for row in table(read(HEADER + "".join(rows)))] == ["G05"]
    assert list(log.skipped.values()) == [1, 1, 1]


def test_slips_and_gaps_in_the_phase_are_flagged(read):
    states = [25, 25, 29, 25, 20, 25, 17, 1]
    rows = [raw(START + second, AccumulatedDeltaRangeState=state) for second, state in enumerate(states)]
    flags = [epoch.signals["lock"][0] for epoch in read(HEADER + "".join(rows))]
    assert flags == [Lock.SLIP, 0, Lock.SLIP, 0, 0, Lock.SLIP, Lock.HALF_CYCLE_UNRESOLVED, 0]


def test_the_clock_runs_freely_until_it_is_a_millisecond_out_or_interrupted(read):
    steps = [(0, 3), (900_000, 3), (1_100_000, 3), (1_100_500, 3), (1_101_000, 4)]
    rows = [
        raw(START + second, FullBiasNanos=BIAS + drift, HardwareClockDiscontinuityCount=count)
        for second, (drift, count) in enumerate(steps)
    ]
    for second, (epoch, step) in enumerate(
        zip(read(HEADER + "".join(rows)), [0, 0, 1e-3, 1e-3, 1.101e-3], strict=True)
    ):
        assert epoch.time == pytest.approx(START + second - step, abs=3e-7)
        assert epoch.signals["pseudorange"] == pytest.approx(RANGE - step * LIGHT, abs=1e-6)
        assert epoch.signals["lock"] == (second in (0, 2, 4))


FORMS = {
    **SAVED_FORMS,
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "tabs below a header with commas": lambda text: HEADER + text.removeprefix(HEADER).replace(",", "\t"),
    "quotes": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()),
    "spaces": lambda text: text.replace(",", ", "),
    "upper case": str.upper,
    "no header": lambda text: text.removeprefix(HEADER),
    "other rows": lambda text: text.replace("\nRaw", "\nFix,GPS,1,2\nNMEA,$GPGGA,,\n\nRaw"),
    "a column fewer": lambda text: text.replace("LeapSecond,", "").replace("000,,,-", "000,,-"),
    "the first version's columns": lambda text: "".join(
        ",".join(line.split(",")[:29]) + "\n" for line in text.splitlines()
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_saved_form_gives_the_clean_result(read, log, tmp_path, form):
    clean = table(read(CLEAN))
    assert table(read(FORMS[form](CLEAN))) == clean
    assert (len(clean), log.warnings, kind_of(tmp_path / "phone.txt")) == (6, [], Kind.ANDROID)


def test_a_log_cut_at_any_byte_of_its_last_row_gives_no_wrong_value(read):
    clean = table(read(CLEAN))
    for cut in range(len(CLEAN) - len(raw()), len(CLEAN)):
        assert table(read(CLEAN[:cut])) in (clean, clean[:-1])


REFUSALS = {
    "no Raw row has a GPS time": HEADER + raw(FullBiasNanos=""),
    "line 21: its Raw rows do not hold the plain numbers": HEADER + raw(BiasNanos="0,checked") * 20,
    "no Raw row gives a pseudorange": HEADER + raw(State=7),
    "line 4: Raw rows have no column FullBiasNanos": CLEAN.replace("FullBiasNanos", "Bias"),
    r"line 11: -1.28859E\+18 has lost its last digits": HEADER + raw(FullBiasNanos="-1.28859E+18"),
    r"line 11: 3.645E\+14 has lost its last digits": HEADER + raw(ReceivedSvTimeNanos="3.645E+14"),
    "more signals in an epoch than the limit": HEADER + raw() * (limits.SIGNALS_IN_EPOCH + 1),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_an_unusable_log_is_refused_with_its_cause(read, cause):
    with pytest.raises(InputError, match=f"phone.txt.*{cause}"):
        read(REFUSALS[cause])


@settings(derandomize=True, max_examples=300, deadline=None, suppress_health_check=list(HealthCheck))
@given(damaged(CLEAN.removeprefix(HEADER).encode()) | damaged(CLEAN.encode()))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_log_gives_plausible_epochs_or_a_clear_error(read, content):
    try:
        epochs = read(content)
    except InputError as error:
        assert "phone.txt" in str(error)
        return
    for epoch in epochs:
        assert 0 < epoch.time < 8e9
        assert not any(np.isinf(epoch.signals[name]).any() for name in epoch.signals.dtype.names)
        assert not (np.abs(epoch.signals["pseudorange"] - 5e7) > 5e7).any()
