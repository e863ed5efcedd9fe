"""Range rates from carrier phase, against the Doppler of a synthetic drive."""

import numpy as np
import pytest
from support.drives import flawless

from tcnav_ros.gnss.ephemerides import EphemerisStore
from tcnav_ros.gnss.phase_rates import FROM_PHASE
from tcnav_ros.gnss.receiver import Receiver
from tcnav_ros.settings import Settings


@pytest.mark.parametrize(("rate", "limit"), [(1, 0.5), (5, 0.1)])
def test_they_match_the_doppler_within_their_sigma_in_a_turn(rate, limit):
    drive, store = flawless(duration=8, start="turning", gnss_rate=rate, carrier_phase=True), EphemerisStore()
    for record in drive.navigation_data():
        store.add(record)
    full, bare = (Receiver(store, Settings(), None, None) for _ in range(2))
    errors, sigmas = [], []
    for epoch in drive.gnss_epochs():
        given = full.correct(epoch.time, epoch.signals).ranges
        epoch.signals["doppler"] = np.nan
        derived = bare.correct(epoch.time, epoch.signals).ranges
        error = derived["rate"] - given["rate"]
        errors.append(np.abs(error - np.mean(error)).max())
        sigmas.append(derived["rate_sigma"].min())
    assert (
        np.isnan(errors[0])
        and np.all(derived["lock"] & FROM_PHASE)
        and not np.any(given["lock"] & FROM_PHASE)
    )
    assert np.all(np.array(errors[1:]) < 2 * np.hypot(sigmas[1:], 0.03)) and np.median(errors[2:]) < limit
