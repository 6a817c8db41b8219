"""Which MLflow store is in use, and how to reach it without leaking credentials or hanging."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING
from urllib.parse import unquote

from filelock import FileLock

from epifit.paths import data_root

if TYPE_CHECKING:
    from mlflow import MlflowClient

_USER = re.compile(r"(?<=://)[^/\s:]*:(?!\d+/)[^\s]*@|(?<=://)[^/\s]*@")
_QUERY = re.compile(r"(://[^\s?]*)\?[^\s'\"]*")


def embedded_uri() -> str:
    return f"sqlite:///{(data_root() / 'mlflow.db').as_posix()}"


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or embedded_uri()


def is_remote(uri: str) -> bool:
    return not uri.startswith("sqlite:")


def is_server(uri: str) -> bool:
    return uri.startswith(("http://", "https://"))


def redact(text: str) -> str:
    """The text without the user, password or query of any URI, and without the tracking secrets on their own."""
    text = _QUERY.sub(r"\1", _USER.sub("", text))
    secrets = [os.environ.get(name) for name in ("MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN")]
    if user := _USER.search(tracking_uri()):
        password = user[0][:-1].partition(":")[2]
        secrets += [password, unquote(password)]
    for secret in filter(None, secrets):
        text = re.sub(rf"(?<![\w./]){re.escape(secret)}(?![\w./:])", "***", text)
    return text


def client_environment() -> dict[str, str]:
    """No telemetry, and calls that fail in seconds: MLflow's defaults wait minutes for a server that is down."""
    patience = {"MLFLOW_HTTP_REQUEST_TIMEOUT": "20", "PGCONNECT_TIMEOUT": "10"}
    return {name: os.environ.get(name, value) for name, value in patience.items()} | {
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "DO_NOT_TRACK": "true",
        "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
        "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
        "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
        "MLFLOW_LOGGING_LEVEL": "ERROR",
    }


@contextmanager
def _creation_lock(uri: str) -> Iterator[None]:
    if is_remote(uri):
        yield
        return
    data_root().mkdir(parents=True, exist_ok=True)
    with FileLock(data_root() / "mlflow.lock"):
        yield


def open_client(uri: str) -> MlflowClient:
    """Call under `client_environment`. The lock keeps two jobs from both creating the embedded store's tables."""
    from mlflow import MlflowClient

    with _creation_lock(uri):
        return MlflowClient(uri)


def artifact_location(uri: str) -> str | None:
    """A server places artifacts itself; a bare database would put them under the current directory."""
    return None if is_server(uri) else (data_root() / "artifacts").as_uri()
