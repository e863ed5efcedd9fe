"""Byte streams from a receiver or a caster: a serial port, TCP or TLS. Every fault in use is an OSError."""

from __future__ import annotations

import errno
import os
import socket
import ssl
from collections.abc import Callable
from typing import Protocol
from urllib.parse import urlsplit

from tcnav_ros.errors import InputError

POLL = 0.1  # s that `read` waits for the first byte
_PATIENCE = 2.0  # s for a connection or a write
_CHUNK = 16_384  # bytes


class Link(Protocol):
    def read(self) -> bytes:
        """What has arrived; empty if nothing did within POLL."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class SerialLink:
    def __init__(self, device: str, baud_rate: int) -> None:
        import serial

        try:
            self._port = serial.Serial(
                device, baud_rate, timeout=POLL, write_timeout=_PATIENCE, exclusive=True
            )
        except ValueError as error:  # a baud rate that this port cannot do
            raise OSError(str(error)) from None

    def read(self) -> bytes:
        first: bytes = self._port.read(1)
        return first and first + self._port.read(min(self._port.in_waiting, _CHUNK))

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        self._port.close()


class TcpLink:
    def __init__(
        self, host: str, port: int, patience: float = _PATIENCE, tls: ssl.SSLContext | None = None
    ) -> None:
        self._socket = socket.create_connection((host, port), timeout=patience)
        if tls is not None:
            self._socket = tls.wrap_socket(self._socket, server_hostname=host)

    def read(self) -> bytes:
        self._socket.settimeout(POLL)  # `select` would not see what TLS has already taken in
        try:
            data = self._socket.recv(_CHUNK)
        except TimeoutError as error:
            if error.errno:  # the connection's own, and not this wait's
                raise
            return b""
        if not data:
            raise OSError("the other end closed the connection")
        return data

    def write(self, data: bytes) -> None:
        self._socket.settimeout(_PATIENCE)
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()


def link_opener(port: str, baud_rate: int) -> Callable[[], Link]:
    """A function that opens `port` anew. Raises InputError if no attempt could ever succeed."""
    refusal = InputError(
        f"parameter port is {port!r:.80}; give a device, such as /dev/ttyACM0, or tcp://HOST:PORT"
    )
    if "://" in port:
        try:
            url = urlsplit(port)
            host, number = (url.hostname or "").encode("idna").decode(), url.port
        except ValueError:
            raise refusal from None
        if url.scheme != "tcp" or not host or not number or url.path.strip("/"):
            raise refusal
        return lambda: TcpLink(host, number)
    if not port or (":" in port and "/" not in port):
        raise refusal
    if os.path.isfile(port) or os.path.isdir(port):
        raise InputError(f"{port} is not a serial port; to replay a log, use the player node or `tcnav run`")
    try:
        import serial  # noqa: F401
    except ImportError:
        raise InputError("a serial port needs pyserial; install python3-serial") from None
    return lambda: SerialLink(port, baud_rate)


def explain(error: Exception) -> str:
    """A link's fault in words, with what to do about it."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({error.verify_message}); check the host, the date and ca_file"
        )
    if isinstance(error, ssl.SSLError):  # its numbers are not those of `errno`
        return f"TLS failed ({error.reason}); check that this port takes TLS"
    if isinstance(error, socket.gaierror):
        return "its host's name cannot be looked up; check the name, and the network"
    number = getattr(error, "errno", None)
    advice = {
        errno.ENOENT: "no such device; plug the receiver in, or look for it in /dev/serial/by-id",
        errno.EACCES: "permission denied; add this user to the group dialout, and log in again",
        errno.EBUSY: "another program has it open; stop gpsd, ModemManager or the other driver",
        errno.ECONNREFUSED: "connection refused; check the address, and that the server is running",
    }
    advice[errno.EAGAIN] = advice[errno.EBUSY]
    return advice.get(number or 0, str(error))
