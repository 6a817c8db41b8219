"""Commands that work on a job on this machine."""

import dataclasses
import shlex
from pathlib import Path
from typing import Annotated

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
    from epifit.cli.early import ray_if_likely
    from epifit.environment import long_lived

    with ray_if_likely(job, sets, out, workers, address):
        with long_lived():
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
