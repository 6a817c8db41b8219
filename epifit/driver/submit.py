"""Sends a job to a Ray cluster's job server, with its files and this copy of epifit."""

import json
import re
import shlex
import shutil
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from epifit.driver.checking import check_job
from epifit.driver.loading import is_from_python, resolved
from epifit.driver.placement import VANISHING
from epifit.driver.recording import versions
from epifit.environment import environment
from epifit.errors import EpifitError, InputError
from epifit.job.sections import JobCore
from epifit.paths import PACKAGE
from epifit.settings import map_files
from epifit.storage.folder import MANIFEST, POPULATION, POSTERIOR_TABLES, SUMMARY, TABLES, write_whole
from epifit.tracking.store import is_server, redact, tracking_uri

_UPLOAD_BYTES = 100 * 2**20
_BESIDE_A_SUMMARY = (MANIFEST, POPULATION, *(f"{TABLES}/{name}.parquet" for name in POSTERIOR_TABLES))
_POLL_SECONDS = 1.0
_DETACH_SECONDS = 90.0
_OUTAGE_SECONDS = 120.0
# The nodes' own epifit would be found after this copy, so their version does not matter; their libraries do.
_ENTRY = ["python", "-m", "epifit.cli.node"]


@dataclass
class Submitted:
    ray_job_id: str
    status: str = "PENDING"
    mlflow_run_id: str | None = None
    folder: str | None = None


def stage(job: JobCore, steps: list[str], folder: Path) -> None:
    """Writes the working directory: `job.toml`, the files that it names, and the package."""
    if is_from_python(job):
        raise InputError("Only a job whose model and data are in files can be submitted.")
    copies: dict[Path, str] = {}

    def copy(path: Path) -> str:
        if path not in copies:
            copies[path] = f"inputs/{len(copies)}/{path.name}"
            (folder / copies[path]).parent.mkdir(parents=True)
            shutil.copyfile(path, folder / copies[path])
            for name in _BESIDE_A_SUMMARY if path.name == SUMMARY else ():
                if (source := path.parent / name).exists():
                    write_whole((folder / copies[path]).parent / name, source.read_bytes())
        return copies[path]

    settings = map_files(resolved(job, steps), copy)
    settings["run"].pop("address", None)
    if (size := sum(path.stat().st_size for path in copies)) > _UPLOAD_BYTES:
        raise InputError(f"The job's files have {size >> 20} MiB; Ray ships at most {_UPLOAD_BYTES >> 20} MiB.")
    (folder / "job.toml").write_text(tomli_w.dumps(settings), "utf-8")
    (folder / "versions.json").write_text(json.dumps(versions()))
    shutil.copytree(PACKAGE, folder / "epifit", ignore=shutil.ignore_patterns("__pycache__", "jobs"))


def submit(
    job: JobCore, address: str, out: str | None = None, *, detach: bool = False, say: Callable[[str], None] = print
) -> Submitted:
    """Returns when the job ends or, if detached, once its MLflow run exists."""
    if not address.startswith(("http://", "https://")):
        raise InputError(
            f"--address must be the job server's URL, such as http://127.0.0.1:8265, not {redact(address)}."
        )
    uri = tracking_uri()
    tracked = job.run.tracking and is_server(uri)
    if not tracked and not (out or "").startswith("/"):
        raise InputError(VANISHING)
    steps = check_job(job).steps
    # Ray shows a job's environment in its dashboard and logs, so credentials stay here.
    variables = {"MLFLOW_TRACKING_URI": redact(uri)} if tracked else {}
    if tracked and redact(uri) != uri:
        say("The tracking URI's credentials are not sent. The head node needs MLFLOW_TRACKING_USERNAME and _PASSWORD.")
    command = shlex.join([*_ENTRY, "run", "job.toml", *(["--out", out] if out else [])])
    # RAY_ADDRESS would take the place of the address given.
    with (
        tempfile.TemporaryDirectory() as scratch,
        environment({"RAY_ADDRESS": address, "RAY_API_SERVER_ADDRESS": address}),
    ):
        stage(job, steps, Path(scratch))
        import ray.job_submission

        try:
            client = ray.job_submission.JobSubmissionClient(address)
            # By default `ray job stop` kills after 3 s, too soon for a busy node to close the MLflow run.
            runtime = {"working_dir": scratch, "env_vars": variables | {"RAY_JOB_STOP_WAIT_TIME_S": "30"}}
            submitted = Submitted(client.submit_job(entrypoint=command, runtime_env=runtime))
        except (OSError, RuntimeError, ray.exceptions.RayError) as error:
            raise EpifitError(redact(f"Cannot submit to {address}: {error}")) from None
    say(f"Ray job: {submitted.ray_job_id}")
    try:
        _follow(client, submitted, detach, tracked, say)
    except KeyboardInterrupt:
        say(f"The job goes on. Stop it with: ray job stop --address {redact(address)} {submitted.ray_job_id}")
        raise
    return submitted


def _follow(client: Any, submitted: Submitted, detach: bool, tracked: bool, say: Callable[[str], None]) -> None:
    shown, began = 0, time.monotonic()
    heard = began
    while True:
        try:
            info = client.get_job_info(submitted.ray_job_id)
            log = client.get_job_logs(submitted.ray_job_id)
            heard = time.monotonic()
        except (OSError, RuntimeError) as error:
            if time.monotonic() - heard > _OUTAGE_SECONDS:
                raise EpifitError(redact(f"Lost touch with Ray job {submitted.ray_job_id}: {error}")) from None
            time.sleep(_POLL_SECONDS)
            continue
        submitted.status = info.status.value
        whole_lines = log[shown : log.rfind("\n") + 1]
        shown += len(whole_lines)
        for line in whole_lines.splitlines():
            if found := re.fullmatch(r"MLflow run: (\w+)", line):
                submitted.mlflow_run_id = found[1]
            elif found := re.fullmatch(r"Result folder: (.+)", line):
                submitted.folder = found[1]
            say(line)
        if info.status.is_terminal():
            if submitted.status != "SUCCEEDED":
                kind = InputError if info.driver_exit_code == 2 else EpifitError
                reason = "" if shown else f" {info.message}"
                raise kind(
                    f"Ray job {submitted.ray_job_id} ended as {submitted.status}.{reason} Submit it again to resume."
                )
            return
        has_begun = submitted.mlflow_run_id if tracked else submitted.folder
        if detach and (has_begun or time.monotonic() - began > _DETACH_SECONDS):
            return
        time.sleep(_POLL_SECONDS)
