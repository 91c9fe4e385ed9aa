"""The `ionocast` command."""

import sys
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import Annotated

import typer

from gnss.records import InputError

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


for _name in ("demo", "serve", "replay", "process", "validate", "inspect", "sources"):
    if find_spec(f"service.commands.{_name}"):
        app.command(_name)(getattr(import_module(f"service.commands.{_name}"), _name))
if find_spec("service.commands.accounts"):
    app.add_typer(import_module("service.commands.accounts").app, name="accounts")


def main() -> None:
    try:
        app()
    except InputError as error:
        print(f"ionocast: {' '.join(str(error).splitlines())}", file=sys.stderr)
        sys.exit(2)
