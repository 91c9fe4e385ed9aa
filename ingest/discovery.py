"""Finds the reference stations that a caster offers."""

import asyncio
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from formats.sourcetable import END, StreamRow, parse_sourcetable
from gnss.constants import EARTH_RADIUS_M
from gnss.records import InputError
from ingest.client import CONNECT_TIMEOUT_S, Connection, connect
from ingest.link import LinkError, LinkState
from ingest.source import parse_url

MAX_SOURCETABLE_BYTES = 8_000_000
SOURCETABLE_TIMEOUT_S = 60.0

_END_LINE = re.compile(rb"\n" + END)
_LEGACY_DUAL = frozenset({1004, 1012})
_FULL_MSM = frozenset(base + level for base in (1070, 1080, 1090, 1110, 1120) for level in range(4, 8))


@dataclass(frozen=True, slots=True)
class Candidate:
    row: StreamRow
    distance_km: float | None
    """Along the great circle; None if either position is unknown."""


async def fetch_sourcetable(
    url: str, *, ca_file: str | Path | None = None, timeout_s: float = SOURCETABLE_TIMEOUT_S
) -> list[StreamRow]:
    """The streams of the caster at `url`, whose mountpoint, if any, is ignored. Any failure is an InputError."""
    address = replace(parse_url(url), path="")
    if not address.is_ntrip:
        raise InputError("only a caster has a sourcetable: use an ntrip:// or ntrips:// URL")
    try:
        async with asyncio.timeout(timeout_s), connect(address, ca_file, CONNECT_TIMEOUT_S) as connection:
            head = await connection.request(2, CONNECT_TIMEOUT_S)
            length = head.headers.get("content-length", "")
            table, whole = await _read_table(connection, int(length) if re.fullmatch("[0-9]{1,12}", length) else None)
    except TimeoutError:
        raise LinkError(LinkState.UNREACHABLE, f"{address} sent no whole sourcetable in {timeout_s:g} s") from None
    rows = parse_sourcetable(table)
    if not (rows or head.is_sourcetable or END in table):
        raise LinkError(LinkState.BAD_REPLY, f"the reply of {address} is not a sourcetable: check the port")
    if not whole:
        raise LinkError(LinkState.BAD_REPLY, f"the sourcetable of {address} was cut short: try again")
    return rows


def usable_stations(rows: Iterable[StreamRow], near_lat_lon_deg: tuple[float, float] | None = None) -> list[Candidate]:
    """The physical stations that declare dual-frequency RTCM 3 observations: nearest first, else as listed."""
    if near_lat_lon_deg is not None and not (abs(near_lat_lon_deg[0]) <= 90 and abs(near_lat_lon_deg[1]) <= 360):
        raise InputError("the position must be a latitude within 90 degrees, then a longitude")
    found = [Candidate(row, _distance_km(row, near_lat_lon_deg)) for row in rows if _is_usable(row)]
    return sorted(found, key=lambda candidate: np.inf if candidate.distance_km is None else candidate.distance_km)


async def _read_table(connection: Connection, length: int | None) -> tuple[bytes, bool]:
    """The body, and whether it is whole. Casters may leave the socket open after it, or omit its last line."""
    table = bytearray(b"\n")
    while data := await connection.read():
        table += data
        if len(table) > MAX_SOURCETABLE_BYTES:
            raise LinkError(LinkState.BAD_REPLY, f"the sourcetable is larger than {MAX_SOURCETABLE_BYTES} bytes")
        if _END_LINE.search(table[-len(data) - len(END) :]):
            return bytes(table[1:]), True
    return bytes(table[1:]), table.endswith(b"\n") if length is None else len(table) > length


def _is_usable(row: StreamRow) -> bool:
    # A mountpoint that wants a GGA is virtual, or switches between stations.
    if row.network_solution or row.needs_gga or not re.match(r"RTCM[ _-]*V?3", row.format.upper()):
        return False
    numbers = row.message_numbers
    if numbers and not numbers & (_LEGACY_DUAL | _FULL_MSM):
        return False
    return bool(numbers & _LEGACY_DUAL) if row.carrier is None else row.carrier >= 2


def _distance_km(row: StreamRow, near_lat_lon_deg: tuple[float, float] | None) -> float | None:
    if near_lat_lon_deg is None or row.lat_deg is None or row.lon_deg is None:
        return None
    lat, lon, near_lat, near_lon = np.radians([row.lat_deg, row.lon_deg, *near_lat_lon_deg])
    haversine = np.sin((lat - near_lat) / 2) ** 2 + np.cos(lat) * np.cos(near_lat) * np.sin((lon - near_lon) / 2) ** 2
    return float(2 * np.arcsin(np.sqrt(min(haversine, 1.0))) * EARTH_RADIUS_M / 1000)
