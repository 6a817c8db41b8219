"""The driver's side of tracking: it writes the outbox and keeps an eye on the process that sends it."""

import json
import math
import os
import shlex
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from epifit.paths import python_path
from epifit.tracking.store import client_environment, is_remote, redact, tracking_uri

_STOPPING_SECONDS = 2.0
_GRACE_SECONDS = 10.0
_EMBEDDED_GRACE_SECONDS = 60.0


class Tracker:
    def __init__(self, folder: Path, say: Callable[[str], None], delay: float = 0.0) -> None:
        """MLflow is loaded after `delay` seconds, or at the end if that comes first."""
        self._folder, self._say = folder, say
        self._uri = tracking_uri()
        self.run_id: str | None = None
        self._error: str | None = None
        self._complete = False
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "epifit.tracking.follow", str(folder), str(delay)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | client_environment() | {"PYTHONPATH": python_path()},
            start_new_session=True,
            text=True,
        )
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def close(self, remote_patience: float, stopping: bool) -> None:
        """Waits for the embedded store as long as it needs, and for a server only so long."""
        remote = is_remote(self._uri)
        patience = _STOPPING_SECONDS if stopping else remote_patience if remote else math.inf
        limit = patience + (_GRACE_SECONDS if remote else _EMBEDDED_GRACE_SECONDS)
        assert self._process.stdin is not None
        try:
            with suppress(OSError), self._process.stdin as pipe:
                pipe.write(f"{patience}\n")
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(limit if math.isfinite(limit) else None)
        finally:
            self._process.kill()
            self._process.wait()
            self._listener.join()
        if not self._complete:
            cause = f" ({self._error})" if self._error else ""
            self._say(
                f"MLflow at {redact(self._uri)} does not have everything yet{cause}. Nothing is lost: "
                f"send the rest with: epifit sync {shlex.quote(str(self._folder))}"
            )

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                news = json.loads(line) if line.startswith("{") else {}
                if "run_id" in news and news["run_id"] != self.run_id:
                    self.run_id = news["run_id"]
                    self._say(f"MLflow run: {self.run_id}")
                if "error" in news and self._error is None:
                    self._say(f"MLflow at {redact(self._uri)} cannot be written. The job goes on, and will try again.")
                self._error = news.get("error", None if "run_id" in news else self._error)
                self._complete = news.get("complete", False)
