"""What must hold on any drive, on the first of the random drives. `support.trust` defines each property.

To look into a failure: python benchmarks/random_drives.py SEED --timeline
"""

import pytest
from support.random_drives import random_drive
from support.trust import PROPERTIES, Trial

SEEDS = range(24)  # the first, so that none is chosen for passing


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_drive_keeps_every_property(seed):
    trial = Trial(case := random_drive(seed))
    found = {name: list(judge(trial)) for name, judge in PROPERTIES.items()}
    assert found == {
        "honest": [],
        "no_worse_than_gnss": [],
        "recovers": [],
        "one_point": [],
        "blames_fairly": [],
    }, str(case)
