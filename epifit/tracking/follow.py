"""The background process that sends a running job's outbox, so that MLflow can neither stall nor fail a fit.

It reports on standard output, a JSON line at a time. When standard input closes, because the driver
has finished or died, it sends what is left and exits. A line on standard input first sets its patience.
"""

import json
import math
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from epifit.environment import long_lived
from epifit.tracking.store import redact, tracking_uri

_IDLE_SECONDS = 2.0  # records gather meanwhile, and go in one transaction
_LONGEST_RETRY_SECONDS = 30
_ORPHAN_SECONDS = 3.0


def _tell(**news: Any) -> None:
    with suppress(OSError):
        os.write(1, json.dumps(news).encode() + b"\n")


def follow(folder: Path, delay: float = 0.0) -> None:
    closed, deadline = threading.Event(), math.inf

    def wait_for_driver() -> None:
        nonlocal deadline
        deadline = time.monotonic() + float(sys.stdin.readline() or _ORPHAN_SECONDS)
        closed.set()

    threading.Thread(target=wait_for_driver, daemon=True).start()
    closed.wait(delay)
    with long_lived():
        from epifit.tracking.sender import Sender

    sender, pause, troubled = None, 1.0, False
    while True:
        is_last = closed.is_set()
        try:
            if sender is None:
                sender = Sender(folder, tracking_uri())
                with suppress(OSError):
                    sender.write_note()
                _tell(run_id=sender.run_id)
            sender.read()
            if is_last and not sender.job_is_behind:
                sender.end_if_abandoned()
                if not sender.waiting and troubled:
                    sender, troubled = None, False  # look once more for runs that a timed-out request made twice
                    continue
                if not sender.waiting or time.monotonic() > deadline:
                    return _tell(complete=not sender.waiting)
            if sender.waiting:
                sender.send_some()
                pause = 1.0
            else:
                closed.wait(_IDLE_SECONDS)
        except Exception as error:
            _tell(error=redact(f"{type(error).__name__}: {error}")[:400])
            if is_last:
                return None
            sender, troubled = None, True
            closed.wait(pause)
            pause = min(2 * pause, _LONGEST_RETRY_SECONDS)


if __name__ == "__main__":
    # The driver decides when to stop; a signal to the whole job must not cut off the run's last status.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    with FileLock(Path(sys.argv[1]) / ".sync.lock"):
        follow(Path(sys.argv[1]), *map(float, sys.argv[2:]))
    os._exit(0)
