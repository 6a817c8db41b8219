"""Connects to a Ray cluster, or starts a private one that talks only to this machine."""

import logging
import os
import secrets
import signal
import site
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

from epifit.environment import environment
from epifit.errors import EpifitError
from epifit.paths import cache_root, data_root, python_path
from epifit.runtime import janitor

_OBJECT_STORE_BYTES = 256 * 2**20


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cluster_address(address: str | None) -> str | None:
    """The cluster to use, if any. `ray job submit` names its cluster in RAY_ADDRESS."""
    address = address or os.environ.get("RAY_ADDRESS") or None
    return None if address == "local" else address


def is_connected() -> bool:
    return (
        "ray" in sys.modules and hasattr(sys.modules["ray"], "is_initialized") and sys.modules["ray"].is_initialized()
    )


def private_environment(home: Path) -> dict[str, str]:
    """What keeps Ray on loopback and silent. Without the bootstrap file, it asks cloud metadata addresses."""
    home.mkdir(parents=True, exist_ok=True)
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    if not (token := home / ".ray" / "auth_token").exists():
        token.parent.mkdir(mode=0o700, exist_ok=True)
        token.touch(0o600)
        token.write_text(secrets.token_hex(32))
    return {
        "EPIFIT_CACHE_DIR": str(cache_root()),
        "EPIFIT_DATA_DIR": str(data_root()),
        "PYTHONUSERBASE": site.getuserbase(),
        "HOME": str(home),
        "USERPROFILE": str(home),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    }


@contextmanager
def connected(address: str | None = None, workers: int | None = None) -> Iterator[None]:
    """Ray for the duration. A connection that the caller already has is used and left open."""
    if is_connected():
        yield
        return
    on_terminate = signal.getsignal(signal.SIGTERM)
    address = cluster_address(address)
    with _joined(address) if address else _private(workers or available_cores()):
        if on_terminate is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)  # Ray has put its own handler there
        yield


@contextmanager
def _joined(address: str) -> Iterator[None]:
    with environment({"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0"}):
        import ray

        try:
            ray.init(address, log_to_driver=False, logging_level=logging.ERROR)
        except (ConnectionError, ValueError, ray.exceptions.RayError) as error:
            raise EpifitError(f"Cannot join the Ray cluster at {address}: {error}") from None
    try:
        yield
    finally:
        ray.shutdown()


@contextmanager
def _private(cores: int) -> Iterator[None]:
    # Ray's socket paths must stay under about 100 characters, which a long TMPDIR would break.
    scratch = Path(
        tempfile.mkdtemp(
            prefix="epifit-", dir="/tmp" if len(tempfile.gettempdir()) > 20 and os.name == "posix" else None
        )
    )
    settings = private_environment(scratch / "home") | {"PYTHONPATH": python_path(), "RAY_TMPDIR": str(scratch)}
    others = set(psutil.Process().children())
    with ExitStack() as stack:
        try:
            with environment(settings):
                _start(cores)
        finally:
            started = [str(process.pid) for process in set(psutil.Process().children()) - others]
            command = [sys.executable, "-P", janitor.__file__, str(scratch), *started]
            stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True))
            stack.callback(_shut_down)
        yield


def _start(cores: int) -> None:
    import ray
    from ray._private import ray_constants

    # Both were read at import, which the caller may have done before the variables were set.
    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
    ray.init(
        "local",
        num_cpus=cores,
        num_gpus=0,
        include_dashboard=False,
        object_store_memory=_OBJECT_STORE_BYTES,
        log_to_driver=False,
        logging_level=logging.ERROR,
    )


def _shut_down() -> None:
    if is_connected():
        sys.modules["ray"].shutdown()
        # Ray would offer this cluster's token to the next one.
        sys.modules["ray._raylet"].AuthenticationTokenLoader.instance().reset_cache()
