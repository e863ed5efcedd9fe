"""RTCM 3 frames, built without the package's decoders."""

from tcnav_ros.frames import gpstime

WEEK, TOW = 2300, 200_000
NOW = gpstime.from_week(WEEK, TOW)
POSITION = (1114104.5999, -4850729.7108, 3975521.4643)
MILLISECOND = 299_792.458  # m


def frame(payload):
    body = b"\xd3" + len(payload).to_bytes(2, "big") + payload
    crc = int.from_bytes(body, "big") << 24
    while crc.bit_length() > 24:
        crc ^= 0x1864CFB << crc.bit_length() - 25
    return body + crc.to_bytes(3, "big")


def packed(*fields):
    """A frame of (value, width) pairs."""
    bits = "".join(f"{value % (1 << width):0{width}b}" for value, width in fields)
    bits += "0" * (-len(bits) % 8)
    return frame(int(bits, 2).to_bytes(len(bits) // 8, "big"))


def position(place=POSITION, station=7, virtual=False):
    x, y, z = (round(each * 1e4) for each in place)
    return packed((1005, 12), (station, 12), (0, 9), (virtual, 1), (x, 38), (0, 2), (y, 38), (0, 2), (z, 38))


def msm(
    number,
    second=0.0,
    *,
    more=False,
    station=7,
    lock=None,
    half=0,
    prns=(3, 9),
    rate_sign=1,
    time=None,
    signal=2,
):
    """One signal of some satellites, `second` after NOW. Each recedes at 1/1024 ms a second for each PRN."""
    level, system = number % 10, number // 10
    if time is None:
        time = round(1000 * (TOW + second - 14 * (system == 112)))
        if system == 108:
            time = (time + 1000 * (3 * 3600 - 18)) % 86_400_000
    steps = [round(prn * second) for prn in prns]
    fields = [(number, 12), (station, 12), (time, 30), (more, 1), (0, 18)]
    fields += [(sum(1 << 64 - prn for prn in prns), 64), (1 << 32 - signal, 32), *[(1, 1)] * len(prns)]
    rates = level in (5, 7)
    fields += [(70 + step // 1024, 8) for step in steps] + [(8, 4)] * len(prns) * rates
    fields += [(step, 10) for step in steps]
    fields += [(round(rate_sign * prn * MILLISECOND / 1024), 14) for prn in prns] * rates
    if level >= 6:
        cells = [(320, 20), (640, 24), (600 if lock is None else lock, 10), (half, 1), (45 * 16, 10)]
    else:
        cells = [(10, 15), (160, 22), (15 if lock is None else lock, 4), (half, 1), (45, 6)]
    return packed(*fields, *(cell for cell in cells + [(0, 15)] * rates for _ in prns))


def legacy(second=0.0, *, more=False, phase=100, lock=127):
    """1002 of G03."""
    head = [(1002, 12), (7, 12), (round(1000 * (TOW + second)), 30), (more, 1), (1, 5), (0, 4)]
    return packed(*head, (3, 6), (0, 1), (5000, 24), (phase, 20), (lock, 7), (70, 8), (180, 8))
