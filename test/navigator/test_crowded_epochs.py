from dataclasses import replace

import numpy as np
import pytest
from support.drives import open_sky
from support.navigating import navigate

from tcnav_ros.formats.io import limits
from tcnav_ros.measurements import BaseEpoch, GnssEpoch


def crowded(epoch, count):
    """Its own signals, and then the same under other codes, of which only one on each band is used."""
    others = np.resize(epoch.signals, count - len(epoch.signals))
    others["attribute"] = np.resize(np.frombuffer(b"PWYMNSLX", np.uint8), len(others))
    others["cn0"] -= 10
    return replace(epoch, signals=np.concatenate([epoch.signals, others]))


@pytest.mark.parametrize("count", [513, limits.SIGNALS_IN_EPOCH])
def test_an_epoch_with_as_many_signals_as_the_readers_allow_is_used(count):
    plain = list(open_sky(duration=4, base_rate=1, carrier_phase=True).measurements())
    measurements = [
        crowded(each, count) if isinstance(each, GnssEpoch | BaseEpoch) else each for each in plain
    ]
    last, expected = navigate(measurements, {})[-1], navigate(plain, {})[-1]
    assert len(last.signals) == count
    assert last.position_ecef == pytest.approx(expected.position_ecef, abs=1e-3)
