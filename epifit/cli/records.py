"""The command that turns a hospital's records into daily files."""

from pathlib import Path
from typing import Annotated

import typer

from epifit.cautions import warning_keys
from epifit.cli.options import Json

_GAP = "A longer gap between two wards is a discharge and a readmission. By default 1."
_SET = "Such as columns.ward=Unit for both tables, or stays.columns.patient=MRN for one."


def prepare(
    stays: Annotated[Path, typer.Argument(help="A row for each stay: patient, ward, start, end.", show_default=False)],
    tests: Annotated[Path, typer.Argument(help="A row for each test: patient, date, result.", show_default=False)],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the daily files go.")] = Path("prepared"),
    longest_gap: Annotated[int | None, typer.Option(min=0, metavar="DAYS", help=_GAP)] = None,
    sets: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help=_SET)] = None,
    as_json: Json = False,
) -> None:
    """Turn records of stays and tests into daily files, for the hospital and each ward."""
    from epifit import api
    from epifit.cli import output
    from epifit.job.keys import parse_assignment

    keys = dict(parse_assignment(text, "--set") for text in sets or ())
    prepared = api.prepare(stays, tests, longest_gap=longest_gap, set=keys)
    files = prepared.write(out)
    for line in prepared.account:
        output.say(line)
    output.warn(prepared.warnings)
    if as_json:
        done = {"counts": prepared.counts, "account": prepared.account}
        return output.print_json({"files": files, **warning_keys(prepared.warnings), **done})
    return print(*files, sep="\n")
