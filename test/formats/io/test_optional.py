import subprocess
import sys
from pathlib import Path

import pytest

import tcnav_ros

BAG = Path(__file__).parents[1] / "bags" / "stored" / "format1.mcap"


@pytest.mark.parametrize("absent", ["rosbags", "lz4"])
def test_a_bag_without_its_packages_is_refused_with_what_to_install(tmp_path, absent):
    script = (
        f"import sys; sys.modules[{absent!r}] = None; from tcnav_ros.cli.main import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", script, "export", BAG, "--out", tmp_path / "track.kml"]
    done = subprocess.run(command, cwd=Path(tcnav_ros.__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 2 and "pip install --upgrade rosbags" in done.stderr
    assert "Traceback" not in done.stderr
