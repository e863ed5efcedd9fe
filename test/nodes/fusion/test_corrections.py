from support import rtcm

from tcnav_ros.nodes.fusion.corrections import POSITION_PATIENCE, Corrections
from tcnav_ros.solution import Level


def test_a_bases_position_is_awaited_calmly_before_its_lack_is_named():
    corrections, said = Corrections(), []
    for second in range(POSITION_PATIENCE + 5):
        corrections.feed(rtcm.msm(1074, second), 1.4e9)
        said += [(each.code, each.level) for each in corrections.notices()]
    assert said[POSITION_PATIENCE // 2] == ("rtcm_waiting", Level.OK) and said[-1] == (
        "rtcm_lacks",
        Level.WARN,
    )
