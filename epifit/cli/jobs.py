"""Commands that work on a job or a table on this machine."""

import dataclasses
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from epifit.cautions import warning_keys
from epifit.cli.options import Address, Data, JobFile, Json, Out, Params, Seed, Sets, Workers, load_job


def demo(out: Out = None, seed: Seed = None, workers: Workers = None, as_json: Json = False) -> None:
    """Fit a simulated hospital outbreak, through Ray and MLflow, and write a report."""
    from epifit.driver.examples import example_path

    run(example_path("demo"), out=out, seed=seed, workers=workers, as_json=as_json)


def init(
    name: Annotated[str | None, typer.Argument(help="The example to copy.")] = None,
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Where to; by default, a folder of its name.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List the examples, or copy one with its data as a start."""
    from epifit.cli import output
    from epifit.driver.examples import copy_example, examples

    if name is None:
        return output.print_json(examples()) if as_json else output.print_rows(examples().items())
    job = copy_example(name, folder or Path(name.removesuffix(".toml")))
    return output.print_json({"job": job}) if as_json else print(f"Next: epifit run {shlex.quote(str(job))}")


def check(
    job: JobFile, data: Data = None, param: Params = None, sets: Sets = None, seed: Seed = None, as_json: Json = False
) -> None:
    """Validate a job and its data; show what was read, the plan and its cost."""
    from epifit.cli import output
    from epifit.driver.quick import describe

    about = describe(load_job(job, data, param, sets, {"seed": seed}))
    (output.print_json if as_json else output.print_check)(about)


def run(
    job: JobFile,
    data: Data = None,
    param: Params = None,
    sets: Sets = None,
    out: Out = None,
    seed: Seed = None,
    workers: Workers = None,
    address: Address = None,
    as_json: Json = False,
) -> None:
    """Run a job's studies. Run again with the same --out, it resumes."""
    from epifit.cli import output
    from epifit.driver.run import run_job
    from epifit.storage.folder import SUMMARY, read_json

    loaded = load_job(job, data, param, sets, {"seed": seed, "run.workers": workers, "run.address": address})
    for name in (text.partition("=")[0].strip() for text in param or ()):
        if name in loaded.estimate:
            output.say(f"Note: {name} is still estimated. To fix it, add --set estimate.{name}=false")
    folder = run_job(loaded, out)
    output.print_summary(read_json(folder / SUMMARY), folder, as_json)


def loglik(
    job: JobFile,
    particles: Annotated[int | None, typer.Option(metavar="N", help="Particles in each filter.")] = None,
    replicates: Annotated[int | None, typer.Option(metavar="R", help="Independent filters.")] = None,
    se: Annotated[float | None, typer.Option(help="Add work until the standard error is this small.")] = None,
    data: Data = None,
    param: Params = None,
    sets: Sets = None,
    seed: Seed = None,
    workers: Workers = None,
    address: Address = None,
    as_json: Json = False,
) -> None:
    """The log-likelihood at the job's parameter values."""
    from epifit.cli import output
    from epifit.driver import quick
    from epifit.report.display import Display

    keys = {"loglik.particles": particles, "loglik.replicates": replicates, "loglik.se": se, "seed": seed}
    found = quick.loglik(
        load_job(job, data, param, sets, keys | {"run.workers": workers, "run.address": address}), quiet=False
    )
    output.warn(found.warnings)
    if as_json:
        return output.print_json(dataclasses.asdict(found) | warning_keys(found.warnings))
    return print(Display(output.plain({"loglik": found.loglik, "loglik_se": found.se})).likelihood())


def simulate(
    job: JobFile,
    out: Annotated[
        Path | None, typer.Option(help="A .csv file, or a folder for simulated.csv; by default, print.")
    ] = None,
    states: Annotated[bool, typer.Option("--states", help="Add the hidden states as columns.")] = False,
    at_least: Annotated[list[str] | None, typer.Option(metavar="NAME=TOTAL", help="Skip smaller outbreaks.")] = None,
    data: Data = None,
    param: Params = None,
    sets: Sets = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Simulate data at the job's parameter values, in the format that the fit reads."""
    from epifit.cli import output
    from epifit.data.export import csv_text
    from epifit.driver.quick import simulated_table
    from epifit.errors import InputError
    from epifit.job.keys import parse_assignment
    from epifit.storage.folder import write_whole

    loaded = load_job(job, data, param, sets, {"seed": seed})
    totals = dict(parse_assignment(text, "--at-least") for text in at_least or ())
    if not all(isinstance(total, int | float) for total in totals.values()):
        raise InputError("--at-least takes NAME=NUMBER.")
    table = simulated_table(loaded, lambda warning: output.warn([warning]), states=states, at_least=totals)
    if out is not None:
        path = out if out.suffix.lower() == ".csv" else out / "simulated.csv"
        if path.resolve() == loaded.data.file:
            raise InputError(f"{path} is the job's data, and is not overwritten. Choose another --out.")
        write_whole(path, csv_text(table))
        output.say(f"Simulated data: {path}")
    if as_json:
        output.print_json(table.to_dict("records"))
    elif out is None:
        print(csv_text(table), end="")


def rt(
    file: Annotated[Path, typer.Argument(help="A table of daily counts.", show_default=False)],
    column: Annotated[str, typer.Option(metavar="NAME", help="The column of counts.")],
    si_mean: Annotated[float, typer.Option(metavar="M", help="The serial interval's mean, in days.")],
    si_sd: Annotated[float, typer.Option(metavar="S", help="Its standard deviation.")],
    window: Annotated[int, typer.Option(help="Days over which R is constant.")] = 7,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="The first day to use.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last.")] = None,
    sets: Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Such as data.time=Day.")] = None,
    as_json: Json = False,
) -> None:
    """R(t) from daily counts (Cori et al. 2013)."""
    from epifit.cli import output
    from epifit.data.export import csv_text
    from epifit.job.keys import parse_assignment, set_key
    from epifit.settings import validated
    from epifit.studies.rt import Rt, rt_table

    data = {"file": file, "start": start, "end": end}
    given = {"column": column, "si_mean": si_mean, "si_sd": si_sd, "window": window, "data": data}
    for text in sets or ():
        set_key(given, *parse_assignment(text, "--set"))
    settings = validated(Rt, given, "rt")
    assert settings.data is not None
    table = rt_table(settings.data, settings)
    return output.print_json(table.to_dict("records")) if as_json else print(csv_text(table), end="")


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
