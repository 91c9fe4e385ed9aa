"""`ionocast serve`."""

from pathlib import Path
from typing import Annotated

import typer


def serve(config: Annotated[Path, typer.Argument(metavar="CONFIG.toml", help="The configuration.")]) -> None:
    """Run the service: station streams in; corrections over NTRIP, HTTP and WebSocket out."""
    import asyncio

    from service.config import ACCOUNTS_FILE, load_config
    from service.roles import running_service
    from service.running import reachable, run_until_stopped

    settings = load_config(config)
    here, used = Path(ACCOUNTS_FILE).resolve(), settings.caster.accounts_file
    is_unused = here.is_file() and used is not None and here != used.resolve()
    unused = [f"{here} is NOT used: to use it, set accounts_file under [caster]."] * is_unused

    async def run() -> None:
        async with running_service(settings) as service:
            kind = "simulated station" if settings.simulated else "station"
            lines = [
                f"Serving {len(settings.stations)} {kind}{'s' * (len(settings.stations) != 1)}. Ctrl-C stops.",
                f"  Status         {service.url}/v1/status",
                f"  API reference  {service.url}/docs",
            ]
            if service.caster_port is not None:
                lines.append(f"  NTRIP caster   {reachable(settings.caster.host, service.caster_port)}")
                lines += service.access + unused
            print(*lines, sep="\n", flush=True)
            await asyncio.Event().wait()

    run_until_stopped(run())
