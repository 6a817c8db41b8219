"""The command for R(t)."""

from pathlib import Path
from typing import Annotated

import typer

from epifit.cli.options import Json


def rt(
    file: Annotated[Path, typer.Argument(help="A table of counts by day, week or other period.", show_default=False)],
    column: Annotated[
        str, typer.Option(metavar="NAME", help="The column of new cases. With --imported, of the local ones alone.")
    ],
    imported: Annotated[
        str | None, typer.Option(metavar="NAME", help="A column of imported cases, which --column must not include.")
    ] = None,
    si_mean: Annotated[float | None, typer.Option(metavar="M", help="The serial interval's mean, in days.")] = None,
    si_sd: Annotated[float | None, typer.Option(metavar="S", help="Its standard deviation.")] = None,
    si_table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="In place of those two, a table of day and probability.")
    ] = None,
    window: Annotated[int, typer.Option(help="Days over which R is constant, rounded up to whole rows.")] = 7,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="The first day to use.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last.")] = None,
    sets: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Such as data.time=Day.")] = None,
    as_json: Json = False,
) -> None:
    """R(t) from daily counts (Cori et al. 2013), or from weekly or other totals (Nash et al. 2023)."""
    from epifit.cli import output
    from epifit.data.export import csv_text
    from epifit.job.keys import parse_assignment, set_key
    from epifit.settings import validated
    from epifit.studies.rt import Rt, rt_table

    data = {"file": file, "start": start, "end": end}
    serial = {"si_mean": si_mean, "si_sd": si_sd} | ({"si_table": {"file": si_table}} if si_table else {})
    given = {"column": column, "imported": imported, "window": window, "data": data, **serial}
    for text in sets or ():
        set_key(given, *parse_assignment(text, "--set"))
    settings = validated(Rt, given, "rt")
    assert settings.data is not None
    table = rt_table(settings.data, settings, lambda caution: output.warn([caution]))
    return output.print_json(table.to_dict("records")) if as_json else print(csv_text(table), end="")
