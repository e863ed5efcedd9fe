"""Files are told by their content."""

import gzip

import pytest
from support.android import HEADER, Phone
from support.rinex import labelled, navigation, observations

from tcnav_ros.formats.recordings.kinds import Kind, kind_of

SAMPLES = {
    Kind.OBSERVATION: observations(version=2.11).encode(),
    Kind.NAVIGATION: navigation().encode(),
    Kind.OTHER_RINEX: labelled("     3.00           CLOCK DATA", "RINEX VERSION / TYPE").encode(),
    Kind.UBX: b"$GNGGA,,\r\n" * 50 + b"\xb5b\x02\x15\x10\x00" + bytes(16) + b"\x27\x45",
    Kind.ANDROID: (HEADER + Phone().raw()).encode(),
    Kind.BAG: b"\x89MCAP0\r\n",
    Kind.NMEA: b"$GNGGA,051459.00,,,,,0,00,99.9,,,,,,*40\r\n",
    Kind.RTCM: b"\xd3\x00\x04\x43\x50\x01\x02\x03\x04\x05" * 10,
    Kind.SBF: b"$@\x01\x02\xbb\x0f\x08\x00" * 10,
    Kind.SP3: b"#dP2020 11  5  0  0  0.00000000      96 ORBIT IGS14 HLM  IGS\n",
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
