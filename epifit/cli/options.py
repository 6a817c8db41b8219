"""The options that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from epifit.job.sections import JobCore

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file (TOML).", show_default=False)]
Data = Annotated[Path | None, typer.Option("--data", metavar="FILE", help="Replaces the job's data.")]
Params = Annotated[list[str] | None, typer.Option("--param", metavar="NAME=VALUE", help="Sets a model parameter.")]
Sets = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Sets any dotted job key.")]
Out = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The result folder.")]
Seed = Annotated[int | None, typer.Option("--seed", metavar="N", help="Replaces the job's seed.")]
Workers = Annotated[int | None, typer.Option("--workers", metavar="N", help="At most this many actors; 0 for no Ray.")]
Address = Annotated[str | None, typer.Option("--address", metavar="ADDR", help="A running Ray cluster, or 'auto'.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON value and nothing else.")]


def load_job(
    path: Path, data: Path | None, params: list[str] | None, sets: list[str] | None, keys: dict[str, Any]
) -> JobCore:
    """`keys` holds the job keys that have a flag of their own; None means that the flag was not given."""
    from epifit.driver.loading import read_job
    from epifit.job.keys import parse_assignment

    changes = dict(parse_assignment(text, "--set") for text in sets or ())
    changes |= {f"parameters.{name}": value for name, value in (parse_assignment(t, "--param") for t in params or ())}
    keys = keys | {"data.file": data and data.absolute()}
    return read_job(path, changes | {key: value for key, value in keys.items() if value is not None})
