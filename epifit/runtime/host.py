"""The process that starts a private Ray, and in the end removes it: host SCRATCH CORES ENVIRONMENTS

It prints Ray's address, or an error, as a line of JSON. A line on standard input ends it. So does the end
of that input, which comes even if the driver is killed outright.
"""

import _thread
import json
import os
import shutil
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import NoReturn

import psutil

from epifit.environment import long_lived

_DYING_SECONDS = 2.0


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _tidy(scratch: str) -> NoReturn:
    """Ray holds nothing that is worth a graceful end."""
    deadline, tree = time.monotonic() + _DYING_SECONDS, psutil.Process().children(recursive=True)
    for process in tree:
        with suppress(psutil.Error):
            process.kill()  # psutil refuses if the id has passed to another process
    while any(map(_is_alive, tree)) and time.monotonic() < deadline:
        time.sleep(0.005)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def host(scratch: str, cores: int, with_environments: bool) -> NoReturn:
    def wait_for_driver() -> None:
        os.read(0, 1)  # sys.stdin would hold a lock, which a fork inherits
        _thread.interrupt_main(signal.SIGTERM)

    # The main thread tidies, even in mid-start, so that it cannot be making a process or a file meanwhile.
    signal.signal(signal.SIGTERM, lambda *_: _tidy(scratch))
    driver = threading.Thread(target=wait_for_driver, daemon=True)
    driver.start()
    try:
        with long_lived():
            from epifit.runtime.lean import LeanNode

        node = LeanNode(scratch, cores, with_environments)
        news = {"address": node.gcs_address}
    except Exception as error:
        news = {"error": f"{type(error).__name__}: {error}"}
    with suppress(OSError):
        os.write(1, b"\n" + json.dumps(news).encode() + b"\n")
    driver.join()
    _tidy(scratch)


if __name__ == "__main__":
    host(sys.argv[1], int(sys.argv[2]), sys.argv[3] == "1")
