"""Real receivers, and another maker's simulator."""

import pytest

from tcnav_ros.evaluation.runs import run


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least_fixed", "p90"), [("galway", 0.7, 0.1), ("ugv-hybrid", 0.9, 0.08)])
def test_a_public_drive_fixes_and_never_wrongly(shared, tmp_path, name, least_fixed, p90):
    """Late in the second between two epochs, a hybrid's level often passes the 0.3 m that `fixed` implies."""
    accuracy = run(shared / "campaigns" / name, tmp_path, report=False)["accuracy"]
    assert accuracy["fixed"] >= least_fixed
    assert accuracy["wrong_fixes"] == 0
    assert accuracy["horizontal_m"]["p90"] < p90
    assert accuracy["protection_level_exceeded"] <= 0.005
