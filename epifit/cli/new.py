"""The command that starts a job from a table."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from epifit.cli.options import Json

_CHANGE = "The first day of a new rate of transmission: a date or, without dates, 'week 12' or 'day 80'. Repeatable."
_OUT = "The folder for the job and the model; by default, FILE's name with _fit."


def new(
    file: Annotated[Path, typer.Argument(help="A table of counts over time, or a list of cases.", show_default=False)],
    population: Annotated[str | None, typer.Option(metavar="N", help="The people among whom it spread.")] = None,
    latent: Annotated[
        str | None, typer.Option(metavar="DAYS", help="From infection to being infectious: 3, '2 weeks', or 0.")
    ] = None,
    infectious: Annotated[str | None, typer.Option(metavar="DAYS", help="How long a case is infectious.")] = None,
    immune: Annotated[float | None, typer.Option(metavar="SHARE", help="Immune at the start, from 0 to 1.")] = None,
    reported: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The share of cases that are counted, if it is known.")
    ] = None,
    column: Annotated[str | None, typer.Option(metavar="NAME", help="The column of counts.")] = None,
    counts: Annotated[
        str | None, typer.Option(metavar="new|ill", help="New cases in each row's period, or those ill at the time.")
    ] = None,
    change: Annotated[list[str] | None, typer.Option(metavar="DATE", help=_CHANGE)] = None,
    changes: Annotated[int | None, typer.Option(metavar="N", help="Estimate the dates of this many changes.")] = None,
    drift: Annotated[bool, typer.Option("--drift", help="Let transmission drift, and estimate R(t).")] = False,
    stepper: Annotated[str | None, typer.Option(metavar="exact|discrete|ode", help="By default, by size.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help=_OUT)] = None,
    sets: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Such as data.time=Day.")] = None,
    as_json: Json = False,
) -> None:
    """Look at a table, and write a job and a model for it."""
    from epifit.cli import output
    from epifit.job.keys import parse_assignment
    from epifit.starter.new import start

    flags = {
        "population": population,
        "latent": latent,
        "infectious": infectious,
        "immune": immune,
        "reported": reported,
        "drift": drift or None,
    }
    given = flags | {"column": column, "counts": counts, "change": change, "changes": changes, "stepper": stepper}
    keys = dict(parse_assignment(text, "--set") for text in sets or ())
    is_attended = sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty()
    started = start(file, out, given | {"set": keys}, _ask if is_attended else None)
    if as_json:
        output.warn(started.warnings)
        return output.print_json(started.as_json())
    print(started.account, flush=True)
    output.warn(started.warnings)
    return print(f"\n{started.next_step}")


def _ask(question: str) -> str:
    from epifit.errors import InputError

    print(question, end=" ", file=sys.stderr, flush=True)
    if not (answer := sys.stdin.readline()):
        raise InputError("There was no answer, so nothing was written.")
    return answer.strip()
