from dataclasses import replace

import pytest
from support.bags import ENCODER, kepler

from tcnav_ros.errors import InputError
from tcnav_ros.formats.ros.ephemerides import decode_navigation


def test_inter_signal_corrections_travel_in_the_released_message():
    ephemeris = kepler(message="CNAV", isc=(("1C", -2e-10), ("5Q", 7e-9)))
    message = ENCODER.encode(ephemeris)
    assert decode_navigation(message) == ephemeris
    with pytest.raises(InputError, match="unequal numbers of isc_codes"):
        decode_navigation(replace(message, isc_codes=["1C"]))
