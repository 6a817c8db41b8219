"""Chooses where a job's results go, and never somewhere that vanishes with the job."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epifit.errors import InputError
from epifit.paths import RESULTS, data_root
from epifit.storage.folder import plain
from epifit.tracking.store import is_server, tracking_uri

VANISHING = (
    "The results would be written to Ray's temporary copy of the working directory and deleted with it. "
    "Give --out an absolute path on the head node or on shared storage, or set MLFLOW_TRACKING_URI to a "
    "tracking server, from which `epifit pull` fetches them."
)


def folder_name(job_name: str, identity: Mapping[str, Any]) -> str:
    """The same job gets the same name, and so resumes; a changed one gets a new name."""
    digest = hashlib.sha256(json.dumps(plain(identity), sort_keys=True).encode()).hexdigest()
    stem = re.sub(r"[^\w\-]+", "_", job_name)[:60]
    return f"{stem}-{digest[:8]}"


def _is_temporary(path: Path) -> bool:
    """Inside a working directory that Ray unpacked for a job, and will delete."""
    return "runtime_resources" in path.parts and "working_dir_files" in path.parts


def result_folder(out: Path | None, name: str, tracking: bool) -> Path:
    path = (out or RESULTS / name).expanduser().resolve()
    if not _is_temporary(path):
        return path
    if not tracking or not is_server(tracking_uri()):
        raise InputError(VANISHING)
    # The journal must outlive the job too, or submitting it again could not resume.
    return data_root() / "results" / (out.name if out and out.name else name)
