"""NTRIP 1 and 2 on the wire: requests, replies and chunked bodies, for both ends of a link. No I/O."""

import base64
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from http import HTTPStatus
from urllib.parse import quote, unquote

from gnss.records import InputError

MAX_HEAD_BYTES = 16_384
MAX_CHUNK_LINE_BYTES = 256
LAST_CHUNK = b"0\r\n\r\n"
AGENT = "NTRIP ionocast/1"
MOUNTPOINT = re.compile(r"[A-Za-z0-9_.+-]{1,100}")
"""The names that our casters offer."""

_TEXT = rb"[^\x00-\x08\x0a-\x1f\x7f]"
_HEADER = re.compile(rb"([A-Za-z0-9_-]+):(" + _TEXT + rb"*)\r?\n")
_UNFINISHED_HEADER = re.compile(rb"(?:[A-Za-z0-9_-]+(?::" + _TEXT + rb"*)?)?\r?")
_BLANK_LINE = re.compile(rb"\r?\n")
_HEAD_END = re.compile(rb"\n\r?\n")
_STATUS = re.compile(rb"(ICY|SOURCETABLE|HTTP)(?:/1\.[01])? +(\d{3})(?: .*)?")
_HTTP_REQUEST = re.compile(r"([A-Z]+) +(?:[a-z]+://[^/ ]*)?/?(\S*) +HTTP/1\.[01] *")
_SOURCE_REQUEST = re.compile(r"SOURCE (.*?) +/?(\S+) *")
_CHUNK_SIZE = re.compile(rb"([0-9A-Fa-f]{1,8})[ \t]*(?:;.*)?")


@dataclass(frozen=True, slots=True)
class Request:
    method: str
    """GET to receive; SOURCE (NTRIP 1) or POST (NTRIP 2) to upload."""
    mountpoint: str
    """Empty when the sourcetable is asked for."""
    version: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    headers: Mapping[str, str] = field(default_factory=dict)
    """Names are in lower case. The login is not among them."""

    @property
    def chunked(self) -> bool:
        return _is_chunked(self.headers)


@dataclass(frozen=True, slots=True)
class Response:
    protocol: str
    """ICY, SOURCETABLE, HTTP or ERROR, the first word of the reply."""
    status: int
    """NTRIP 1's ERROR lines are given the status that NTRIP 2 uses for the same fault."""
    headers: Mapping[str, str]
    """Names are in lower case."""

    @property
    def content_type(self) -> str:
        return self.headers.get("content-type", "").partition(";")[0].strip().lower()

    @property
    def is_sourcetable(self) -> bool:
        return self.protocol == "SOURCETABLE" or self.content_type == "gnss/sourcetable"


def write_request(
    host: str,
    port: int,
    mountpoint: str,
    version: int = 2,
    username: str | None = None,
    password: str | None = None,
    gga: bytes | None = None,
) -> bytes:
    """A client's request for a stream, or for the sourcetable if `mountpoint` is empty."""
    headers = {"Host": f"[{host}]:{port}" if ":" in host else f"{host}:{port}", "User-Agent": AGENT, "Accept": "*/*"}
    if version == 2:
        headers["Ntrip-Version"] = "Ntrip/2.0"
        if gga:
            headers["Ntrip-GGA"] = gga.decode("ascii").strip()
    if username or password:
        headers["Authorization"] = "Basic " + base64.b64encode(f"{username or ''}:{password or ''}".encode()).decode()
    headers["Connection"] = "close"
    return _write_head(f"GET /{_quote(mountpoint)} HTTP/1.{version - 1}", headers)


def parse_request(data: bytes) -> tuple[Request, bytes] | None:
    """The request that starts `data` and the bytes that follow it; None while its head is incomplete."""
    end = _HEAD_END.search(data, 0, MAX_HEAD_BYTES)
    if end is None:
        if len(data) >= MAX_HEAD_BYTES:
            raise InputError(f"the request's head is longer than {MAX_HEAD_BYTES} bytes")
        return None
    first, _, others = data[: end.start() + 1].partition(b"\n")
    headers = dict(_header_item(match) for line in others.split(b"\n") if (match := _HEADER.fullmatch(line + b"\n")))
    username, password = _basic_login(headers.pop("authorization", ""))
    line, rest = _decode(first.rstrip(b"\r")), data[end.end() :]
    if source := _SOURCE_REQUEST.fullmatch(line):
        return Request("SOURCE", source[2], 1, None, source[1], headers), rest
    if http := _HTTP_REQUEST.fullmatch(line):
        version = 2 if headers.get("ntrip-version", "").lower().startswith("ntrip/2") else 1
        return Request(http[1], unquote(http[2].partition("?")[0]), version, username, password, headers), rest
    raise InputError("not an NTRIP request: expected a first line such as 'GET /MOUNTPOINT HTTP/1.1'")


def write_stream_head(version: int, chunked: bool = True) -> bytes:
    """Accepts a request for a stream. NTRIP 1 is never chunked."""
    if version == 1:
        return b"ICY 200 OK\r\n\r\n"
    headers = {"Content-Type": "gnss/data", "Cache-Control": "no-store"}
    return _write_reply(2, "HTTP/1.1 200 OK", headers | ({"Transfer-Encoding": "chunked"} if chunked else {}))


def write_sourcetable_reply(version: int, table: bytes) -> bytes:
    line, kind = ("SOURCETABLE 200 OK", "text/plain") if version == 1 else ("HTTP/1.1 200 OK", "gnss/sourcetable")
    return _write_reply(version, line, {"Content-Type": kind, "Content-Length": str(len(table))}) + table


def write_refusal(version: int, status: int, mountpoint: str = "") -> bytes:
    headers = {"WWW-Authenticate": f'Basic realm="/{_quote(mountpoint)}"'} if status == HTTPStatus.UNAUTHORIZED else {}
    line = f"HTTP/1.{version - 1} {status} {HTTPStatus(status).phrase}"
    return _write_reply(version, line, headers | {"Content-Length": "0"})


def chunk(data: bytes) -> bytes:
    """One chunk (RFC 9112, 7.1). No data gives no chunk, since an empty one would end the stream."""
    return b"%X\r\n%b\r\n" % (len(data), data) if data else b""


class Dechunker:
    """Takes a chunked body in pieces of any size, and passes data on without waiting for the end of its chunk."""

    def __init__(self) -> None:
        self.ended = False
        self._buffer = b""
        self._left = 0
        self._after_data = False

    def feed(self, data: bytes) -> bytes:
        """Data that precedes a fault is returned first; the next call raises InputError."""
        buffer, at, pieces, broken = self._buffer + data, 0, [], False
        while at < len(buffer) and not self.ended:
            if self._left:
                pieces.append(buffer[at : at + self._left])
                at += len(pieces[-1])
                self._left -= len(pieces[-1])
                continue
            end = buffer.find(b"\n", at, at + MAX_CHUNK_LINE_BYTES)
            if end < 0:
                broken = len(buffer) - at >= MAX_CHUNK_LINE_BYTES
                break
            line = buffer[at:end].rstrip(b"\r")
            if not line:
                self._after_data = False
            elif not self._after_data and (size := _CHUNK_SIZE.fullmatch(line)):
                self._left, self._after_data = int(size[1], 16), True
                self.ended = self._left == 0
            else:
                broken = True
                break
            at = end + 1
        self._buffer = b"" if self.ended else buffer[at:]
        if broken and not pieces:
            raise InputError("the stream is declared as chunked but its chunks are broken: try NTRIP version 1")
        return b"".join(pieces)


class ResponseReader:
    """Splits a caster's reply, in pieces of any size, into its head and its de-chunked body.

    Casters omit the headers, or the blank line after them, so the head ends at whatever cannot be a header.
    """

    def __init__(self) -> None:
        self.response: Response | None = None
        """Set by the first line; its headers fill in until `in_body`."""
        self.in_body = False
        self._headers: dict[str, str] = {}
        self._buffer = b""
        self._head_bytes = 0
        self._dechunker: Dechunker | None = None

    @property
    def ended(self) -> bool:
        """The last chunk has been read."""
        return self._dechunker is not None and self._dechunker.ended

    def feed(self, data: bytes) -> bytes:
        if not self.in_body:
            self._buffer += data
            self._read_head()
            if not self.in_body:
                return b""
            data, self._buffer = self._buffer, b""
        return self._dechunker.feed(data) if self._dechunker else data

    def _read_head(self) -> None:
        if self.response is None and (end := self._buffer.find(b"\n")) >= 0:
            self.response = Response(*_parse_status(self._take(end + 1).strip()), self._headers)
        if self.response is not None:
            while header := _HEADER.match(self._buffer):
                self._headers.update([_header_item(header)])
                self._take(header.end())
            if not _UNFINISHED_HEADER.fullmatch(self._buffer):
                self._start_body()
                return
        self._check_size(self._head_bytes + len(self._buffer))

    def _start_body(self) -> None:
        if blank := _BLANK_LINE.match(self._buffer):
            self._take(blank.end())
        codings = f"{self._headers.get('transfer-encoding', '')} {self._headers.get('content-encoding', '')}"
        if re.search("gzip|deflate|compress", codings, re.IGNORECASE):
            raise InputError("the caster compresses its reply, which was not asked for: try NTRIP version 1")
        self._dechunker = Dechunker() if _is_chunked(self._headers) else None
        self.in_body = True

    def _take(self, count: int) -> bytes:
        self._head_bytes += count
        self._check_size(self._head_bytes)
        taken, self._buffer = self._buffer[:count], self._buffer[count:]
        return taken

    @staticmethod
    def _check_size(head_bytes: int) -> None:
        if head_bytes > MAX_HEAD_BYTES:
            raise InputError(f"the reply is not NTRIP: its head is longer than {MAX_HEAD_BYTES} bytes")


def _parse_status(line: bytes) -> tuple[str, int]:
    if status := _STATUS.fullmatch(line):
        return status[1].decode(), int(status[2])
    if line.startswith(b"ERROR"):
        return "ERROR", 401 if b"password" in line.lower() else 404 if b"mount" in line.lower() else 400
    raise InputError("the reply is not NTRIP: use tcp:// for a bare stream and ntrips:// for TLS, and check the port")


def _is_chunked(headers: Mapping[str, str]) -> bool:
    return "chunked" in headers.get("transfer-encoding", "").lower()


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _header_item(match: re.Match[bytes]) -> tuple[str, str]:
    return match[1].decode().lower(), _decode(match[2].strip())


def _basic_login(authorization: str) -> tuple[str | None, str | None]:
    scheme, _, token = authorization.partition(" ")
    if scheme.lower() != "basic":
        return None, None
    try:
        username, _, password = _decode(base64.b64decode(token.strip() + "==")).partition(":")
    except ValueError:
        return None, None
    return username, password


def _quote(mountpoint: str) -> str:
    # Most casters compare the path as it stands, so escape only what could not be sent otherwise.
    return quote(mountpoint, safe="/!$&'()*+,;=:@[]")


def _write_reply(version: int, line: str, headers: dict[str, str]) -> bytes:
    versioned = {"Ntrip-Version": "Ntrip/2.0"} if version == 2 else {}
    return _write_head(line, versioned | {"Server": AGENT, "Connection": "close"} | headers)


def _write_head(line: str, headers: Mapping[str, str]) -> bytes:
    return "\r\n".join([line, *(f"{name}: {value}" for name, value in headers.items()), "", ""]).encode()
