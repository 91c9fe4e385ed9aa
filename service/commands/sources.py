"""`ionocast sources`: a caster's usable stations, and a configuration that runs them."""

import os
import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ingest.discovery import Candidate

DEFAULT_COUNT = 20


def sources(
    url: Annotated[str, typer.Argument(metavar="URL", help="ntrip://USER:PASSWORD@HOST:PORT, or ntrips:// for TLS.")],
    near: Annotated[
        str | None, typer.Option(metavar="LAT,LON", help="Take the stations nearest to here, in degrees.")
    ] = None,
    count: Annotated[int, typer.Option(metavar="N", min=1, help="How many stations to take.")] = DEFAULT_COUNT,
    write: Annotated[
        Path | None, typer.Option(metavar="CONFIG.toml", help="Write a new configuration for these stations.")
    ] = None,
) -> None:
    """List a caster's dual-frequency stations, and write a configuration for them."""
    import asyncio

    from gnss.records import InputError
    from ingest.discovery import fetch_sourcetable, usable_stations
    from ingest.source import parse_url
    from service.config_writer import draft_config, write_new

    address, near_deg = parse_url(url), None if near is None else _parse_near(near)
    if write is not None and os.path.lexists(write):
        raise InputError(f"{write} exists already: choose another name, or remove it")
    rows = asyncio.run(fetch_sourcetable(url))
    usable = usable_stations({row.mountpoint: row for row in rows}.values(), near_deg)
    if not usable:
        raise InputError(
            f"none of the caster's {len(rows)} mountpoints is a physical station with dual-frequency RTCM 3 "
            "observations: ask its operator for single-station streams, or try another caster"
        )
    chosen = usable[:count]
    encoding = sys.stdout.encoding or "ascii"
    typer.echo("\n".join(_table(chosen)).encode(encoding, "replace").decode(encoding))
    summary = f"{len(chosen)} of {len(usable)} usable stations, among {len(rows)} mountpoints."
    if len(chosen) < len(usable):
        summary += " --count N takes more" + ("." if near else ", and --near LAT,LON the nearest.")
    typer.echo(summary)
    if write is not None:
        text, warnings = draft_config(address, [candidate.row for candidate in chosen], rows)
        write_new(write, text)
        for warning in warnings:
            typer.echo(f"Warning: {warning}", err=True)
        typer.echo(f"Wrote {write}. Start the service with: ionocast serve {shlex.quote(str(write))}")


def _parse_near(text: str) -> tuple[float, float]:
    from gnss.records import InputError

    number = r"\s*([-+]?[0-9]+(?:\.[0-9]*)?)\s*"
    parts = re.fullmatch(f"{number},{number}", text.replace("\u2212", "-"))
    if parts is None or abs(float(parts[1])) > 90 or not -180 <= float(parts[2]) <= 360:
        raise InputError(f"--near {text!r}: write latitude, then longitude, with decimal points, as in 41.39,-2.17")
    return float(parts[1]), float(parts[2])


def _table(candidates: Sequence["Candidate"]) -> Iterator[str]:
    def figure(value: float | None, decimals: int) -> str:
        return "" if value is None else f"{value:.{decimals}f}"

    columns = [
        ("<", ["MOUNTPOINT", *(one.row.mountpoint for one in candidates)]),
        (">", ["KM", *(figure(one.distance_km, 0) for one in candidates)]),
        (">", ["LAT", *(figure(one.row.lat_deg, 2) for one in candidates)]),
        (">", ["LON", *(figure(one.row.lon_deg, 2) for one in candidates)]),
        ("<", ["SYSTEMS", *(one.row.systems[:40] for one in candidates)]),
        ("<", ["PLACE", *(f"{one.row.identifier[:40]} {one.row.country[:3]}".strip() for one in candidates)]),
    ]
    padded = []
    for side, cells in columns:
        if any(cells[1:]):
            width = min(max(map(len, cells)), 44)
            padded.append([f"{cell:{side}{width}}" for cell in cells])
    return ("  ".join(cells).rstrip() for cells in zip(*padded, strict=True))
