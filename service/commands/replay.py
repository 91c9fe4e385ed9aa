"""`ionocast replay`."""

from pathlib import Path
from typing import Annotated

import typer

from service.commands.options import parse_date


def replay(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Observations and navigation: RINEX or RTCM.")],
    speed: Annotated[float, typer.Option(help="A multiple of real time.")] = 1.0,
    port: Annotated[int, typer.Option(min=0, max=65_535, help="0 takes a free one.")] = 2102,
    host: Annotated[str, typer.Option(help="The address to listen on. There is no login.")] = "127.0.0.1",
    date: Annotated[str | None, typer.Option(metavar="YYYY-MM-DD", help="For RTCM that does not date itself.")] = None,
) -> None:
    """Serve recordings as NTRIP mountpoints, one per station."""
    import sys

    from gnss.records import InputError
    from gnss.time import format_gpst
    from ingest.recordings import Recording
    from ingest.replay import ReplayCaster
    from service.running import reachable, run_until_stopped

    if not speed > 0:
        raise InputError(f"--speed is {speed:g}: give a number above zero")
    recording = Recording(files, parse_date(date))

    async def run() -> None:
        caster = ReplayCaster(recording.records(), recording.stations, speed, host=host, port=port, wait_for_clients=1)
        async with caster:
            span = f"{format_gpst(recording.first_gpst_s)} to {format_gpst(recording.last_gpst_s)} GPST"
            print(f"Replaying {span} at {speed:g} times real time, from when the first client connects. Ctrl-C stops.")
            print(*(f"  ntrip://{reachable(host, caster.port)}/{name}" for name in recording.stations), sep="\n")
            sys.stdout.flush()
            try:
                await caster.run()
                print("The recording has ended.")
            finally:
                left_out = [f"Left out {count} records: {why}." for why, count in caster.skipped.items()]
                for note in (*recording.notes, *left_out):
                    print(note, file=sys.stderr)

    run_until_stopped(run())
