"""A DDS domain on loopback that nothing else on this machine uses, for the demo, tests and benchmarks."""

from __future__ import annotations

import errno
import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

# Users' own are mostly low numbers. Above 100, a domain's ports run into Linux's ephemeral range.
DOMAINS = range(100, 0, -1)
PORT_BASE, DOMAIN_GAIN = 7400, 250  # RTPS gives each domain a block of UDP ports
LOOPBACK = "127.0.0.1"


@contextmanager
def private_domain() -> Iterator[int]:
    """Claim a domain until the block ends, and keep this process and its children to it meanwhile.

    The domain that the environment names is passed over, as a robot may be in it. So is any that a process
    on this machine has joined. Raises OSError if none is left.
    """
    for domain in DOMAINS:
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        ports = ports_of(domain)
        # The claim is a TCP port that never listens. Unlike a lock file, it is the same for every user and
        # temporary folder. It covers the time before the first node has bound its own ports.
        with ExitStack() as claim:
            if hold_port(claim, socket.SOCK_STREAM, ports[0]) and all(map(_is_free, ports)):
                variables = _confinement(domain)
                claim.callback(_set, {name: os.environ.get(name) for name in variables})
                _set(variables)
                yield domain
                return
    raise OSError(f"every ROS domain from {min(DOMAINS)} to {max(DOMAINS)} is in use on this machine")


def ports_of(domain: int) -> range:
    return range(PORT_BASE + DOMAIN_GAIN * domain, PORT_BASE + DOMAIN_GAIN * (domain + 1))


def hold_port(stack: ExitStack, kind: socket.SocketKind, port: int) -> bool:
    """Bind it on loopback until the stack closes. False if another socket has it."""
    try:
        stack.enter_context(socket.socket(socket.AF_INET, kind)).bind((LOOPBACK, port))
    except OSError as error:
        if error.errno != errno.EADDRINUSE:
            raise
        return False
    return True


def _is_free(port: int) -> bool:
    with ExitStack() as stack:
        return hold_port(stack, socket.SOCK_DGRAM, port)


def _confinement(domain: int) -> dict[str, str | None]:
    """Environment variables, with None for those to unset."""
    humble = {"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {}
    return {
        "ROS_DOMAIN_ID": str(domain),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_STATIC_PEERS": None,
        "ROS_DISCOVERY_SERVER": None,
        **humble,
    }


def _set(variables: Mapping[str, str | None]) -> None:
    for name, value in variables.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
