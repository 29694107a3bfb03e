"""The `cpm-harness` command: registers the subcommands and turns errors into exit codes."""

import importlib
import importlib.util
import os
import sys
from typing import Annotated

import typer

from harness import __version__
from harness.errors import BenchFault, InputError

# Each is a function of the same name in a module of the same name.
COMMANDS = (
    "run",
    "generate",
    "transmit",
    "capture",
    "replay",
    "simulate",
    "paper",
    "sequences",
    "doctor",
    "virtual_pluto",
    "campaign",
    "report",
    "compare",
    "export",
)

app = typer.Typer(
    help="Test software-defined radios with Golay-pair CPM bursts.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"cpm-harness {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


for _name in COMMANDS:
    if importlib.util.find_spec(f"harness.cli.{_name}"):
        _command = getattr(importlib.import_module(f"harness.cli.{_name}"), _name)
        if isinstance(_command, typer.Typer):
            app.add_typer(_command, name=_name)
        else:
            app.command(_name.replace("_", "-"))(_command)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle BLAS threads spin on every core
    try:
        app(prog_name="cpm-harness")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except BenchFault as fault:
        print(f"Fault: {fault}", file=sys.stderr)
        sys.exit(3)
