"""Files are told by their content."""

import gzip
import random

import pytest
from support.android import HEADER, Phone
from support.rinex import labelled, navigation, observations

from tcnav_ros.errors import InputError
from tcnav_ros.formats.recordings.inputs import open_recording
from tcnav_ros.formats.recordings.kinds import Kind, kind_of

# The example of MSG_BASELINE_ECEF in the SBP specification.
SBP_FRAME = bytes.fromhex("550202cc0414703dd018cfefffffefe8fffff0180000000005004394")
SAMPLES = {
    Kind.OBSERVATION: observations(version=2.11).encode(),
    Kind.NAVIGATION: navigation().encode(),
    Kind.OTHER_RINEX: labelled("     3.05           METEOROLOGICAL DATA", "RINEX VERSION / TYPE").encode(),
    Kind.BIAS: b"%=BIA 1.00 COD 2026:029:63700 MGX 2026:021:00000 2026:022:00000 A 00007346\n",
    Kind.ANTEX: labelled("     1.4            M", "ANTEX VERSION / SYST").encode(),
    Kind.CLOCK: labelled("     3.00           CLOCK DATA", "RINEX VERSION / TYPE").encode(),
    Kind.UBX: b"$GNGGA,,\r\n" * 50 + b"\xb5b\x02\x15\x10\x00" + bytes(16) + b"\x27\x45",
    Kind.ANDROID: (HEADER + Phone().raw()).encode(),
    Kind.BAG: b"\x89MCAP0\r\n",
    Kind.NMEA: b"$GNGGA,051459.00,,,,,0,00,99.9,,,,,,*40\r\n",
    Kind.RTCM: b"\xd3\x00\x04\x43\x50\x01\x02\x03\x04\x05" * 10,
    Kind.SBF: b"$@\x01\x02\xbb\x0f\x08\x00" * 10,
    Kind.SP3: b"#dP2020 11  5  0  0  0.00000000      96 ORBIT IGS14 HLM  IGS\n",
    Kind.NOVATEL: (b"\xaa\x44\x12\x1c\x2b\x00" + bytes(26) + b"$GPGGA,,\r\n") * 3,
    Kind.NOVATEL_TEXT: b"#RANGEA,COM1,0,63.5,FINESTEERING,2200,226979.000,02000020,5103,16248;0*1d2c3b4a\r\n",
    Kind.UNICORE: (b"\xaa\x44\xb5" + bytes(25)) * 3,
    Kind.SBP: b"\x55\x01" + SBP_FRAME * 3,
    Kind.ULOG: b"ULog\x01\x12\x35\x01" + bytes(8) + b"\xb5b\x02\x15\x10\x00" + bytes(16) + b"\x27\x45",
    Kind.DATAFLASH: b"\xa3\x95\x80\x80\x59FMT\0",
    Kind.WEB_PAGE: b"<!DOCTYPE html>\n<title>Sign in</title>\n",
    Kind.POINTER: b"version https://git-lfs.github.com/spec/v1\nsize 12\n",
    Kind.TABLE: b"time;speed\n1,5;2\n1,6;2\n",
    Kind.TEXT: b"gnss:\n  observations: rover.obs\n  antenna_offset: [1, 2, 3]\n",
    Kind.BINARY: bytes(range(256)),
}


@pytest.mark.parametrize("kind", Kind)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_each_kind_is_told_whatever_the_name(tmp_path, kind, pack):
    (tmp_path / "rover.obs").write_bytes(pack(SAMPLES[kind]))
    assert kind_of(tmp_path / "rover.obs") is kind


@pytest.mark.parametrize(
    ("kind", "tool"), [(Kind.NOVATEL, "convbin -r nov"), (Kind.SBP, "sbp2rinex"), (Kind.ULOG, "ulog2csv")]
)
def test_a_format_that_is_not_read_is_refused_with_its_converter(tmp_path, kind, tool):
    (tmp_path / "log").write_bytes(SAMPLES[kind])
    with pytest.raises(InputError, match=tool):
        open_recording(tmp_path / "log")


def test_a_real_novatel_log_that_starts_in_mid_frame_is_named(shared):
    assert kind_of(shared / "campaigns/wuhan-oem719/rtkROVER.oem719") is Kind.NOVATEL


def test_noise_is_no_makers_format(tmp_path):
    for seed in range(5):
        (tmp_path / "noise").write_bytes(random.Random(seed).randbytes(1 << 18))
        assert kind_of(tmp_path / "noise") not in (Kind.NOVATEL, Kind.UNICORE, Kind.SBP)
