"""The `epifit` command: its table of commands and its exit statuses."""

import os
import sys
from typing import Annotated

import typer

from epifit.cli import jobs, new, records, rt, services
from epifit.errors import EpifitError, InputError
from epifit.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for starter in (new.new, jobs.demo, jobs.init, records.prepare):
    app.command()(starter)
for command in (jobs.check, jobs.run, jobs.loglik, jobs.simulate, rt.rt):
    app.command()(command)
for service in (services.submit, services.pull, services.sync, services.ui, services.server):
    app.command()(service)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"epifit {__version__}")
        raise typer.Exit


@app.callback()
def epifit(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Fit stochastic epidemic models. Start with your own table, by: epifit new FILE. Or see: epifit demo"""


def main() -> None:
    """Exits with 0 when done, 2 on bad input, 130 when interrupted and 1 on any other failure."""
    try:
        app(prog_name="epifit")
    except (EpifitError, OSError) as error:
        if os.environ.get("EPIFIT_TRACEBACK"):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as stop:
        if stop.code == 130:
            print("Interrupted. A run resumes with the same command.", file=sys.stderr)
        raise
