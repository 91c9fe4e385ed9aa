"""Where a station's stream comes from. No message here quotes a URL, since any part of a bad one may be a password."""

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from gnss.records import InputError

_DEFAULT_PORTS = {"ntrip": 2101, "ntrips": 443, "tcp": None}
_HOST_PORT = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+))(?::([0-9]{1,5}))?")


@dataclass(frozen=True, slots=True)
class Address:
    """A URL taken apart. Its `str` is the URL without the login."""

    scheme: str
    host: str = ""
    port: int = 0
    path: str = ""
    """The mountpoint, or the file."""
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        if self.scheme == "file":
            return f"file://{self.path}"
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}/{self.path}".removesuffix("/")

    @property
    def is_ntrip(self) -> bool:
        return self.scheme in ("ntrip", "ntrips")


def parse_url(url: str) -> Address:
    scheme, separator, rest = url.strip().partition("://")
    scheme = scheme.lower()
    if not separator or scheme not in (*_DEFAULT_PORTS, "file"):
        raise InputError("the URL must start with ntrip://, ntrips:// (TLS), tcp:// or file://")
    if not unquote(rest).isprintable():
        raise InputError("the URL holds a control character: remove it")
    if scheme == "file":
        if not rest.startswith("/"):
            raise InputError("a file URL needs an absolute path, as in file:///data/station.rtcm3")
        return Address(scheme, path=unquote(rest))

    # The last @ ends the login, so that a password may hold @, /, ? or # as it was issued.
    login, _, place = rest.rpartition("@")
    authority, _, path = place.partition("/")
    match = _HOST_PORT.fullmatch(authority)
    if match is None:
        raise InputError(f"the URL has no valid host and port: expected {scheme}://HOST:PORT")
    try:
        host = match[1] or match[2].encode("idna").decode()
    except UnicodeError:
        raise InputError("the URL's host name has an empty or overlong part: check its dots") from None
    port = int(match[3]) if match[3] else _DEFAULT_PORTS[scheme]
    if port is None or not 0 < port < 65_536:
        raise InputError(f"the URL needs a port from 1 to 65535: expected {scheme}://HOST:PORT")
    if scheme == "tcp" and (login or path):
        raise InputError("a tcp:// URL has no login and no mountpoint: use ntrip:// for a caster")
    username, _, password = login.partition(":")
    return Address(scheme, host, port, unquote(path.strip("/")), unquote(username) or None, unquote(password) or None)


def tls_context(ca_file: str | Path | None) -> ssl.SSLContext:
    """Checks the certificate and its host name against `ca_file`, or else against the system's authorities."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except (OSError, ValueError):
        raise InputError(f"ca_file {str(ca_file)!r} is not a readable file of PEM certificates") from None


@dataclass(frozen=True, slots=True, repr=False)
class Source:
    name: str
    url: str
    """ntrip://user:password@host:port/MOUNT, the same with ntrips:// for TLS, tcp://host:port or file:///path."""
    username: str | None = None
    password: str | None = None
    """This and `username` override the URL's."""
    ntrip_version: int = 2
    """Of the request. Either kind of reply is accepted."""
    gga_lat_lon_deg: tuple[float, float] | None = None
    """The position to report to a caster that wants one."""
    ca_file: str | Path | None = None

    def __post_init__(self) -> None:
        if not self.name.strip() or not self.name.isprintable():
            raise InputError("a source needs a name of printable characters")
        try:
            self._validate()
        except InputError as error:
            raise InputError(f"source {self.name}: {error}") from None

    def __repr__(self) -> str:
        return f"Source({self.name!r}, {str(self.address)!r})"

    @property
    def address(self) -> Address:
        """The URL's parts, with the login that applies."""
        url = parse_url(self.url)
        username = url.username if self.username is None else self.username
        password = url.password if self.password is None else self.password
        return Address(url.scheme, url.host, url.port, url.path, username, password)

    def _validate(self) -> None:
        address = self.address
        if address.is_ntrip and not address.path:
            raise InputError(f"the URL names no mountpoint: expected {address.scheme}://HOST:PORT/MOUNTPOINT")
        if not address.is_ntrip and (address.username or address.password):
            raise InputError("a login needs an ntrip:// or ntrips:// URL")
        if ":" in (address.username or ""):
            raise InputError("a username cannot hold ':'; give the password separately")
        if not f"{address.username}{address.password}".isprintable():
            raise InputError("the username or password holds a control character: remove it")
        if self.ntrip_version not in (1, 2):
            raise InputError("ntrip_version must be 1 or 2")
        if (at := self.gga_lat_lon_deg) is not None and not (len(at) == 2 and abs(at[0]) <= 90 and abs(at[1]) <= 180):
            raise InputError("the GGA position must be a latitude within 90 degrees and a longitude within 180")
        if self.ca_file is not None:
            if address.scheme != "ntrips":
                raise InputError("ca_file has no effect without TLS: use an ntrips:// URL")
            tls_context(self.ca_file)
