"""The command that turns a hospital's records into daily files."""

from pathlib import Path
from typing import Annotated, Any

import typer

from epifit.cautions import warning_keys
from epifit.cli.options import Json


def prepare(
    stays: Annotated[Path, typer.Argument(help="A row for each stay: patient, ward, start, end.", show_default=False)],
    tests: Annotated[Path, typer.Argument(help="A row for each test: patient, date, result.", show_default=False)],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the daily files go.")] = Path("prepared"),
    longest_gap: Annotated[int | None, typer.Option(min=0, metavar="DAYS", help="A longer gap is no transfer.")] = None,
    sets: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Such as columns.ward=Unit.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Turn records of stays and tests into daily files, for the hospital and each ward."""
    from epifit import api
    from epifit.cli import output
    from epifit.job.keys import parse_assignment, set_key

    form: dict[str, Any] = {}
    for text in sets or ():
        set_key(form, *parse_assignment(text, "--set"))
    prepared = api.prepare(stays, tests, longest_gap=longest_gap, **form)
    files = prepared.write(out)
    output.warn(prepared.warnings)
    if as_json:
        return output.print_json({"files": files, **warning_keys(prepared.warnings)})
    return print(*files, sep="\n")
