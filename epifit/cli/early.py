"""Starts Ray on the spare cores while this process imports its libraries and checks the job.

That takes a guess, from a glance at the job. A wrong guess changes no result: the Ray is ended unused.
"""

import tomllib
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from epifit.runtime.private import available_cores, cluster_address, started_early


def ray_if_likely(
    job: Path, sets: list[str] | None, out: Path | None, workers: int | None, address: str | None
) -> AbstractContextManager[None]:
    try:
        run = _run_section(job, sets or [])
        is_finished = out is not None and (out / "summary.json").exists()
    except OSError, ValueError, TypeError, RecursionError:
        return nullcontext()
    cores = run.get("workers", available_cores()) if workers is None else workers
    is_private = not cluster_address(address or run.get("address")) and isinstance(cores, int) and cores > 0
    return started_early(cores) if is_private and not is_finished and available_cores() > 1 else nullcontext()


def _run_section(job: Path, sets: list[str]) -> dict[str, Any]:
    if not job.is_file():  # a pipe can be read only once
        raise FileNotFoundError(job)
    run = dict(tomllib.loads(job.read_text("utf-8-sig")).get("run", {}))
    for text in sets:
        if text.partition("=")[0].strip() in ("run", "run.workers", "run.address"):
            run |= tomllib.loads(text)["run"]
    return run
