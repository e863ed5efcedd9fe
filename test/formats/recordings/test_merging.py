from pathlib import Path

import pytest

from tcnav_ros.formats.recordings.merging import in_time_order
from tcnav_ros.measurements import WheelSpeed


@pytest.mark.parametrize("error", [3e8, -3e8, 3600, -3600])
@pytest.mark.parametrize(
    "wild", [range(3), range(50, 53), range(50, 75), range(195, 198), [9, 11, 90]], ids=str
)
def test_wild_epochs_cost_only_themselves(log, wild, error):
    stored = [WheelSpeed(1.3e9 + n + error * (n in wild), n) for n in range(200)]
    kept = {each.speed for each in in_time_order(Path("rover.obs"), stored, log)}
    assert kept >= set(range(200)) - set(wild)
    # An hour at the very start may be a true pause.
    assert not kept & set(wild) or (error, wild[0]) == (-3600, 0)
    assert sum(log.skipped.values()) == 200 - len(kept)
