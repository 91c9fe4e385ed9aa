"""The `ionocast` command."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from gnss.records import InputError
from service.commands import accounts
from service.commands.demo import demo
from service.commands.inspect import inspect
from service.commands.process import process
from service.commands.replay import replay
from service.commands.serve import serve
from service.commands.sources import sources
from service.commands.validate import validate

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"ionocast {version('ionocast')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Real-time ionospheric corrections and TEC grids from a GNSS reference network."""


for _command in (demo, serve, replay, process, validate, inspect, sources):
    app.command()(_command)
app.add_typer(accounts.app, name="accounts")


def main() -> None:
    try:
        app()
    except InputError as error:
        print(f"ionocast: {' '.join(str(error).splitlines())}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        where = "" if error.filename is None else f"{error.filename}: "
        print(f"ionocast: {where}{error.strerror or error}", file=sys.stderr)
        sys.exit(2)
