import numpy as np
import pytest

from tcnav_ros.frames.geodesy import SPEED_OF_LIGHT
from tcnav_ros.gnss.ephemerides import BANDS, PRNS
from tcnav_ros.gnss.ranges import RANGE, sight
from tcnav_ros.hindsight.search import find_integers, stretches
from tcnav_ros.rtk.known import PhaseEpoch
from tcnav_ros.signals import carrier_frequency

PLACE, START, GPS, GLONASS = (6_378_137.0, 0.0, 0.0), 1000.0, 7, 7
CHANNELS = [-7, -4, -1, 0, 2, 5, 6]
SIGMA = 0.004  # m


def walk(seed, *, glonass=True, offsets=0.0, slip_at=np.inf):
    """Four synthetic minutes on one band, and the GPS satellites' integers.

    The clock is tens of metres off, GLONASS is 2 cm later with each channel, and errors last for 20 s.
    """
    random, count = np.random.default_rng(seed), GPS + GLONASS * glonass
    rows = np.zeros(count, RANGE)
    is_gps = np.arange(count) < GPS
    rows["satellite"] = 1 + np.arange(count) + PRNS * ~is_gps
    rows["key"], rows["group"], rows["family"] = rows["satellite"] * BANDS + 1, 1 + BANDS * ~is_gps, is_gps
    channels = np.array([0] * GPS + CHANNELS)[:count]
    frequencies = [carrier_frequency(int(not gps), 1, k) for gps, k in zip(is_gps, channels, strict=True)]
    rows["wavelength"], rows["ionosphere"], rows["baseline"] = SPEED_OF_LIGHT / np.array(frequencies), 1, 50
    rows["arc"] = rows["base_arc"] = 1000 * START
    azimuth, rows["elevation"] = 2.4 * np.arange(count), random.uniform(0.3, 1.4, count)
    cycles, lasting = random.integers(-999, 999, count), random.normal(size=(2, count))
    bias = 37.3 + 0.02 * channels + offsets * random.uniform(size=count)
    epochs = []
    for elapsed in range(0, 240, 3):
        ranges, around, up = rows.copy(), azimuth + 1.5e-4 * elapsed, rows["elevation"]
        ranges["x"], ranges["y"], ranges["z"] = 2e7 * np.array(
            [np.sin(up), np.cos(up) * np.sin(around), np.cos(up) * np.cos(around)]
        )
        ranges["x"] += PLACE[0]
        truth = tuple(PLACE + random.normal(size=3))
        distance = np.array([sight(each, truth, (0.0, 0.0, 0.0))[1] for each in ranges])
        lasting = 0.86 * lasting + 0.51 * random.normal(size=lasting.shape)
        phase_error, code_error = (lasting + random.normal(size=lasting.shape)) * [[0.7 * SIGMA], [0.8]]
        ranges["phase"] = distance + rows["wavelength"] * cycles + bias + phase_error
        ranges["phase"][2] += rows["wavelength"][2] * (elapsed >= slip_at)
        ranges["pseudorange"] = distance + code_error
        epochs.append(PhaseEpoch(START + elapsed, PLACE, ranges, np.full(count, SIGMA**2), *[None] * 5))
    return epochs, dict(zip(rows["key"][:GPS].tolist(), cycles, strict=False))


def errors(epochs, truth):
    """By how many cycles each arc's integer is off, less that of the first."""
    arcs = np.sort(find_integers(epochs, 1.5e-6, 0.001), order=["key", "start"])
    off = arcs["cycles"] - [truth[key] for key in arcs["key"].tolist()]
    return (off - off[:1]).tolist()


@pytest.mark.parametrize("seed", range(3))
def test_glonass_settles_the_integers_that_seven_gps_satellites_cannot(seed):
    assert errors(*walk(seed)) == [0] * GPS
    assert errors(*walk(seed, glonass=False)) == []


def test_a_slip_with_no_flag_gives_two_arcs():
    assert errors(*walk(0, slip_at=120)) == [0, 0, 0, 1, 0, 0, 0, 0]


def test_phases_that_have_no_integers_get_none():
    assert [errors(*walk(seed, offsets=0.19)) for seed in range(10)] == [[]] * 10


def test_a_stretch_ends_where_every_arc_does():
    epochs = walk(0)[0]
    for each in epochs[30:]:
        each.ranges["arc"] = 1000 * epochs[30].tag
    assert [len(each) for each in stretches(epochs)] == [30, 50]
