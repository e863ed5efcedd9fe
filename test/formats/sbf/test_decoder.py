"""A real receiver's log, against the geometry of its own measurements, and built blocks."""

import struct
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import receivers
from support.navigating import navigate
from support.receivers import assert_same_epochs

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.receiver.log import read_messages
from tcnav_ros.formats.recordings import gnss_files
from tcnav_ros.formats.sbf.decoder import SbfDecoder
from tcnav_ros.formats.sbf.meas_epoch import MeasEpochDecoder
from tcnav_ros.formats.sbf.navigation import DECODED
from tcnav_ros.formats.sbf.raw_bits import RAW_BITS
from tcnav_ros.frames import geodesy

LOG = "formats/sbf/log_0000.sbf"
PVT_GEODETIC = 4007


def decoded(path, numbers, log):
    decoder = SbfDecoder(log.skip)
    chosen = (each for each in read_messages(path) if each.number in numbers)
    return [item for _, number, payload in chosen for item in decoder.decode(number, payload)]


@pytest.mark.parametrize("constellation", [0, 1, 2, 3], ids="GREC")
def test_each_constellation_alone_finds_the_receivers_own_position(shared, constellation):
    path = shared / LOG
    fix = next(each for each in read_messages(path) if each.number == PVT_GEODETIC)
    place = geodesy.to_ecef(struct.unpack_from("<3d", fix.payload, 8))
    epochs = gnss_files.epochs([path], ReadLog())
    chosen = [replace(e, signals=e.signals[e.signals["constellation"] == constellation]) for e in epochs]
    solutions = navigate([*gnss_files.navigation_data([path], ReadLog()), *chosen], {"filter": "wls"})
    assert len(solutions) == 12
    assert np.median([np.linalg.norm(each.position_ecef - place) for each in solutions]) < 40
    assert np.median([np.linalg.norm(each.velocity_enu) for each in solutions]) < 0.1


def test_raw_bits_pass_their_checks_and_give_what_the_receiver_decoded(shared, log):
    ours, theirs = (decoded(shared / LOG, numbers, log) for numbers in (RAW_BITS, DECODED))
    assert len(ours) == 9 and not log.skipped
    undated = [replace(each, transmission_time=0.0) for each in theirs if hasattr(each, "toe")]
    assert all(replace(each, transmission_time=0.0) in undated for each in ours)


def test_a_block_gives_what_the_drivers_message_gives(tmp_path, log):
    satellites = [[{}, {}], [{"sv_id": 75, "type": 17}, {"type": 21}, {"type": 20}]]
    (tmp_path / "log").write_bytes(b"$GPGGA,,*00\r\n" + receivers.sbf_meas_epoch(satellites))
    message = receivers.meas_epoch(lambda _, **fields: SimpleNamespace(**fields), satellites)
    expected = MeasEpochDecoder(log.skip).decode(message, None)
    assert len(expected[0].signals) == 5
    assert_same_epochs(list(gnss_files.epochs([tmp_path / "log"], log)), expected)
    assert not log.skipped


def test_a_log_with_no_usable_epoch_says_why(shared):
    with pytest.raises(InputError, match="no MeasEpoch block holds a satellite"):
        gnss_files.first_time(shared / "formats/sbf/all_blocks_0000.sbf")
