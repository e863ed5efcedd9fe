"""Synthetic HAS messages and pages, and RTCM SSR messages, packed field by field."""

import struct
from binascii import crc_hqx

import numpy as np

from tcnav_ros.formats.io.crc import crc24q
from tcnav_ros.formats.receiver.framing import Message, Protocol
from tcnav_ros.formats.ssr import reed_solomon
from tcnav_ros.frames import gpstime


def packed(*fields):
    """The bytes of (width, value) pairs, padded with zeros."""
    value = length = 0
    for width, number in fields:
        value, length = value << width | round(number) & (1 << width) - 1, length + width
    return (value << -length % 8).to_bytes((length + 7) // 8, "big")


def page_words(body, *, message_id=0, size=1, page_id=1, status=1):
    header = (14, -1), (2, status), (2, 0), (2, 1), (5, message_id), (5, size - 1), (8, page_id)
    content = int.from_bytes(packed((2, 0), *header, (424, int.from_bytes(body, "big"))), "big")
    page = packed((462, content), (24, crc24q(content.to_bytes(58, "big"))), (26, 0))
    return struct.unpack(">16I", page)


def has_pages(message, message_id=0, first_page=40):
    """As few pages as decode a message, all of them parity pages."""
    message += b"\xaa" * (-len(message) % 53)
    plain, products = np.frombuffer(message, np.uint8).reshape(-1, 53), reed_solomon._field()[1]
    pages = []
    for page_id in range(first_page, first_page + len(plain)):
        row = reed_solomon.generator_matrix()[page_id - 1, : len(plain), None]
        body = np.bitwise_xor.reduce(products[row, plain]).tobytes()
        pages.append(page_words(body, message_id=message_id, size=len(plain), page_id=page_id))
    return pages


def has_header(time, *, mask=0, orbits=0, clocks=0, some_clocks=0, biases=0, mask_id=3, set_id=7):
    flags = mask, orbits, clocks, some_clocks, biases, 0
    return (12, int(time) % 3600), *((1, flag) for flag in flags), (4, 0), (5, mask_id), (5, set_id)


def has_orbits(time, issues, radial=0.5, bias=1.0, **ids):
    """A mask of these Galileo PRNs with E1-C and E5a-Q, and their orbits and biases."""
    satellites = sum(1 << 40 - prn for prn in issues)
    mask = (4, 1), (4, 2), (40, satellites), (16, 0b0100_1000 << 8), (1, 0), (3, 0), (6, 0)
    orbits = [each for prn in sorted(issues) for each in ((10, issues[prn]), (13, radial / 0.0025), (24, 0))]
    biases = [(11, bias / 0.02)] * (2 * len(issues))
    return packed(
        *has_header(time, mask=1, orbits=1, biases=1, **ids), *mask, (4, 10), *orbits, (4, 14), *biases
    )


def has_clocks(time, steps, **ids):
    """Each satellite's clock, in steps of 2.5 mm that count twice."""
    return packed(*has_header(time, clocks=1, **ids), (4, 5), (2, 1), *((13, each) for each in steps))


def sbf_page(words, time, passed=True):
    week, tow = gpstime.to_week(time)
    payload = struct.pack("<IH6B16I", round(tow * 1000), week, 71, passed, 0, 19, 0, 0, *words)
    body = struct.pack("<HH", 4024, len(payload) + 8) + payload
    return b"$@" + struct.pack("<H", crc_hqx(body, 0)) + body


def ssr_message(number, time, rows, *, subtype=None, issue=1):
    """`rows` holds each satellite's fields. `subtype` makes it IGS SSR. It comes every 10 s."""
    has_orbits = subtype % 20 in (1, 3) if subtype else number in (1057, 1060, 1240, 1243)
    start = ((12, number), (3, 1), (8, subtype)) if subtype else ((12, number),)
    datum = ((1, 0),) * has_orbits
    solution = (4, issue), (16, 99), (4, 0)
    middle = (*solution, *datum) if subtype else (*datum, *solution)
    fields = *start, (20, time % gpstime.WEEK), (4, 3), (1, 0), *middle, (6, len(rows))
    return Message(Protocol.RTCM, number, packed(*fields, *(each for row in rows for each in row)))


def orbit_fields(offset, rate=(0, 0, 0)):
    """Of what RTCM subtracts."""
    scales = 1e-4, 4e-4, 4e-4, 1e-6, 4e-6, 4e-6
    return [(w, v / s) for w, v, s in zip((22, 20, 20, 21, 19, 19), (*offset, *rate), scales, strict=True)]


def clock_fields(c0, c1=0.0):
    return [(22, c0 / 1e-4), (21, c1 / 1e-6), (27, 0)]
