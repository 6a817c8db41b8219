"""Runs a job from its settings to its result folder."""

import dataclasses
import datetime
import importlib
import math
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import tomli_w

from epifit.catalogue import SECTIONS
from epifit.data.export import parquet_bytes
from epifit.driver.checking import Checked, check_job
from epifit.driver.identity import Identity
from epifit.driver.loading import resolved
from epifit.driver.placement import result_folder
from epifit.driver.progress import Monitor
from epifit.driver.recording import Recorder, versions
from epifit.driver.resuming import Standing, take_over
from epifit.driver.steps import Findings, plan_job, task_method
from epifit.driver.summary import Failures, gather_tables, summarise
from epifit.driver.wording import wording
from epifit.environment import terminate_as_interrupt
from epifit.errors import EpifitError, Stopped
from epifit.job.sections import JobCore
from epifit.kernels.cache import compiling_told_to
from epifit.runtime.connection import available_cores, is_private
from epifit.runtime.executors import InProcess, OnRay
from epifit.runtime.journal import Journal
from epifit.runtime.runner import Runner
from epifit.storage import folder as layout
from epifit.tracking.outbox import Outbox
from epifit.tracking.store import redact
from epifit.tracking.tracker import Tracker

# On few cores, loading MLflow would hold up the actors' start.
_ENOUGH_CORES, _ACTORS_FIRST_SECONDS = 4, 3.0


def run_job(job: JobCore, out: Path | None = None, *, quiet: bool = False) -> Path:
    """Runs or resumes the job, and returns its result folder."""
    began = time.monotonic()
    with compiling_told_to(None) if quiet else nullcontext():
        checked = check_job(job)
    context, identity = checked.context, Identity(checked)
    folder, lender = result_folder(out, identity)
    target = context.problem.target.fingerprint if context.has_problem else None
    with ExitStack() as stack:
        stack.enter_context(terminate_as_interrupt())
        stack.enter_context(_naming_write_errors(folder))
        stack.enter_context(layout.claim(folder))
        monitor = stack.enter_context(Monitor(checked.work, quiet, target))
        stack.enter_context(compiling_told_to(monitor.say))
        standing = take_over(folder, identity, lender, monitor.say)
        monitor.say(f"Result folder: {folder}")
        recorder = Recorder(stack.enter_context(closing(Outbox(folder))), checked)
        if not standing.is_finished:
            recorder.began()
        elif _reworded(checked, folder):
            monitor.say("The labels have changed, so the summary and the report now have the new ones.")
        stack.enter_context(_tracked(folder, job, recorder, monitor))
        if standing.is_finished:
            monitor.say("The job has already finished.")
            return folder
        findings, failures = _compute(checked, folder, standing, recorder, monitor, began)
        recorder.finished(_write_results(checked, folder, findings, failures, time.monotonic() - began))
    return folder


def _compute(
    checked: Checked, folder: Path, standing: Standing, recorder: Recorder, monitor: Monitor, began: float
) -> tuple[Findings, Failures]:
    context, job = checked.context, checked.context.job

    def step_began(name: str) -> None:
        recorder.step, runner.method = name, task_method(context, name)
        monitor.step_began(name)

    def on_report(metrics: dict[str, float]) -> None:
        recorder.progress(metrics)
        if job.run.report and metrics["workers"] and job.run.workers != 0 and loader.ident is None:
            loader.start()

    # The driver mostly waits for its actors, and they would have nothing to do while it loaded this at the end.
    loader = threading.Thread(target=_load_report)
    context.record, monitor.on_report = recorder.child, on_report
    executor = InProcess() if job.run.workers == 0 else OnRay(job.run.address, job.run.workers)
    with closing(Journal(folder / layout.JOURNAL)) as journal, closing(executor):
        if len(journal):
            monitor.say(f"Resuming: {len(journal):,} tasks are already done.")
        deadline = began + (job.run.time_limit or math.inf)
        runner = Runner(executor, journal, job.seed, monitor, deadline, standing.has_format_1_tasks)
        try:
            return runner.complete(plan_job(checked, step_began)), runner.failures
        except Stopped as stop:
            raise Stopped(
                f"{stop} {len(journal):,} tasks are saved in {folder}; run the same command to resume."
            ) from None
        finally:
            if loader.is_alive():
                loader.join()


def _load_report() -> None:
    with suppress(Exception):  # it will come again when the report is drawn
        importlib.import_module("epifit.report.page")


def _write_results(
    checked: Checked, folder: Path, findings: Findings, failures: Failures, seconds: float
) -> dict[str, Any]:
    """The summary is written last, and so marks the folder as finished."""
    context, job = checked.context, checked.context.job
    summary, tables = summarise(checked, findings, failures, seconds), gather_tables(context, findings, failures)
    settings = _storable(resolved(job, checked.steps))
    settings["run"].pop("address", None)
    layout.write_whole(folder / layout.JOB, tomli_w.dumps(settings))
    layout.write_json(folder / layout.VERSIONS, versions())
    for name, table in tables.items():
        layout.write_whole(folder / layout.TABLES / f"{name}.parquet", parquet_bytes(table))
    for _, result in findings:
        for name, content in result.files.items():
            layout.write_whole(folder / name, content)
    if job.run.report:
        _draw(checked, layout.Stored(folder, summary, settings, tables), versions())
    layout.write_json(folder / layout.SUMMARY, summary)
    return summary


def _draw(checked: Checked, stored: layout.Stored, used: dict[str, str]) -> None:
    from epifit.report.page import write_report  # matplotlib is slow to import

    context, workers = checked.context, checked.context.job.run.workers
    cores = available_cores() if workers is None else min(workers, available_cores())
    write_report(stored, SECTIONS, context.problem.spec if context.has_problem else None, used, cores)


def _reworded(checked: Checked, folder: Path) -> bool:
    """Gives a finished folder the model's labels as they now are. One of format 1 stays as it was written."""
    summary = layout.read_json(folder / layout.SUMMARY)
    reworded = summary | layout.plain(wording(checked.context, summary))
    if summary["format"] == 1 or reworded == summary:
        return False
    if (folder / layout.REPORT).exists():
        stored = dataclasses.replace(layout.read_folder(folder), summary=reworded)
        _draw(checked, stored, layout.read_json(folder / layout.VERSIONS))
    layout.write_json(folder / layout.SUMMARY, reworded)
    return True


def _storable(value: Any) -> Any:
    """For TOML. A path becomes text, and so does whatever a model's option was given from Python."""
    if isinstance(value, dict):
        return {str(key): _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    return value if isinstance(value, str | int | float | datetime.date) else str(value)


@contextmanager
def _tracked(folder: Path, job: JobCore, recorder: Recorder, monitor: Monitor) -> Iterator[None]:
    is_crowded = job.run.workers != 0 and is_private(job.run.address) and available_cores() < _ENOUGH_CORES
    tracker = Tracker(folder, monitor.say, _ACTORS_FIRST_SECONDS * is_crowded) if job.run.tracking else None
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
