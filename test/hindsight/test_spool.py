from contextlib import closing

import numpy as np

from tcnav_ros.hindsight.spool import Spool


def test_it_gives_back_what_it_took_in_any_order_and_between_appends():
    with closing(Spool(chunk_size=4)) as spool:
        for number in range(11):
            assert spool.append((number, np.arange(number))) == number
            assert spool[number // 3][0] == number // 3
        assert [number for number, _ in spool] == list(range(11))
        assert [len(spool[index][1]) for index in reversed(range(len(spool)))] == list(range(10, -1, -1))
