"""Options that several commands share."""

import re
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from gnss.time import DAY_S, GPS_EPOCH, gpst_from_calendar

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Observations, orbits and calibrations, in any order.")
]
StationList = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A station list whose positions override the files' own.")
]
Date = Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="For RTCM that does not date itself.")]


def parse_date(text: str | None) -> float | None:
    """GPST at noon of the day that `--date` gives, so that the whole day lies within half a day of it."""
    from gnss.records import InputError

    if text is None:
        return None
    parts = re.fullmatch(r"([0-9]{4})[-/.]([0-9]{1,2})[-/.]([0-9]{1,2})", text.strip())
    if parts is None:
        raise InputError(f"--date {text!r} is not a date: write year, month and day, as in 2024-01-31")
    try:
        day = datetime(int(parts[1]), int(parts[2]), int(parts[3]))
    except ValueError:
        raise InputError(f"--date {text!r} is not in the calendar: write year, month and day, in that order") from None
    if not GPS_EPOCH <= day < datetime(2200, 1, 1):
        raise InputError(f"--date {text!r} is out of range: give a day from 1980-01-06 to 2199-12-31")
    return gpst_from_calendar(day) + DAY_S / 2
