"""What a private raylet starts in place of its own programs. It imports little, so it starts at once.

stand_in.py worker SOCKET PROGRAM ...   has `forking` run that worker, and lasts as long as the worker does
stand_in.py agent                       does nothing: the raylet insists on agents, and ends if one does
"""

import json
import os
import socket
import sys
import time


def as_worker(path: str, command: list[str]) -> None:
    command = [word for word in command if not word.startswith("--language=")]  # meant for Ray's own wrapper
    with socket.socket(socket.AF_UNIX) as line:
        if line.connect_ex(path):  # the template was killed, so this worker does its own imports
            os.execv(sys.executable, [sys.executable, *command])
        line.sendall(json.dumps([os.getpid(), command, dict(os.environ)]).encode() + b"\n")
        line.recv(1)


def as_agent() -> None:
    raylet = os.getppid()
    while os.getppid() == raylet:
        time.sleep(1)


if __name__ == "__main__":
    if sys.argv[1:2] == ["worker"]:
        as_worker(sys.argv[2], sys.argv[3:])
    else:
        as_agent()
