"""`ionocast replay`."""

from pathlib import Path
from typing import Annotated

import typer

from service.commands.options import Date, parse_date


def replay(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Observations and navigation: RINEX or RTCM.")],
    speed: Annotated[float, typer.Option(help="A multiple of real time.")] = 1.0,
    port: Annotated[int, typer.Option(min=0, max=65_535, help="0 takes a free one.")] = 2102,
    host: Annotated[str, typer.Option(help="The address to listen on. There is no login.")] = "127.0.0.1",
    date: Date = None,
) -> None:
    """Serve recordings as NTRIP mountpoints, one per station."""
    import sys

    from formats.files import Kind
    from gnss.records import InputError
    from gnss.time import format_gpst
    from ingest.recordings import Recording
    from ingest.replay import ReplayCaster
    from service.running import reachable, run_until_stopped

    if not speed > 0:
        raise InputError(f"--speed is {speed:g}: give a number above zero")
    recording = Recording(files, parse_date(date))
    for source, kind in recording.kinds.items():
        if kind in (Kind.SP3, Kind.ANTEX, Kind.BIAS_SINEX, Kind.DCB):
            print(f"RTCM does not carry {source}: name it under files in the configuration.", file=sys.stderr)
    for note in recording.notes:
        print(note, file=sys.stderr)
    told = len(recording.notes)

    async def run() -> None:
        caster = ReplayCaster(recording.records(), recording.stations, speed, host=host, port=port, wait_for_clients=1)
        async with caster:
            span = f"{format_gpst(recording.first_gpst_s)} to about {format_gpst(round(recording.last_gpst_s))} GPST"
            print(f"Replaying {span} at {speed:g} times real time, from when the first client connects. Ctrl-C stops.")
            print(*(f"  ntrip://{reachable(host, caster.port)}/{name}" for name in recording.stations), sep="\n")
            sys.stdout.flush()
            try:
                await caster.run()
                print("The recording has ended.")
            finally:
                left_out = [f"Left out of the streams: {why} ({count})." for why, count in caster.skipped.items()]
                for note in (*recording.notes[told:], *left_out):
                    print(note, file=sys.stderr)

    run_until_stopped(run())
