"""What the servers share."""

import asyncio
import os

from formats import ntrip
from gnss.records import InputError


def cannot_listen(who: str, host: str, port: int, error: Exception) -> InputError:
    number = getattr(error, "errno", None) or 0
    cause = os.strerror(number) if number > 0 else str(error)
    return InputError(f"{who} cannot listen on {host}:{port} ({cause}): choose another address or port")


async def read_request(reader: asyncio.StreamReader) -> tuple[ntrip.Request, bytes]:
    """An NTRIP request, and the bytes that came after it."""
    head = b""
    while (parsed := ntrip.parse_request(head)) is None:
        if not (data := await reader.read(ntrip.MAX_HEAD_BYTES)):
            raise ConnectionResetError
        head += data
    return parsed
