"""Runs a job from its settings to its result folder."""

import json
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from epifit.catalogue import MODELS, SECTIONS
from epifit.data.export import parquet_bytes
from epifit.driver.loading import identity, resolved, steps_of
from epifit.driver.placement import folder_name, result_folder
from epifit.driver.progress import Monitor
from epifit.driver.recording import Recorder, model_name, versions
from epifit.driver.steps import check_job, plan_job
from epifit.environment import terminate_as_interrupt
from epifit.errors import EpifitError, Stopped
from epifit.job.context import Context
from epifit.job.sections import JobCore
from epifit.job.study import Outcome
from epifit.runtime.executors import InProcess, OnRay
from epifit.runtime.journal import Journal
from epifit.runtime.runner import Runner
from epifit.runtime.tasks import Failure, Task
from epifit.settings import map_files
from epifit.storage import folder as layout
from epifit.tracking.outbox import Outbox
from epifit.tracking.store import redact
from epifit.tracking.tracker import Tracker


def run_job(job: JobCore, out: Path | None = None, *, quiet: bool = False) -> Path:
    """Runs or resumes the job, and returns its result folder."""
    began = time.monotonic()
    context = Context(job, MODELS)
    work = check_job(context)
    settings = identity(job) | context.contents()
    folder = result_folder(out, folder_name(job.name, settings), job.run.tracking)
    digest = context.problem.target.digest if context.has_problem else None
    with ExitStack() as stack:
        stack.enter_context(terminate_as_interrupt())
        stack.enter_context(_naming_write_errors(folder))
        stack.enter_context(layout.claim(folder, settings))
        monitor = stack.enter_context(Monitor(work, quiet, digest))
        monitor.say(f"Result folder: {folder}")
        outbox = stack.enter_context(closing(Outbox(folder)))
        is_finished = (folder / layout.SUMMARY).exists() and outbox.status == "FINISHED"
        recorder = Recorder(outbox, context)
        if not is_finished:
            recorder.began()
        stack.enter_context(_tracked(folder, job, recorder, monitor))
        if is_finished:
            monitor.say("The job has already finished.")
            return folder
        outcome, failures = _compute(context, folder, recorder, monitor, began)
        recorder.finished(_write_results(context, folder, outcome, failures, time.monotonic() - began))
    return folder


def _compute(
    context: Context, folder: Path, recorder: Recorder, monitor: Monitor, began: float
) -> tuple[Outcome, list[tuple[Task, Failure]]]:
    run = context.job.run

    def step_began(name: str) -> None:
        recorder.step = name
        monitor.step_began(name)

    context.record, monitor.on_report = recorder.child, recorder.progress
    executor = InProcess() if run.workers == 0 else OnRay(run.address, run.workers)
    with closing(Journal(folder / layout.JOURNAL)) as journal, closing(executor):
        if len(journal):
            monitor.say(f"Resuming: {len(journal):,} tasks are already done.")
        runner = Runner(executor, journal, context.job.seed, monitor, began + (run.time_limit or math.inf))
        try:
            return runner.complete(plan_job(context, step_began)), runner.failures
        except Stopped as stop:
            raise Stopped(
                f"{stop} {len(journal):,} tasks are saved in {folder}; run the same command to resume."
            ) from None


def _write_results(
    context: Context, folder: Path, outcome: Outcome, failures: list[tuple[Task, Failure]], seconds: float
) -> dict[str, Any]:
    """The summary is written last, and so marks the folder as finished."""
    job, tables, warnings = context.job, dict(outcome.tables), list(outcome.warnings)
    if failures:
        rows = ((task.key, failure.cause, json.dumps(layout.plain(task.described()))) for task, failure in failures)
        tables["failures"] = pd.DataFrame(rows, columns=["task", "cause", "parameters"])
        warnings.insert(
            0,
            f"{len(failures):,} tasks failed and are left out; see the table 'failures'. First: {failures[0][1].cause}",
        )
    summary = {"format": layout.FORMAT, "name": job.name, "study": "+".join(job.study), "steps": steps_of(job)}
    summary |= {"model": model_name(context), "seed": job.seed, "seconds": round(seconds, 2), "estimates": {}}
    summary = layout.plain(summary | outcome.summary | {"failed_tasks": len(failures), "warnings": warnings})
    if job.model.declared is not None or job.data.frame is not None:
        summary["from_python"] = True
    settings = map_files(resolved(job), str)
    settings["run"].pop("address", None)
    layout.write_whole(folder / layout.JOB, tomli_w.dumps(settings))
    layout.write_json(folder / layout.VERSIONS, versions())
    for name, table in tables.items():
        layout.write_whole(folder / layout.TABLES / f"{name}.parquet", parquet_bytes(table))
    for name, content in outcome.files.items():
        layout.write_whole(folder / name, content)
    if job.run.report:
        from epifit.report.page import write_report  # matplotlib is slow to import

        spec = context.problem.spec if context.has_problem else None
        write_report(layout.Stored(folder, summary, settings, tables), SECTIONS, spec, versions())
    layout.write_json(folder / layout.SUMMARY, summary)
    return summary


@contextmanager
def _tracked(folder: Path, job: JobCore, recorder: Recorder, monitor: Monitor) -> Iterator[None]:
    tracker = Tracker(folder, monitor.say) if job.run.tracking else None
    stopping = True
    try:
        yield
        stopping = False
    except BaseException as error:
        with suppress(OSError):
            status = "KILLED" if isinstance(error, KeyboardInterrupt | SystemExit | Stopped) else "FAILED"
            recorder.stopped(status, redact(str(error)) or "interrupted")
        raise
    finally:
        if tracker:
            tracker.close(job.run.tracking_wait, stopping)


@contextmanager
def _naming_write_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"{error.strerror or error} ({error.filename or folder})"
        raise EpifitError(
            f"Cannot write: {cause}. Finished work is safe; mend this and run the same command to resume."
        ) from None
