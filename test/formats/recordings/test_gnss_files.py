"""One receiver's files as one stream of epochs."""

import gzip

import pytest
from support.rinex import START_TIME, expected, observations, table

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.recordings import gnss_files

YEAR = 365 * 86_400


def write(folder, *spans):
    paths = [folder / f"part{index}.obs" for index in range(len(spans))]
    for path, seconds in zip(paths, spans, strict=True):
        path.write_text(observations(seconds))
    return paths


def test_files_in_any_order_and_form_join_without_their_overlap(tmp_path):
    paths, log = write(tmp_path, range(6, 9), range(4), range(2, 6)), ReadLog()
    paths[0].write_bytes(gzip.compress(observations(range(6, 9), 4.01).encode()))
    assert table(gnss_files.epochs(paths, log)) == expected(range(9))
    assert (log.skipped, log.fraction) == ({"part2.obs: epochs at times that another file covers": 2}, 1)


@pytest.mark.parametrize(
    "seconds",
    [
        [0, 1, 1, 2, 3],
        [0, 1, 3000, 2, 3],
        [0, 1, -3000, 2, 3],
        [YEAR, 0, 1, 2, 3],
        [-YEAR, 0, 1, 2, 3],
        [0, 1, 2, 3, YEAR],
    ],
    ids=str,
)
def test_one_epoch_with_a_wrong_time_costs_no_other(tmp_path, seconds):
    paths, log = write(tmp_path, seconds), ReadLog()
    assert table(gnss_files.epochs(paths, log)) == expected(range(4))
    assert gnss_files.first_time(paths[0]) == START_TIME
    assert sum(log.skipped.values()) == 1


def test_a_long_pause_between_two_sessions_loses_nothing(tmp_path):
    seconds = [0, 1, YEAR, YEAR + 1]
    assert table(gnss_files.epochs(write(tmp_path, seconds), ReadLog())) == expected(seconds)


def test_files_joined_in_the_wrong_order_are_refused(tmp_path):
    with pytest.raises(InputError, match="part0.obs: its time goes back.*list those files"):
        list(gnss_files.epochs(write(tmp_path, [*range(50, 60), *range(20)]), ReadLog()))
