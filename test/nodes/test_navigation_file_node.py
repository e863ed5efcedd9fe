import pytest
from support.ros import KEEP_ALL, Network

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from support.receiver_links import Outputs
from tcnav_ros.msg import GnssObservations

from tcnav_ros.formats.io.read_log import ReadLog
from tcnav_ros.formats.rinex import read_navigation
from tcnav_ros.frames import gpstime
from tcnav_ros.measurements import IonosphereTerms

pytestmark = pytest.mark.slow
WHOLE_DAY = "formats/esbc-rinex305-crx/ESBC00DNK_R_20201770000_01D_MN.rnx.gz"


@pytest.fixture
def network(tmp_path):
    with Network(tmp_path) as network:
        yield network


def test_it_waits_for_the_file_and_follows_it_through_a_bad_version(network, shared, tmp_path):
    path, outputs = tmp_path / "brdc.nav", Outputs(network)
    network.start("navigation_file_node", {"path": str(path), "period": 0.1})
    assert outputs.diagnosis("no such file").level == DiagnosticStatus.ERROR
    lines = (shared / "campaigns/tokyo/brdc.nav").read_text().splitlines(keepends=True)
    body = next(i for i, line in enumerate(lines) if "END OF HEADER" in line) + 1
    path.write_text("".join(lines[: body + 8]))
    outputs.wait_for(navigation=1)
    path.write_text("<html>Not found</html>")
    assert outputs.diagnosis("waiting for a usable file").level == DiagnosticStatus.WARN
    path.write_text("".join(lines[: body + 16]))
    outputs.wait_for(navigation=2)
    assert outputs.navigation == list(read_navigation(path, ReadLog()))
    assert outputs.diagnosis("publishing").level == DiagnosticStatus.OK


def test_of_a_whole_day_it_publishes_what_the_receivers_time_needs(network, shared):
    data, outputs = list(read_navigation(shared / WHOLE_DAY, ReadLog())), Outputs(network)
    network.start("navigation_file_node", {"path": str(shared / WHOLE_DAY)})
    publisher = network.node.create_publisher(GnssObservations, "gnss/observations", KEEP_ALL)

    def observe(time):
        week, tow = gpstime.to_week(time)
        publisher.publish(GnssObservations(gps_week=week, gps_tow=tow))

    morning = gpstime.from_calendar(2020, 6, 25, 6, 2)
    outputs.diagnosis("has no ephemeris for the receiver's time", lambda: observe(morning + 30 * 86_400))
    outputs.diagnosis("publishing", lambda: observe(morning))
    needed = {item for item in data if isinstance(item, IonosphereTerms) or abs(item.toe - morning) < 600}
    assert len(needed) > 30
    network.until(lambda: needed <= set(outputs.navigation), "for the morning's ephemerides")
    assert len(outputs.navigation) < len(data) / 3
