"""`ionocast validate`."""

from pathlib import Path
from typing import Annotated

import typer

from service.commands.options import Date, Files, StationList


def validate(
    files: Files,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the table and plots.")] = Path("validation"),
    leave_out: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Test only this station. Each one costs a full run.")
    ] = None,
    stations: StationList = None,
    date: Date = None,
) -> None:
    """Leave each station out in turn, and see how well the rest predict it."""
    from gnss.records import InputError
    from service.batch import Batch
    from service.validation import leave_each_out
    from service.validation_report import report_lines, write_report

    with Batch(files, stations, date) as batch:
        if len(batch.stations) < 3:
            raise InputError(f"validation needs three stations or more, and the files hold {len(batch.stations)}")
        names = sorted({name.upper() for name in leave_out or batch.stations})
        if unknown := [name for name in names if name not in batch.stations]:
            raise InputError(f"--leave-out {unknown[0]!r} is not in the files, which hold {', '.join(batch.stations)}")
        out.mkdir(parents=True, exist_ok=True)
        samples = leave_each_out(batch.records(), names, batch.advance)
    if not any(map(len, samples.values())):
        raise InputError("nothing to compare: no ambiguities were fixed. Give two hours of data or more, with orbits")
    written = write_report(samples, out)
    print(*report_lines(samples), f"Wrote {', '.join(str(out / name) for name in written)}.", sep="\n")
