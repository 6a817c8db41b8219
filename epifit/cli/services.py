"""Commands that talk to a cluster or to MLflow."""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from epifit.cli.options import Data, JobFile, Json, Out, Params, Seed, Sets, Workers, load_job


def submit(
    job: JobFile,
    address: Annotated[
        str, typer.Option(metavar="URL", help="The cluster's job server, such as http://127.0.0.1:8265.")
    ],
    out: Annotated[str | None, typer.Option(metavar="DIR", help="The result folder, on the head node.")] = None,
    detach: Annotated[bool, typer.Option("--detach", help="Return once the job has begun.")] = False,
    data: Data = None,
    param: Params = None,
    sets: Sets = None,
    seed: Seed = None,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Send a job, its files and epifit itself to a Ray cluster."""
    from epifit.cli import output
    from epifit.driver import submit as submitting

    loaded = load_job(job, data, param, sets, {"seed": seed, "run.workers": workers})
    submitted = submitting.submit(loaded, address, out, detach=detach, say=output.say)
    if as_json:
        return output.print_json(dataclasses.asdict(submitted))
    rows = {"Ray job": submitted.ray_job_id, "MLflow run": submitted.mlflow_run_id, "On the head": submitted.folder}
    return output.print_rows((label, value) for label, value in rows.items() if value)


def pull(
    run_id: Annotated[str, typer.Argument(help="The job's MLflow run.")], out: Out = None, as_json: Json = False
) -> None:
    """Fetch a run's result folder from MLflow."""
    from epifit.cli import output
    from epifit.paths import RESULTS
    from epifit.storage.folder import SUMMARY, read_json
    from epifit.tracking import transfer

    folder = out or RESULTS / Path(run_id).name
    transfer.pull(run_id, folder)
    output.print_summary(read_json(folder / SUMMARY), folder, as_json)


def sync(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")], as_json: Json = False
) -> None:
    """Send MLflow whatever it lacks of a result folder."""
    from epifit.cli import output
    from epifit.tracking import transfer

    run_id, sent = transfer.sync(folder)
    return (
        output.print_json({"mlflow_run_id": run_id, "sent": sent})
        if as_json
        else print(f"MLflow run {run_id}: sent {sent} records.")
    )


def ui(port: Annotated[int, typer.Option(min=1, max=65535)] = 5000) -> None:
    """Open MLflow's dashboard on the store in use."""
    from epifit.cli import output
    from epifit.tracking.server import serve_dashboard

    serve_dashboard(port, output.say)


def server(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Holds the artifacts and, by default, the database.")],
    host: str = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535)] = 5000,
    allowed_hosts: Annotated[str | None, typer.Option(help="The names that clients use, separated by commas.")] = None,
) -> None:
    """Start a team's MLflow server. EPIFIT_DATABASE_URI selects PostgreSQL."""
    from epifit.cli import output
    from epifit.tracking.server import serve_team

    serve_team(folder, host, port, allowed_hosts, output.say)
