"""Moves a result folder to or from MLflow on request."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from epifit.environment import environment
from epifit.errors import EpifitError, InputError
from epifit.storage.folder import MANIFEST, OUTBOX, SUMMARY, is_claimed
from epifit.tracking.store import client_environment, open_client, redact, tracking_uri


@contextmanager
def _talking(uri: str) -> Iterator[None]:
    try:
        with environment(client_environment()):
            yield
    except EpifitError:
        raise
    except Exception as error:
        is_unknown = getattr(error, "error_code", None) in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE")
        raise (InputError if is_unknown else EpifitError)(redact(f"MLflow at {uri}: {error}")[:600]) from None


def sync(folder: Path) -> tuple[str, int]:
    """Sends what MLflow lacks. Returns the run's id and how many records that took."""
    if not (folder / MANIFEST).exists() or not (folder / OUTBOX).exists():
        raise InputError(f"{folder} is not an epifit result folder.")
    uri, lock = tracking_uri(), FileLock(folder / ".sync.lock", timeout=10)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"A running job is already sending {folder} to MLflow.") from None
    try:
        with _talking(uri):
            from epifit.tracking.sender import Sender

            sender = Sender(folder, uri)
            sender.write_note()
            sender.read()
            while sender.waiting:
                sender.send_some()
            if not is_claimed(folder):
                sender.end_if_abandoned()
            return sender.run_id, sender.sent
    finally:
        lock.release()


def pull(run_id: str, out: Path) -> None:
    """Fetches a job's result folder. `out` appears only once it is whole."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out} is not empty. Choose another --out.")
    uri = tracking_uri()
    out.parent.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(prefix=f".{out.name}.", dir=out.parent))
    try:
        with _talking(uri):
            client = open_client(uri)
            run = client.get_run(run_id)
            if parent := run.data.tags.get("mlflow.parentRunId"):
                raise InputError(f"Run {run_id} is part of the job {parent}; pull that.")
            if run.info.status != "FINISHED":
                raise InputError(
                    f"Run {run_id} is {run.info.status}; a result folder is uploaded when its job finishes."
                )
            (draft / "folder").mkdir()
            client.download_artifacts(run_id, "", str(draft / "folder"))
        if not (draft / "folder" / SUMMARY).exists():
            raise InputError(f"Run {run_id} holds no epifit result folder.")
        if out.exists():
            out.rmdir()
        (draft / "folder").rename(out)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
