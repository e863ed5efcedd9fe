"""Galileo HAS: the specification's examples, synthetic pages, and a real receiver's log."""

import re

import numpy as np
import pytest
from support.products import mutations
from support.ssr import has_clocks, has_header, has_orbits, has_pages, packed, page_words, sbf_page

from tcnav_ros.formats.receiver.framing import Framer
from tcnav_ros.formats.ssr import reed_solomon
from tcnav_ros.formats.ssr.decoder import SsrDecoder
from tcnav_ros.formats.ssr.has_pages import HasPages, page_frame
from tcnav_ros.formats.ssr.log import has_pages as log_has_pages
from tcnav_ros.formats.ssr.log import read_corrections
from tcnav_ros.frames import gpstime
from tcnav_ros.signals import Constellation, satellite_name

HOUR = gpstime.from_calendar(2024, 1, 1, 5)
ISSUES = {prn: 100 + prn for prn in range(1, 13)}
E01, E02, E03 = ((Constellation.GALILEO, prn) for prn in (1, 2, 3))


def fed(pages, message, time, message_id=0):
    *early, last = (pages.add(words, time) for words in has_pages(message, message_id))
    assert not any(early)
    return last


def test_the_generator_matrix_is_that_of_annex_b(shared):
    published = np.loadtxt(shared / "formats/corrections/has-icd-annex-b.txt", delimiter=",")
    assert (reed_solomon.generator_matrix() == published).all()


def listed(text, heading, end):
    """The numbers beside each satellite's name, in one part of annex D."""
    rows = re.findall(r"^([-\d.\s]+?)// (\w\d\d)$", text.partition(heading)[2].partition(end)[0], re.M)
    return {name: [float(each) for each in numbers.split()] for numbers, name in rows}


def test_the_examples_of_annex_d_decode_from_their_pages(shared, log):
    text = (shared / "formats/corrections/has-icd-annex-d.txt").read_text()
    pages, messages = HasPages(log.skip), []
    for message_id, example in enumerate(text.split("END HAS MESSAGE DECODING EXAMPLE 1")):
        encoded = re.findall(r"// PID\s+(\d+)\s+// HAS encoded page\s+\[([\d ]+)\]", example)
        for page_id, body in encoded:
            header = {"message_id": message_id, "size": len(encoded), "page_id": int(page_id)}
            message = pages.add(page_words(bytes(map(int, body.split())), **header), HOUR + 20)
        messages.append(message)
    first, second = messages

    orbits = listed(text, "=== ORBIT CORRECTIONS", "=== CODE BIASES")
    available = {name: row for name, row in orbits.items() if row[1] != -10.24}
    assert [satellite_name(*each.satellite) for each in first.orbits] == list(available) and len(
        available
    ) == 46
    assert np.allclose([(each.issue, *each.offset) for each in first.orbits], list(available.values()))
    assert {(each.time, each.expires) for each in first.orbits} == {(HOUR, HOUR + 300)}
    biases = listed(text, "=== CODE BIASES", "=== PHASE BIASES")
    assert np.allclose([each.bias for each in first.biases], np.concatenate(list(biases.values())))
    assert [each.code for each in first.biases[:3] + first.biases[-4:]] == [
        "1C",
        "2L",
        "1C",
        "1C",
        "5Q",
        "7Q",
        "6C",
    ]

    clocks = listed(text, "// Delta Clock C0:", "END MESSAGE BODY")
    expected = {name: c0 * (3 if name[0] == "G" else 1) for name, (c0,) in clocks.items() if c0 != -10.24}
    assert {satellite_name(*each.satellite): each.polynomial[0] for each in second.clocks} == pytest.approx(
        expected
    )
    assert second.clocks[0][1:4] == (96, HOUR + 7, HOUR + 67)
    assert not log.skipped


def test_clocks_need_their_mask_and_their_set_of_issues(log):
    pages, clocks = HasPages(log.skip), [100, -4096, 4095, *[0] * 9]
    assert fed(pages, has_clocks(HOUR, clocks), HOUR, 1) is None
    assert len(fed(pages, has_orbits(HOUR, ISSUES), HOUR).orbits) == 12
    message = fed(pages, has_clocks(HOUR, clocks), HOUR + 1, 1)
    assert message.clocks[0] == (E01, 101, HOUR, HOUR + 60, (0.5, 0, 0))
    assert len(message.clocks) == 10 and message.forbidden == (E03,)
    assert not fed(pages, has_clocks(HOUR, clocks, set_id=8), HOUR + 1, 2).clocks
    assert fed(pages, has_clocks(HOUR, clocks, mask_id=4), HOUR + 1, 3) is None
    assert fed(pages, has_clocks(HOUR + 2000, clocks), HOUR + 2000, 4) is None


def test_a_subset_of_clocks_follows_its_own_mask(log):
    pages = HasPages(log.skip)
    fed(pages, has_orbits(HOUR, ISSUES), HOUR)
    subset = packed(
        *has_header(HOUR, some_clocks=1), (4, 1), (4, 1), (4, 2), (2, 2), (12, 1 << 10), (13, -40)
    )
    ((satellite, issue, _, expires, polynomial),) = fed(pages, subset, HOUR, 1).clocks
    assert (satellite, issue, expires, polynomial[0]) == (E02, 102, HOUR + 10, pytest.approx(-0.3))


def test_a_message_that_arrives_in_the_next_hour_keeps_its_own(log):
    assert fed(HasPages(log.skip), has_orbits(HOUR - 10, ISSUES), HOUR + 5).orbits[0].time == HOUR - 10


def test_a_message_comes_once_and_its_number_may_be_used_again(log):
    pages = HasPages(log.skip)
    assert fed(pages, has_orbits(HOUR, ISSUES), HOUR)
    assert fed(pages, has_orbits(HOUR, ISSUES), HOUR + 20) is None
    assert fed(pages, has_orbits(HOUR + 260, ISSUES, radial=1), HOUR + 260).orbits[0].offset[0] == 1


def test_a_damaged_page_is_counted_and_another_takes_its_place(log):
    pages, sent = HasPages(log.skip), has_pages(has_orbits(HOUR, ISSUES))
    assert pages.add((*sent[0][:5], sent[0][5] ^ 1, *sent[0][6:]), HOUR) is None
    assert [pages.add(words, HOUR) for words in sent][-1].orbits[0].offset == (0.5, 0, 0)
    assert log.skipped == {"HAS pages that fail their CRC": 1}


def test_the_status_do_not_use_withdraws_everything(log):
    pages = HasPages(log.skip)
    sound = fed(pages, has_orbits(HOUR, ISSUES), HOUR)
    assert pages.add(page_words(bytes(53), status=3), HOUR).solution != sound.solution
    assert fed(pages, has_clocks(HOUR, [0] * 12), HOUR, 1) is None


def test_sbf_ubx_and_the_kept_frames_give_the_same_message(log):
    sent = has_pages(has_orbits(HOUR, ISSUES))

    def decoded(data):
        decoder = SsrDecoder(log.skip)
        return [decoder.decode(each, HOUR) for each in Framer(log.skip).feed(data)][-1]

    message = decoded(b"".join(sbf_page(words, HOUR) for words in sent))
    assert message.frames == b"".join(map(page_frame, sent))
    assert vars(decoded(message.frames)) == vars(message) and message.orbits
    assert decoded(b"".join(sbf_page(words, HOUR, passed=False) for words in sent)) is None


def test_mutated_messages_under_sound_checks_never_raise(log):
    pages, messages = HasPages(log.skip), 0
    for seed, message in enumerate([has_orbits(HOUR, ISSUES), has_clocks(HOUR, [5] * 12)]):
        for count, data in enumerate(mutations(message, 150, seed)):
            time = HOUR + 3600 * (150 * seed + count)
            fed(pages, has_orbits(time, ISSUES), time)
            messages += fed(pages, data or b"\0", time, 1) is not None
    assert messages > 100 and log.skipped


def test_random_pages_never_raise_and_fill_no_memory(log):
    pages, rng = HasPages(log.skip), np.random.default_rng(1)
    for count in range(1500):
        header = {"message_id": count % 3, "size": 1 + count % 3, "page_id": int(rng.integers(256))}
        pages.add(page_words(rng.bytes(53), **header), HOUR + 10 * count)
    assert len(pages._messages) <= 32 and len(pages._reader._masks) <= 32 and log.skipped


def test_a_real_log_gives_clocks_every_ten_seconds_across_an_hour(shared, log):
    path = shared / "campaigns/has-tokyo/rover.sbf"
    messages = list(read_corrections(path, 0.0, log))
    times = [message.clocks[0].time for message in messages if message.clocks]
    assert set(np.diff(times)) == {10} and len(times) == 90 and times[0] // 3600 < times[-1] // 3600
    assert log_has_pages(path) and not log.skipped
