"""Chooses where a job's results go, and never somewhere that vanishes with the job."""

import re
from contextlib import suppress
from pathlib import Path

from epifit.driver.identity import Identity
from epifit.driver.resuming import results_hold
from epifit.errors import InputError
from epifit.paths import RESULTS, data_root
from epifit.storage.folder import JOURNAL, MANIFEST, SUMMARY, read_json
from epifit.tracking.store import is_server, tracking_uri

VANISHING = (
    "The results would be written to Ray's temporary copy of the working directory and deleted with it. "
    "Give --out an absolute path on the head node or on shared storage, or set MLFLOW_TRACKING_URI to a "
    "tracking server, from which `epifit pull` fetches them."
)


def _is_temporary(path: Path) -> bool:
    """Inside a working directory that Ray unpacked for a job, and will delete."""
    return "runtime_resources" in path.parts and "working_dir_files" in path.parts


def result_folder(out: Path | None, identity: Identity) -> tuple[Path, Path | None]:
    """The folder and, if it is a new default one, another whose journal has tasks of the same job."""
    job = identity.checked.context.job
    stem = re.sub(r"[^\w\-]+", "_", job.name)[:60]
    path = _lasting(out or RESULTS / f"{stem}-{identity.fingerprint.digest[:8]}", job.run.tracking)
    if out or path.exists() or identity.doubt:
        return path, None
    lenders = []
    for other in sorted(path.parent.glob(f"{stem}-{'[0-9a-f]' * 8}")):
        with suppress(InputError, KeyError):  # not a result folder that this release can read
            stored = read_json(other / MANIFEST)
            if (change := identity.change_from(stored)).different or change.doubt:
                continue
            # Another release may have named this job's folder.
            if not change.effort and (not (other / SUMMARY).exists() or results_hold(other, stored, identity, change)):
                return other, None
            lenders += [other] * (other / JOURNAL).exists()
    return path, max(lenders, key=lambda lender: (lender / JOURNAL).stat().st_size, default=None)


def _lasting(wanted: Path, tracking: bool) -> Path:
    path = wanted.expanduser().resolve()
    if not _is_temporary(path):
        return path
    if not tracking or not is_server(tracking_uri()):
        raise InputError(VANISHING)
    # The journal must outlive the job too, or submitting it again could not resume.
    return data_root() / "results" / path.name
