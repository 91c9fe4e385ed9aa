"""`ionocast inspect`: what a file holds, and whether it is of use."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from service.commands.options import Date, parse_date


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="RINEX, RTCM 3, SP3, SINEX, ANTEX, IONEX or biases.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the report as JSON.")] = False,
    date: Date = None,
) -> None:
    """Say what a file holds and whether it is usable, and if not, why."""
    from ingest.inspection import describe, inspect_file

    report = inspect_file(file, parse_date(date))
    text = json.dumps(report, indent=2) if as_json else describe(_escaped(report))
    encoding = sys.stdout.encoding or "ascii"
    typer.echo(text.encode(encoding, "backslashreplace").decode(encoding))
    if not _is_sound(report):
        raise typer.Exit(1)


def _is_sound(report: dict[str, Any]) -> bool:
    """TEC maps are no input to the solution, but that is no fault of the file."""
    return bool(report["usable"] or report.get("maps") or any(map(_is_sound, report.get("members", []))))


def _escaped(value: Any) -> Any:
    """A file's name or content must not drive the terminal, or forge a line of the report."""
    from formats.unpack import escaped

    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_escaped(item) for item in value]
    if isinstance(value, str):
        return escaped(value)
    return value
