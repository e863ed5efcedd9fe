"""An NTRIP client (RTCM 10410.1). It asks in version 2, which casters of version 1 answer too."""

from __future__ import annotations

import ssl
import time
from base64 import b64encode
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress

from tcnav_ros import __version__
from tcnav_ros.errors import InputError
from tcnav_ros.nodes.corrections.address import PASSWORD_VARIABLE, Address
from tcnav_ros.nodes.corrections.gga import GgaSender
from tcnav_ros.nodes.corrections.response import BadResponse, Response
from tcnav_ros.nodes.corrections.sourcetable import TABLE_START, SourceTable
from tcnav_ros.nodes.receiver.links import TcpLink

_OPENING = 16  # bytes of a body that tell a table or a page from a stream
_MOST_AT_ONCE = 1 << 16  # bytes of a stream from one read; corrections hardly compress, and wait in a queue
_OLD_CASTER = (400, 501, 505)  # statuses with which one may meet version 2


class Refusal(OSError):
    """The caster answered, and will not serve this request. Asking again at once gets a client banned."""


class Caster:
    """Opens links to one mountpoint. No step of that takes longer than `patience` (s)."""

    def __init__(self, address: Address, gga: GgaSender, patience: float, ca_file: str = "") -> None:
        self.address, self.gga, self.patience = address, gga, patience
        self._version = 2
        self._token = b64encode(
            f"{address.user}:{address.password}".encode(errors="surrogateescape")
        ).decode()
        self._tls = None
        if address.scheme == "ntrips":
            try:
                self._tls = ssl.create_default_context(cafile=ca_file or None)
            except (OSError, ValueError):
                raise InputError(f"ca_file {ca_file} is not a file of PEM certificates") from None

    def open(self) -> NtripLink:
        """Raises OSError, with the cause and what to do about it."""
        with ExitStack() as stack:
            socket = stack.enter_context(closing(self._connect()))
            response, body = self._ask(socket, self.address.path)
            if response.status == 200 and not response.is_table:
                stack.pop_all()
                return NtripLink(self, socket, response, body)
            if response.status == 200:
                raise self.read_table(socket, response, body)
        raise self._refusal(response.status)

    def read_table(self, socket: TcpLink, response: Response, body: bytes) -> Refusal:
        """The refusal that a table amounts to. Its start serves if the rest is slow or endless."""
        table = SourceTable()
        table.feed(body)
        pieces = self._pieces(socket)
        with suppress(OSError):
            while not table.is_complete:
                table.feed(response.feed(next(pieces)))
        advice = table.advice(self.address.mountpoint, self.gga.geodetic)
        lead, semicolon, names = advice.partition(";")
        for secret in (self._token, self.address.password) if self.address.password else ():
            names = names.replace(secret, "***")  # they are the caster's text, and may echo the request
        return Refusal(lead + semicolon + names)

    def fall_back(self) -> None:
        """Ask in the other version next time."""
        self._version = 3 - self._version

    def _connect(self) -> TcpLink:
        return TcpLink(self.address.host, self.address.port, self.patience, self._tls)

    def _ask(self, socket: TcpLink, path: str) -> tuple[Response, bytes]:
        """The answer's head, and as much of its body as came with that."""
        lines = [
            f"GET {path} HTTP/1.{self._version - 1}",
            f"Host: {self.address.authority}",
            f"User-Agent: NTRIP tcnav_ros/{__version__}",
        ]
        if self._version == 2:
            lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
        if self.address.user or self.address.password:
            lines.append(f"Authorization: Basic {self._token}")
        socket.write("\r\n".join([*lines, "", ""]).encode())
        response, body, pieces = Response(), b"", self._pieces(socket)
        while not response.status:
            body = response.feed(next(pieces))
        return response, body

    def _pieces(self, socket: TcpLink) -> Iterator[bytes]:
        deadline = time.monotonic() + self.patience
        while time.monotonic() < deadline:
            yield socket.read()
        raise OSError(f"the caster gave no whole answer in {self.patience:g} s")

    def _refusal(self, status: int) -> Refusal:
        if status == 404:
            with suppress(OSError), closing(self._connect()) as socket:
                return self.read_table(socket, *self._ask(socket, "/"))
            return Refusal("the caster has no such mountpoint")
        if status == 401 and self.address.password:
            return Refusal("wrong user name or password, or no right to this mountpoint (401)")
        if status == 401:
            return Refusal(
                f"the caster wants a user name and a password (401); put the user in the URL, and the "
                f"password in {PASSWORD_VARIABLE} or password_file"
            )
        if status in _OLD_CASTER:
            self.fall_back()
        advice = {
            3: "it redirects, which is not followed with a password; give the new address",
            4: "check the account, its password, and that no other client uses it",
        }
        return Refusal(
            f"the caster refuses ({status}); {advice.get(status // 100, 'it may be busy or down')}"
        )


class NtripLink:
    """A stream that the caster has granted. While it is read, it sends GGA."""

    def __init__(self, caster: Caster, socket: TcpLink, response: Response, body: bytes) -> None:
        self._caster, self._socket, self._response = caster, socket, response
        self._opening: bytes | None = body  # None once it has been judged
        self._has_sent = False

    def read(self) -> bytes:
        data = b""
        if self._opening is None or len(self._opening) < _OPENING:
            if sentence := self._caster.gga.due(is_first=not self._has_sent):
                self.write(sentence)
                self._has_sent = True
            try:
                data = self._response.feed(self._socket.read())
            except BadResponse:
                self._caster.fall_back()  # version 1 has no codings to get wrong
                raise
        if self._opening is not None:
            data = self._judged(self._opening + data)
        if len(data) > _MOST_AT_ONCE:
            raise BadResponse("the caster's compressed stream unpacks to far more than corrections do")
        return data

    def _judged(self, opening: bytes) -> bytes:
        if TABLE_START.match(opening):
            raise self._caster.read_table(self._socket, self._response, opening)
        if opening.lstrip().lower().startswith((b"<!doctype", b"<html")):
            raise Refusal("the answer is a web page; check the port, and whether the network wants a sign-in")
        self._opening = opening if len(opening) < _OPENING else None
        return opening if self._opening is None else b""

    def write(self, data: bytes) -> None:
        self._socket.write(data)

    def close(self) -> None:
        self._socket.close()


def back_off(failures: int, error: Exception) -> float:
    """Seconds to wait after so many failures in a row. A lost network is tried more often than a refusal."""
    first, longest = (5.0, 60.0) if isinstance(error, Refusal) else (1.0, 10.0)
    return float(min(first * 2 ** min(failures - 1, 10), longest))
