"""On Linux, a private Ray's workers are forks of one template process, which has imported what tasks need.

So the imports' seconds and memory are spent once, however many workers start or are replaced. The template never
connects to Ray, runs no task and loads none of the user's code.
"""

import importlib
import json
import os
import runpy
import signal
import socket
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from ray._private.utils import set_kill_on_parent_death_linux


def start_template(path: str, preloaded: str) -> None:
    """It makes a worker for each `stand_in` that calls at the socket. Call this before Ray has any connection."""
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(path)
        listener.listen(socket.SOMAXCONN)
        if os.fork() == 0:
            try:
                _serve(listener, preloaded)
            finally:
                os._exit(1)


def _serve(listener: socket.socket, preloaded: str) -> NoReturn:
    set_kill_on_parent_death_linux()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    with open(os.devnull, "r+b") as nothing:  # in place of the driver's pipes
        os.dup2(nothing.fileno(), 0)
        os.dup2(nothing.fileno(), 1)
    with suppress(Exception):  # it will come again in a task, which reports it
        importlib.import_module(preloaded)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        with suppress(OSError), listener.accept()[0] as line:
            if os.fork() == 0:
                try:
                    listener.close()
                    _work(line)
                except Exception:
                    traceback.print_exc()
                finally:
                    os._exit(0)


def _work(line: socket.socket) -> None:
    set_kill_on_parent_death_linux()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.setpgid(0, 0)  # the raylet ends a worker's whole group
    stand_in, sys.argv, variables = json.loads(line.makefile().readline())
    os.environ.clear()
    os.environ.update(variables)
    with suppress(OSError), open(f"/proc/{stand_in}/fd/2", "ab") as log:
        os.dup2(log.fileno(), 2)
    # The raylet has made the process that it started the first to yield, when cores or memory are short.
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, 0, os.getpriority(os.PRIO_PROCESS, stand_in))
        Path("/proc/self/oom_score_adj").write_text(Path(f"/proc/{stand_in}/oom_score_adj").read_text())
    # Or a user's simulator that draws from numpy's global generator would draw the same in every worker.
    importlib.import_module("numpy.random").seed()
    runpy.run_path(sys.argv[0], run_name="__main__")
