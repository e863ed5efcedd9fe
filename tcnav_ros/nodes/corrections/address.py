"""Where corrections come from. No message here repeats a URL, since a mistyped one may hold a password."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import quote, unquote

from tcnav_ros.errors import InputError
from tcnav_ros.formats.io.files import decode, first_bytes

PASSWORD_VARIABLE = "TCNAV_NTRIP_PASSWORD"
FORMS = (
    "ntrip://USER@HOST:PORT/MOUNTPOINT, ntrips://..., tcp://HOST:PORT, or a serial port as /dev/ttyUSB0:57600"
)

_DEFAULT_PORTS = {"ntrip": 2101, "ntrips": 443, "tcp": 0}
_PLACE = re.compile(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+))(?::([0-9]{1,5}))?(?:/(.*))?", re.DOTALL)
_DEVICE = re.compile(r"(?:serial://)?(/[^@\0]*?)(?::([0-9]{4,7}))?", re.IGNORECASE)
_LONGEST = 1024  # characters of a URL or a password


@dataclass(frozen=True)
class Address:
    scheme: str  # ntrip, ntrips, tcp or serial
    host: str  # or the serial device
    port: int  # or the baud rate; 0 if that is not given
    mountpoint: str = ""
    user: str = ""
    password: str = field(default="", repr=False)

    @property
    def is_caster(self) -> bool:
        return self.scheme.startswith("ntrip")

    @property
    def authority(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def path(self) -> str:
        """The mountpoint as a request may hold it, whatever its characters."""
        return "/" + quote(self.mountpoint, safe="/+,=()!*'$&;:")

    @property
    def url(self) -> str:
        """All but the password."""
        if self.scheme == "serial":
            return f"{self.host}:{self.port}" if self.port else self.host
        user = quote(self.user, safe="") + "@" if self.user else ""
        return f"{self.scheme}://{user}{self.authority}{self.path if self.is_caster else ''}"

    @property
    def name(self) -> str:
        """For logs and diagnostics: with no user either, who is often an email address."""
        return replace(self, user="").url


def parse_address(text: object) -> Address:
    """Raises InputError."""
    if not isinstance(text, str) or not text.strip() or len(text) > _LONGEST:
        raise _refusal("is missing, or is not a line of text")
    text = text.strip()
    if device := _DEVICE.fullmatch(text):
        return Address("serial", device[1], int(device[2] or 0))
    scheme, _, rest = text.partition("://")
    if (scheme := scheme.lower()) not in _DEFAULT_PORTS:
        raise _refusal("has no known scheme")
    # Users and passwords hold @, / and # as they are more often than escaped, so the last @ ends them.
    login, _, rest = rest.rpartition("@")
    place = _PLACE.fullmatch(rest)
    if place is None:
        raise _refusal("has no valid host and port")
    if "/" in login and place[4] is None:
        raise _refusal("is ambiguous: write an @ in the mountpoint as %40")
    port = int(place[3] or _DEFAULT_PORTS[scheme])
    if not 0 < port < 65_536:
        raise _refusal("needs a port from 1 to 65535")
    try:
        host = (place[1] or place[2]).encode("idna").decode()
    except UnicodeError:
        raise _refusal("has no valid host") from None
    user, _, password = login.partition(":")
    mountpoint = unquote((place[4] or "").strip("/"))
    if scheme == "tcp" and (login or mountpoint):
        raise _refusal("has a user or a mountpoint, which only NTRIP takes")
    return Address(scheme, host, port, mountpoint, unquote(user), unquote(password))


def split_password(text: str) -> tuple[str, str]:
    """A URL without its password, and the password. Raises InputError."""
    address = parse_address(text)
    return address.url, address.password


def with_password(address: Address, password_file: str) -> Address:
    """The URL's own password, or else the file's first line, or else that of the environment."""
    if address.password or not address.is_caster:
        return address
    password = os.environ.get(PASSWORD_VARIABLE, "")
    if password_file:
        try:
            lines = decode(first_bytes(Path(password_file).expanduser(), _LONGEST)).splitlines()
        except (InputError, RuntimeError):  # the password itself may have been given by mistake
            raise InputError("password_file must name a file that can be read, and is not empty") from None
        password = next((line.strip() for line in lines if line.strip()), "")
    return replace(address, password=password)


def _refusal(cause: str) -> InputError:
    return InputError(f"the corrections' URL {cause}; valid: {FORMS}")
