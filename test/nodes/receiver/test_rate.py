import pytest
import pyubx2

from tcnav_ros.formats.ubx import commands
from tcnav_ros.formats.ubx.pvt import decode_pvt
from tcnav_ros.nodes.receiver.rate import RateControl
from tcnav_ros.signals import Carrier


def attempts(control, rate, count=8):
    """What is tried while the receiver keeps to `rate`, and loses one epoch in three."""
    tried = []
    for epoch in range(9 * count):
        if epoch % 3:
            control.hear(epoch / rate)
        if epoch % 9 == 8 and (attempt := control.next_attempt()) is not None:
            tried.append(attempt)
    return tried


@pytest.mark.parametrize(("baud_rate", "wanted"), [(None, 5), (460_800, 5), (115_200, 2), (38_400, 1)])
def test_by_default_it_asks_for_what_the_link_can_carry(baud_rate, wanted):
    assert RateControl(0.0, baud_rate).wanted == wanted


def test_a_faster_receiver_is_slowed_only_if_the_user_names_a_rate():
    assert not attempts(RateControl(0.0, None), 10.0) and attempts(RateControl(5.0, None), 10.0)


def test_it_gives_up_on_a_receiver_that_refuses_and_tells_one_that_forgets_again():
    control = RateControl(0.0, None)
    assert attempts(control, 1.0) == [0, 1, 2, 3] and control.is_refused
    assert not attempts(control, 5.0) and not control.is_refused
    assert attempts(control, 1.0, count=1) == [0]


def test_the_commands_are_those_that_pyubx2_makes():
    older = pyubx2.UBXMessage("CFG", "CFG-RATE", pyubx2.SET, measRate=200, navRate=1, timeRef=1)
    newer = pyubx2.UBXMessage.config_set(1, 0, [("CFG_RATE_MEAS", 200), ("CFG_RATE_NAV", 1)])
    assert [commands.set_rate(5.0, newer=each) for each in (False, True)] == [
        older.serialize(),
        newer.serialize(),
    ]
    for port in commands.RECEIVER_PORTS:
        pvt = pyubx2.UBXMessage.config_set(1, 0, [(f"CFG_MSGOUT_UBX_NAV_PVT_{port.upper()}", 1)])
        assert commands.enable_pvt(port).endswith(pvt.serialize())


def test_a_receivers_own_fix_is_read_as_pyubx2_wrote_it():
    fields = {
        "lat": 45.5,
        "lon": -7.25,
        "height": 300_500,
        "hAcc": 14,
        "vAcc": 20,
        "fixType": 3,
        "carrSoln": 2,
    }
    fix = decode_pvt(pyubx2.UBXMessage("NAV", "NAV-PVT", pyubx2.GET, gnssFixOk=1, **fields).payload, 7.0)
    assert fix.geodetic == pytest.approx((0.794124810, -0.126536371, 300.5)) and fix.carrier == Carrier.FIXED
    assert fix.covariance_enu.diagonal() == pytest.approx([0.014**2, 0.014**2, 0.02**2])
    assert decode_pvt(pyubx2.UBXMessage("NAV", "NAV-PVT", pyubx2.GET, **fields).payload, 7.0) is None
