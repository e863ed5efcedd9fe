"""The demo, tests and benchmarks never share a domain with each other, or with a robot."""

import os
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tcnav_ros.nodes import private_domain as module
from tcnav_ros.nodes.private_domain import private_domain

CLAIM = """
from tcnav_ros.nodes import private_domain as module
module.DOMAINS = {domains}
with module.private_domain() as domain:
    print(domain, flush=True)
    input()
"""
JOIN = """
import rclpy
rclpy.init()
node = rclpy.create_node("robot")
print("joined", flush=True)
input()
"""


@pytest.fixture(autouse=True)
def few_domains(monkeypatch):
    """Far below those that other tests hold meanwhile."""
    monkeypatch.setattr(module, "DOMAINS", range(60, 55, -1))
    monkeypatch.delenv("ROS_DOMAIN_ID", raising=False)


def child(code):
    """It lives until its input closes."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, "-c", code], text=True, **pipes)


def next_free():
    with private_domain() as domain:
        return domain


def test_processes_that_start_together_get_a_domain_each():
    with ExitStack() as stack:
        children = [stack.enter_context(child(CLAIM.format(domains=module.DOMAINS))) for _ in range(4)]
        taken = {int(each.stdout.readline()) for each in children}
        assert len(taken | {next_free()}) == 5


def test_a_claim_ends_with_its_process_even_if_that_is_killed():
    with child(CLAIM.format(domains=module.DOMAINS)) as holder:
        held = int(holder.stdout.readline())
        assert next_free() != held
        holder.kill()
    assert next_free() == held


def test_a_domain_that_a_real_node_has_joined_is_passed_over():
    pytest.importorskip("rclpy")
    with ExitStack() as stack:
        with private_domain() as joined:
            assert stack.enter_context(child(JOIN)).stdout.readline() == "joined\n"
        assert next_free() != joined
    assert next_free() == joined


def test_the_users_domain_is_passed_over_and_the_environment_is_given_back(monkeypatch):
    users = {
        "ROS_DOMAIN_ID": str(next_free()),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
        "ROS_STATIC_PEERS": "robot.invalid",
        "ROS_DISCOVERY_SERVER": "robot.invalid:11811",
        "ROS_DISTRO": "humble",
    }
    for name, value in users.items():
        monkeypatch.setenv(name, value)
    before = dict(os.environ)
    with private_domain() as domain:
        assert os.environ["ROS_DOMAIN_ID"] == str(domain) != users["ROS_DOMAIN_ID"]
        assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
        assert os.environ["ROS_LOCALHOST_ONLY"] == "1"
        assert not {"ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"} & set(os.environ)
    assert dict(os.environ) == before


def test_running_out_of_domains_is_named():
    with ExitStack() as stack, pytest.raises(OSError, match="every ROS domain from 56 to 60 is in use"):
        for _ in range(6):
            stack.enter_context(private_domain())
