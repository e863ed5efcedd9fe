import gzip
import random
import re
import shutil
import sqlite3
from contextlib import closing, suppress

import pytest
from mcap.reader import make_reader
from mcap.writer import CompressionType, IndexType
from support.bags import bits, epoch, imu, read, record, record_with_mcap

from tcnav_ros.errors import InputError
from tcnav_ros.formats.bags import open_bag, readers
from tcnav_ros.formats.bags.definitions import make
from tcnav_ros.formats.bags.readers import zstd
from tcnav_ros.formats.io import limits
from tcnav_ros.formats.io.read_log import ReadLog

ENTRIES = [entry for t in range(12) for entry in (("/imu", t, imu(t)), ("/raw", t + 0.5, epoch(t)))]
EXPECTED = [bits(measurement) for _, _, measurement in ENTRIES]
FORMS = [
    *(("mcap", compression) for compression in ("none", "storage", "file", "message")),
    *(("sqlite3", compression) for compression in ("none", "file", "message")),
    *(("ros1", compression) for compression in ("none", "bz2", "lz4")),
]


def storage_file(tmp_path, entries, storage, compression="none", name="bag"):
    path = record(tmp_path / (f"{name}.bag" if storage == "ros1" else name), entries, storage, compression)
    return path if storage == "ros1" else next(path.glob(f"{name}.*"))


def change_database(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


@pytest.mark.parametrize(("storage", "compression"), FORMS)
def test_every_form_reads_the_same_by_folder_metadata_or_file(tmp_path, storage, compression):
    file = storage_file(tmp_path, ENTRIES, storage, compression)
    assert read(open_bag(file.parent)) == EXPECTED
    if storage != "ros1":
        assert read(open_bag(file.with_name("metadata.yaml"))) == EXPECTED
        file.with_name("metadata.yaml").unlink()
        assert read(open_bag(file.parent)) == EXPECTED
    log = ReadLog()
    assert read(open_bag(file.rename(tmp_path / "renamed")), log) == EXPECTED
    assert (log.fraction, log.warnings, log.skipped) == (1, [], {})


@pytest.mark.parametrize(("storage", "suffix"), [("mcap", ".mcap"), ("sqlite3", ".db3"), ("ros1", ".bag")])
def test_a_split_bag_is_read_in_order(tmp_path, storage, suffix):
    (folder := tmp_path / "split").mkdir()
    for index in range(12):
        piece = storage_file(tmp_path, ENTRIES[2 * index : 2 * index + 2], storage, name=f"piece{index}")
        piece.rename(folder / f"drive_{index}{suffix}")
    assert read(open_bag(folder)) == EXPECTED
    (folder / f"drive_5{suffix}").unlink()
    log = ReadLog()
    assert read(open_bag(folder), log) == EXPECTED[:10] + EXPECTED[12:]
    assert "pieces of this split bag are missing" in log.warnings[0]


def test_files_that_overlap_in_time_are_merged_and_a_listed_one_must_exist(tmp_path):
    for index in range(2):
        storage_file(tmp_path, ENTRIES[index::2], "mcap", name=f"n{index}").rename(
            tmp_path / f"{'ab'[index]}.mcap"
        )
    with pytest.raises(InputError, match="several bags; name one: a.mcap, b.mcap"):
        open_bag(tmp_path)
    (tmp_path / "metadata.yaml").write_text(
        "rosbag2_bagfile_information: {relative_file_paths: [x/a.mcap, b.mcap]}"
    )
    assert read(open_bag(tmp_path)) == EXPECTED
    (tmp_path / "b.mcap").unlink()
    with pytest.raises(InputError, match="b.mcap: metadata.yaml lists it, but it is missing"):
        open_bag(tmp_path)


@pytest.mark.parametrize("text", ["", "rosbag2_bagfile_information: [", "- 1"])
def test_damaged_metadata_is_passed_over_with_a_warning(tmp_path, text):
    folder, log = record(tmp_path / "bag", ENTRIES), ReadLog()
    (folder / "metadata.yaml").write_text(text)
    assert read(open_bag(folder), log) == EXPECTED
    assert "found without it" in log.warnings[0]


def test_a_humble_database_is_read_without_definitions(tmp_path):
    file = storage_file(tmp_path, ENTRIES, "sqlite3")
    change_database(file, "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    assert read(open_bag(file)) == EXPECTED


def test_an_undefined_type_on_another_topic_does_not_matter(tmp_path):
    file = storage_file(tmp_path, [*ENTRIES, ("/odd", 20, make("std_msgs/msg/String"))], "sqlite3")
    change_database(file, "UPDATE message_definitions SET encoding = 'unknown' WHERE topic_type LIKE 'std%'")
    assert read(open_bag(file)) == EXPECTED


def test_messages_left_in_the_journal_by_a_dead_recorder_are_read(tmp_path):
    file = storage_file(tmp_path, ENTRIES, "sqlite3")
    change_database(file, "CREATE TABLE late AS SELECT * FROM messages; DELETE FROM messages WHERE id > 4")
    with closing(sqlite3.connect(file)) as database:
        database.executescript(
            "PRAGMA journal_mode=WAL; INSERT INTO messages SELECT * FROM late WHERE id > 4"
        )
        shutil.copytree(file.parent, tmp_path / "left")
    assert read(open_bag(tmp_path / "left")) == EXPECTED


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": CompressionType.LZ4, "chunk_size": 2000},
        {"use_chunking": False},  # the fastwrite preset
        {"index_types": IndexType.CHUNK},
        {"index_types": IndexType.NONE, "use_statistics": False},
        {"unknown": True},
    ],
    ids=str,
)
def test_what_the_mcap_library_writes_is_read(tmp_path, options):
    assert read(open_bag(record_with_mcap(tmp_path / "x.mcap", ENTRIES, **options))) == EXPECTED


def test_an_mcap_file_cut_by_a_power_loss_is_read_as_far_as_it_goes(tmp_path):
    file, log = record_with_mcap(tmp_path / "x.mcap", ENTRIES, chunk_size=1), ReadLog()
    with file.open("rb") as stream:
        chunks = make_reader(stream).get_summary().chunk_indexes
    file.write_bytes(file.read_bytes()[: chunks[10].chunk_start_offset + 70])
    assert read(open_bag(file), log) == EXPECTED[:10]
    assert "cut short" in log.warnings[0]


def test_a_ros1_bag_that_was_never_closed_is_refused_with_the_cure(tmp_path):
    file = storage_file(tmp_path, ENTRIES, "ros1")
    file.write_bytes(re.sub(rb"(?s)index_pos=.{8}", b"index_pos=" + bytes(8), file.read_bytes(), count=1))
    with pytest.raises(InputError, match="`rosbag reindex` rebuilds it"):
        open_bag(file)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_a_gzipped_bag_is_read(tmp_path, storage):
    file = storage_file(tmp_path, ENTRIES, storage)
    (folder := tmp_path / "sent").mkdir()
    (folder / f"{file.name}.gz").write_bytes(gzip.compress(file.read_bytes()))
    assert read(open_bag(folder)) == EXPECTED


@pytest.mark.parametrize(("storage", "compression"), [("mcap", "storage"), ("ros1", "bz2"), ("ros1", "lz4")])
def test_a_chunk_beyond_the_limit_is_refused(tmp_path, monkeypatch, storage, compression):
    file = storage_file(tmp_path, ENTRIES, storage, compression)
    monkeypatch.setattr(readers, "CHUNK_BYTES", 1024)
    with pytest.raises(InputError, match="more than the limit of 1 KiB"):
        read(open_bag(file))


def test_a_damaged_message_is_counted_and_a_topic_of_them_is_refused(tmp_path):
    file, log = storage_file(tmp_path, ENTRIES, "sqlite3"), ReadLog()
    change_database(file, "UPDATE messages SET data = substr(data, 1, 50) WHERE id = 1")
    assert read(open_bag(file), log) == EXPECTED[1:]
    assert log.skipped == {"bag.db3: damaged messages on /imu": 1}
    change_database(file, "UPDATE messages SET data = substr(data, 1, 50) WHERE topic_id = 1")
    with pytest.raises(InputError, match="no message on /imu fits the definition"):
        read(open_bag(file))


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "no such file"), (b"", "is empty"), (b"time,ax\n", "this is not a bag")]
)
def test_what_is_no_bag_is_refused_with_the_cause(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "x.mcap").write_bytes(content)
    with pytest.raises(InputError, match=f"x.mcap: .*{cause}"):
        open_bag(tmp_path / "x.mcap")


def test_a_file_that_unpacks_without_end_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EXPANSION_GRACE_BYTES", 1 << 20)
    (tmp_path / "x.db3.zstd").write_bytes(zstd.compress(bytes(4 << 20)))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        open_bag(tmp_path / "x.db3.zstd")


@pytest.mark.parametrize(("storage", "compression"), [FORMS[i] for i in (0, 1, 2, 4, 6, 7, 9)])
def test_a_mutated_bag_gives_a_result_or_a_clear_error(tmp_path, storage, compression):
    whole = storage_file(tmp_path, ENTRIES[:4], storage, compression).read_bytes()
    chance, finished = random.Random(6), 0
    for trial in range(25):
        data = bytearray(whole[: chance.randrange(len(whole))] if trial % 5 == 0 else whole)
        for _ in range(chance.randrange(4) if data else 0):
            data[chance.randrange(len(data))] = chance.randrange(256)
        (tmp_path / "mutant").write_bytes(data)
        with suppress(InputError):
            finished += bool(read(open_bag(tmp_path / "mutant")))
    assert 0 < finished < 25
