"""Small synthetic IGS products, and damage to do to any input."""

import numpy as np

from tcnav_ros.frames import gpstime


def labelled(text, label):
    return f"{text:<60}{label}\n"


def antex_entry(name, serial, bands, *, azimuth_step=0, valid_from=None, last_angle=90):
    """`bands` gives each band's offset (mm, as the file orders it) and variation by azimuth and angle."""
    angles = np.linspace(0, last_angle, 10)
    text = labelled("", "START OF ANTENNA") + labelled(f"{name:<20}{serial}", "TYPE / SERIAL NO")
    text += labelled(f"{azimuth_step:8.1f}", "DAZI")
    text += labelled(f"{0:8.1f}{last_angle:6.1f}{angles[1]:6.1f}", "ZEN1 / ZEN2 / DZEN")
    if valid_from:
        text += labelled(f"{valid_from:6d}     1     1     0     0    0.0000000", "VALID FROM")
    for band, (offset, variation) in bands.items():
        text += labelled(f"   {band}", "START OF FREQUENCY")
        text += labelled("".join(f"{each:10.2f}" for each in offset), "NORTH / EAST / UP")
        text += "   NOAZI" + "".join(f"{variation(0, each):8.2f}" for each in angles) + "\n"
        for azimuth in range(0, 361, azimuth_step) if azimuth_step else ():
            text += f"{azimuth:8.1f}" + "".join(f"{variation(azimuth, each):8.2f}" for each in angles) + "\n"
        text += labelled(f"   {band}", "END OF FREQUENCY")
    return text + labelled("", "END OF ANTENNA")


def antex(*entries):
    header = labelled("     1.4            M", "ANTEX VERSION / SYST") + labelled("A", "PCV TYPE / REFANT")
    return header + labelled("", "END OF HEADER") + "".join(entries)


def mutations(data, count, seed=0):
    """Copies of `data` with bytes changed, dropped, repeated or cut off."""
    rng = np.random.default_rng(seed)
    words = [b"nan", b"inf", b"1e999", b"-", b"\n", b" ", b"99999999999", b"0", b"\xff", b"\0"]
    for _ in range(count):
        damaged = bytearray(data)
        for _ in range(rng.integers(1, 6)):
            at, span = int(rng.integers(len(damaged) + 1)), int(rng.integers(1, 90))
            word = words[rng.integers(len(words))]
            kind = rng.integers(10)
            if kind < 4:
                damaged[at : at + 1] = rng.bytes(1)
            elif kind < 7:
                damaged[at : at + len(word)] = word
            elif kind == 7:
                del damaged[at : at + span]
            elif kind == 8:
                damaged[at:at] = damaged[at : at + span]
            else:
                del damaged[max(at, 1) :]
        yield bytes(damaged)


def sp3(times, satellites, scale="GPS"):
    """`satellites` gives each name's position (m) and clock (s), as a function of the time."""
    text = "#dP2024  1  1  0  0  0.00000000      96 ORBIT IGS20 FIT  SYN\n"
    text += f"%c M  cc {scale} ccc cccc\n%c cc cc ccc ccc cccc\n"
    for time in times:
        text += f"*  {gpstime.to_calendar(time):%Y %m %d %H %M %S}.00000000\n"
        for name, state in satellites.items():
            position, clock = state(time)
            text += f"P{name}" + "".join(f"{each:14.6f}" for each in (*np.divide(position, 1e3), clock * 1e6))
            text += "\n"
    return text + "EOF\n"


def clock_file(times, satellites, version=3.04):
    """`satellites` gives each name's clock (s), as a function of the time."""
    text = labelled(f"{version:9.2f}           C", "RINEX VERSION / TYPE") + labelled(
        "   GPS", "TIME SYSTEM ID"
    )
    text += labelled("", "END OF HEADER")
    for time in times:
        date = f"{gpstime.to_calendar(time):%Y %m %d %H %M} {time % 60:9.6f}"
        for kind, name, clock in (
            ("AR", "ABCD", lambda _: 0),
            *(("AS", *each) for each in satellites.items()),
        ):
            text += f"{kind} {name:<{9 if version > 3.02 else 4}} {date}  1   {clock(time):19.12E}\n"
    return text


def bias_sinex(*records, day="2024:001"):
    """Each record is a kind, a satellite, one or two codes, and nanoseconds."""
    text = "%=BIA 1.00 SYN\n+BIAS/SOLUTION\n"
    for kind, name, codes, value in records:
        text += f" {kind}  X000 {name}           {codes:<9} {day}:00000 {day}:86400 ns {value:23.4f}\n"
    return text + "-BIAS/SOLUTION\n%=ENDBIA\n"
