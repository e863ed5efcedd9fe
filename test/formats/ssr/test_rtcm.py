"""RTCM SSR and IGS SSR, against pyrtcm, and as files."""

from itertools import islice

import pytest
from support.products import mutations
from support.ssr import clock_fields, orbit_fields, ssr_message

from tcnav_ros.formats.receiver.framing import rtcm_frame
from tcnav_ros.formats.receiver.log import read_messages
from tcnav_ros.formats.rtcm.topic import RtcmTopic
from tcnav_ros.formats.ssr.decoder import SsrDecoder
from tcnav_ros.formats.ssr.log import read_corrections
from tcnav_ros.formats.ssr.rtcm import SSR_NUMBERS
from tcnav_ros.frames import gpstime
from tcnav_ros.signals import Constellation

NOW = gpstime.from_calendar(2026, 7, 8, 19, 33, 20)
ORBIT, CLOCK = orbit_fields((0.1, 0.2, -0.4), (1e-3, 0, 0)), clock_fields(0.75, 1e-4)
BIASES = [(5, 2), (5, 2), (14, -150), (5, 31), (14, 7)]


def combined(time):
    return ssr_message(1060, time, [[(6, 5), (8, 77), *ORBIT, *CLOCK]])


@pytest.mark.parametrize(
    ("number", "subtype", "identity", "constellation"),
    [
        (1060, None, [(6, 5), (8, 77)], Constellation.GPS),
        (1243, None, [(6, 5), (10, 77)], Constellation.GALILEO),
        *((4076, 23 + 20 * k, [(6, 5), (8, 77)], Constellation(c)) for k, c in enumerate((0, 1, 2, 4, 3))),
    ],
)
def test_orbits_change_sign_and_count_from_the_middle_of_the_interval(
    log, number, subtype, identity, constellation
):
    sent = ssr_message(number, NOW, [[*identity, *ORBIT, *CLOCK]], subtype=subtype)
    message = SsrDecoder(log.skip).decode(sent, NOW + 3 * 86_400)
    ((orbit,), (clock,)) = message.orbits, message.clocks
    assert orbit[:3] == clock[:3] == ((constellation, 5), 77, NOW + 5)
    assert orbit.offset + orbit.rate == pytest.approx((-0.1, -0.2, 0.4, -1e-3, 0, 0))
    assert clock.polynomial == pytest.approx((0.75, 1e-4, 0))
    assert (message.time, message.solution) == (NOW, (1, 99, 0))


def test_igs_messages_agree_with_rtklib(log):
    from support.rtklib import instant, lib

    decoder, theirs = SsrDecoder(log.skip), lib.rtcm_t()
    lib.init_rtcm(theirs)
    theirs.time = instant(NOW)
    ours = []
    for subtype, fields in ((21, [(8, 77), *ORBIT]), (22, CLOCK), (25, BIASES)):
        sent = ssr_message(4076, NOW, [[(6, 5), *fields]], subtype=subtype)
        ours.append(decoder.decode(sent, NOW))
        assert [lib.input_rtcm3(theirs, byte) for byte in rtcm_frame(sent.payload)][-1] == 10
    (orbit,), (clock,), (bias,), ssr = ours[0].orbits, ours[1].clocks, ours[2].biases, theirs.ssr[4]
    assert orbit.offset + orbit.rate == pytest.approx(
        [-part[k] for part in (ssr.deph, ssr.ddeph) for k in range(3)]
    )
    assert clock.polynomial == pytest.approx([ssr.dclk[k] for k in range(3)])
    assert (orbit.issue, clock.issue, bias.code) == (ssr.iode, None, "1W")
    assert bias.bias == pytest.approx(ssr.cbias[lib.obs2code("1W") - 1])


def test_a_real_stream_of_four_constellations_agrees_with_pyrtcm(shared, log):
    pyrtcm = pytest.importorskip("pyrtcm")
    decoder, constellations = SsrDecoder(log.skip), set()
    for sent in islice(
        read_messages(shared / "formats/corrections/IGS_SSRA03IGS0_20260708_1933.rtcm3.xz"), 12
    ):
        if sent.number in SSR_NUMBERS:
            ours, theirs = decoder.decode(sent, NOW), vars(pyrtcm.RTCMReader.parse(rtcm_frame(sent.payload)))

            def column(name, theirs=theirs):
                return pytest.approx([value for key, value in theirs.items() if key.startswith(name)])

            assert [-1e3 * each.offset[1] for each in ours.orbits] == column("DF366")
            assert [-1e3 * each.rate[2] for each in ours.orbits] == column("DF370")
            assert [1e3 * each.polynomial[0] for each in ours.clocks] == column("DF376")
            assert [each.bias for each in ours.biases] == column("DF383")
            assert abs(ours.time - NOW) <= 10  # in GLONASS's and BeiDou's time too
            constellations |= {each.satellite[0] for each in ours.orbits}
    assert len(constellations) == 4


def test_one_wild_time_in_a_file_holds_nothing_back_and_a_real_gap_is_followed(tmp_path, log):
    times = [0, 10, 90_000, 20, 1000, 1010, 1020]
    (tmp_path / "a").write_bytes(b"".join(rtcm_frame(combined(NOW + each).payload) for each in times))
    found = [message.time - NOW for message in read_corrections(tmp_path / "a", NOW, log)]
    assert found == [0, 10, 10, 20, 20, 1010, 1020]


def test_a_live_stream_of_ssr_lacks_nothing(log):
    topic = RtcmTopic(log)
    (message,) = topic.feed(rtcm_frame(combined(NOW).payload), NOW)
    assert message.time == NOW and not topic.lacks()


def test_mutated_messages_under_sound_checks_never_raise(log):
    decoder, decoded = SsrDecoder(log.skip), 0
    sound = combined(NOW), ssr_message(4076, NOW, [[(6, 5), *BIASES]] * 3, subtype=25)
    for number in sorted(SSR_NUMBERS):
        for data in mutations(sound[number == 4076].payload, 200 if number == 4076 else 30, number):
            decoded += decoder.decode(sound[0]._replace(number=number, payload=data), NOW) is not None
    assert decoded > 100 and log.skipped
