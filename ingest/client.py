"""One connection to a source: NTRIP 1 or 2 with or without TLS, bare TCP, or a file. Every fault is a LinkError."""

import asyncio
import os
import re
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from typing import TypeAlias

from formats.nmea import Gga, write_gga
from formats.ntrip import Response, ResponseReader, write_request
from gnss.records import InputError
from ingest.link import LinkError, LinkState
from ingest.source import Address, Source, tls_context

CONNECT_TIMEOUT_S = 15.0
GGA_PERIOD_S = 5.0
READ_BYTES = 8192

Read: TypeAlias = Callable[[], Awaitable[bytes]]
"""Returns the next bytes of a stream, and none at its end."""

_TABLE_START = re.compile(rb"\s*(?:STR;|CAS;|NET;|ENDSOURCETABLE)")
_NO_MOUNTPOINT = "the caster does not offer this mountpoint: check its spelling and case; the station may be offline"


class Connection:
    """A socket and, after `request`, the NTRIP reply on it."""

    def __init__(self, address: Address, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._address, self._reader, self._writer = address, reader, writer
        self._reply: ResponseReader | None = None
        self._body = b""

    async def request(self, version: int, timeout_s: float, gga: bytes | None = None) -> Response:
        """Asks for the address's mountpoint and returns the head of a 200 reply."""
        to = self._address
        self.send(write_request(to.host, to.port, to.path, version, to.username, to.password, gga))
        reply = self._reply = ResponseReader()
        heard = False
        with _link_errors(to):
            async with asyncio.timeout(timeout_s):
                while not _head_suffices(reply) and (data := await self._reader.read(READ_BYTES)):
                    heard = True
                    self._body = reply.feed(data)
            if heard and reply.response is None:
                reply.feed(b"\n")  # a one-line refusal may lack its line end
        if reply.response is None:
            advice = "it may want TLS (ntrips://), or have banned this address"
            raise LinkError(LinkState.BAD_REPLY, f"the caster closed the connection without a reply: {advice}")
        _check_status(reply.response, to)
        return reply.response

    async def read(self) -> bytes:
        body, self._body = self._body, b""
        with _link_errors(self._address):
            if self._reply is None:
                return await self._reader.read(READ_BYTES)
            body = body or self._reply.feed(b"")
            while not body and not self._reply.ended and (data := await self._reader.read(READ_BYTES)):
                body = self._reply.feed(data)
                if not body:
                    await asyncio.sleep(0)  # a read from a full buffer does not yield by itself
        return body

    def send(self, data: bytes) -> None:
        """Drops `data` if the other end has stopped reading, rather than queue it without bound."""
        if not self._writer.is_closing() and not self._writer.transport.get_write_buffer_size():
            self._writer.write(data)


@asynccontextmanager
async def connect(address: Address, ca_file: str | Path | None, timeout_s: float) -> AsyncIterator[Connection]:
    with _link_errors(address):
        context = await asyncio.to_thread(tls_context, ca_file) if address.scheme == "ntrips" else None
        async with asyncio.timeout(timeout_s):
            reader, writer = await asyncio.open_connection(
                address.host, address.port, ssl=context, limit=READ_BYTES, happy_eyeballs_delay=0.25
            )
    try:
        yield Connection(address, reader, writer)
    finally:
        writer.transport.abort()


@asynccontextmanager
async def open_stream(
    source: Source, timeout_s: float = CONNECT_TIMEOUT_S, gga_period_s: float = GGA_PERIOD_S
) -> AsyncIterator[Read]:
    """The source's stream, once it is accepted. A GGA goes out at once and then periodically, if one is set."""
    address = source.address
    if address.scheme == "file":
        with _open_file(address) as read:
            yield read
        return
    position = None if source.gga_lat_lon_deg is None else Gga(*source.gga_lat_lon_deg)
    async with connect(address, source.ca_file, timeout_s) as connection:
        if address.is_ntrip:
            gga = write_gga(position, time.time()) if position else None
            head = await connection.request(source.ntrip_version, timeout_s, gga)
            if head.is_sourcetable:
                raise LinkError(LinkState.WRONG_MOUNTPOINT, _NO_MOUNTPOINT)
            if head.content_type == "text/html":
                raise LinkError(LinkState.BAD_REPLY, "the reply is a web page, not a stream: check the port")
        upload = asyncio.create_task(_upload_gga(connection, position, gga_period_s)) if position else None
        try:
            yield _refusing_sourcetable(connection.read) if address.is_ntrip else connection.read
        finally:
            if upload:
                upload.cancel()


async def _upload_gga(connection: Connection, position: Gga, period_s: float) -> None:
    while True:
        connection.send(write_gga(position, time.time()))
        await asyncio.sleep(period_s)


def _refusing_sourcetable(read: Read) -> Read:
    """For casters that answer an unknown mountpoint with a sourcetable and do not label it as one."""
    start = b""

    async def checked() -> bytes:
        nonlocal start
        data = await read()
        if len(start) < 32:
            start += data[:32]
            if _TABLE_START.match(start):
                raise LinkError(LinkState.WRONG_MOUNTPOINT, _NO_MOUNTPOINT)
        return data

    return checked


@contextmanager
def _open_file(address: Address) -> Iterator[Read]:
    with _link_errors(address):
        # Opening a pipe or a device could block for ever.
        if not Path(address.path).is_file():
            raise LinkError(LinkState.UNREACHABLE, f"{address} is missing or not a regular file")
        file = open(address.path, "rb")  # noqa: SIM115

    async def read() -> bytes:
        with _link_errors(address):
            return await asyncio.to_thread(file.read, READ_BYTES)

    with file:
        yield read


def _head_suffices(reply: ResponseReader) -> bool:
    """Nothing need follow ICY until we have sent a GGA, and a refusal may lack its blank line."""
    head = reply.response
    return head is not None and (reply.in_body or head.protocol == "ICY" or head.status != 200)


def _check_status(head: Response, address: Address) -> None:
    if head.status in (401, 402, 403):
        if not (address.username or address.password):
            raise LinkError(LinkState.LOGIN_REFUSED, "the caster wants a login: give a username and password")
        advice = "check the username and password, and that the account may use this mountpoint"
        raise LinkError(LinkState.LOGIN_REFUSED, f"the caster refused the login (status {head.status}): {advice}")
    if head.status == 404 and address.path:
        raise LinkError(LinkState.WRONG_MOUNTPOINT, _NO_MOUNTPOINT)
    if head.status != 200:
        busy = head.status in (409, 429, 503)
        advice = "it is busy, or the account is in use" if busy else "check the URL, or try the other NTRIP version"
        raise LinkError(LinkState.BAD_REPLY, f"the caster answered with status {head.status}: {advice}")


@contextmanager
def _link_errors(address: Address) -> Iterator[None]:
    try:
        yield
    except LinkError:
        raise
    except ssl.SSLCertVerificationError as error:
        advice = "for a private authority or a self-signed certificate, set ca_file"
        raise LinkError(LinkState.TLS_FAILED, f"certificate refused ({error.verify_message}): {advice}") from None
    except ssl.SSLError as error:
        raise LinkError(LinkState.TLS_FAILED, f"TLS failed ({error.reason}): use ntrip:// for a plain port") from None
    except InputError as error:
        raise LinkError(LinkState.BAD_REPLY, str(error)) from None
    except TimeoutError:
        raise LinkError(LinkState.UNREACHABLE, f"{address} did not answer in time") from None
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or "connection failed"
        raise LinkError(LinkState.UNREACHABLE, f"{address}: {cause}") from None
