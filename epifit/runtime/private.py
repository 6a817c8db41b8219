"""A Ray of one's own, which talks only to this machine. A process of its own starts it, so nothing waits for that.

The command line imports this before anything slow, so it needs little more than the standard library.
"""

import json
import os
import secrets
import site
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epifit.errors import EpifitError
from epifit.paths import cache_root, data_root, python_path

# With either of these, Ray gives every actor a runtime environment.
_RUNTIME_ENVIRONMENTS = ("RAY_RUNTIME_ENV_HOOK", "RAY_JOB_CONFIG_JSON_ENV_VAR")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cluster_address(address: str | None) -> str | None:
    """The cluster to use, if any. `ray job submit` names its cluster in RAY_ADDRESS."""
    address = address or os.environ.get("RAY_ADDRESS") or None
    return None if address == "local" else address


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


def _needs(cores: int, is_shared: bool) -> tuple[object, ...]:
    """All that a Ray keeps from the moment of its start. A user's model file may change variables or the directory."""
    return cores, is_shared, dict(os.environ), os.getcwd()


class PrivateRay:
    """Starts in the background. One that `is_shared` may also run its user's own tasks."""

    def __init__(self, cores: int, *, is_shared: bool = False) -> None:
        self.needs = _needs(cores, is_shared)
        # Ray's socket paths must stay under about 100 characters, which a long TMPDIR would break.
        is_long = len(tempfile.gettempdir()) > 20 and os.name == "posix"
        scratch = tempfile.mkdtemp(prefix="epifit-", dir="/tmp" if is_long else None)
        self.settings = private_environment(Path(scratch) / "home")
        self.settings |= {"PYTHONPATH": python_path(), "RAY_TMPDIR": scratch}
        environments = is_shared or any(name in os.environ for name in _RUNTIME_ENVIRONMENTS)
        self._host = subprocess.Popen(
            [sys.executable, "-P", "-m", "epifit.runtime.host", scratch, str(cores), str(int(environments))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            # Ray would set this only as an actor begins, and by then its worker has loaded numpy.
            env={"OMP_NUM_THREADS": "1", **os.environ, **self.settings},
            start_new_session=True,
            text=True,
        )

    def address(self) -> str:
        """Waits until Ray answers. Call it once."""
        assert self._host.stdout is not None
        news: dict[str, str] = next((json.loads(line) for line in self._host.stdout if line.startswith('{"')), {})
        if "address" not in news:
            cause = news.get("error", "its process ended")
            raise EpifitError(f"Ray cannot start on this machine: {cause}. With --workers 0 a job runs without it.")
        return news["address"]

    def close(self) -> None:
        """Returns when its processes and files are gone."""
        if self._host.returncode is None:
            with suppress(OSError):
                self._host.communicate("\n")  # a line, since a forked process may hold the pipe open


_early: list[PrivateRay] = []


@contextmanager
def started_early(cores: int) -> Iterator[None]:
    """Starts the Ray that `private_ray` will probably be asked for inside. If it is not, that Ray just ends."""
    _early.append(ray := PrivateRay(cores))
    try:
        yield
    finally:
        if ray in _early:
            _early.remove(ray)
        ray.close()


def private_ray(cores: int, *, is_shared: bool = False) -> PrivateRay:
    while _early:
        if (ray := _early.pop()).needs == _needs(cores, is_shared):
            return ray
        ray.close()
    return PrivateRay(cores, is_shared=is_shared)
