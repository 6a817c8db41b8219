"""Renders a report's figures side by side, which takes most of a report's time.

Figures cannot be pickled and matplotlib holds the GIL, so the other painters are forks. A fork of a process with
threads can get stuck, so none is relied on: whatever they have not delivered in good time is rendered here.
"""

import os
import signal
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

Painting = Callable[[], bytes]

_LEAST_PATIENCE_SECONDS = 2.0
_MOST_PAINTERS = 8


def paint(paintings: Sequence[Painting], cores: int) -> list[bytes]:
    """Each painter takes the next that is free, so put the slowest first."""
    painters = min(cores, len(paintings), _MOST_PAINTERS)
    done: dict[int, bytes] = {}
    if painters > 1 and sys.platform == "linux":
        with suppress(OSError), tempfile.TemporaryDirectory() as scratch:
            _paint_together(paintings, painters, Path(scratch), done)
    return [done[index] if index in done else painting() for index, painting in enumerate(paintings)]


def _paint_together(paintings: Sequence[Painting], painters: int, folder: Path, done: dict[int, bytes]) -> None:
    with ExitStack() as stack:
        forks = []
        for _ in range(painters - 1):
            forks.append(_fork(paintings, folder))
            stack.callback(_end, forks[-1])
        began = time.monotonic()
        done |= {index: painting() for index, painting in enumerate(paintings) if _take(folder, index)}
        deadline = time.monotonic() + max(_LEAST_PATIENCE_SECONDS, time.monotonic() - began)
        while len(done) < len(paintings) and time.monotonic() < deadline:
            time.sleep(0.005)
            have_ended = all(os.waitid(os.P_PID, fork, os.WEXITED | os.WNOHANG | os.WNOWAIT) for fork in forks)
            done |= {int(path.stem): path.read_bytes() for path in folder.glob("*.png") if int(path.stem) not in done}
            if have_ended:
                break


def _take(folder: Path, index: int) -> bool:
    with suppress(FileExistsError):
        (folder / str(index)).touch(exist_ok=False)
        return True
    return False


def _fork(paintings: Sequence[Painting], folder: Path) -> int:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        if fork := os.fork():
            return fork
    try:
        for index, painting in enumerate(paintings):
            if _take(folder, index):
                (folder / str(index)).write_bytes(painting())
                os.link(folder / str(index), folder / f"{index}.png")
    finally:
        os._exit(0)  # an error comes again when the figure is rendered by the parent


def _end(fork: int) -> None:
    os.kill(fork, signal.SIGKILL)
    os.waitpid(fork, 0)
