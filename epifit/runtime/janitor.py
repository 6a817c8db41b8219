"""Ends what is left of a private Ray and removes its files: janitor SCRATCH PID ...

It acts when its standard input closes, which happens even if the driver is killed outright. Ray's
agents would outlive that by a minute.
"""

import shutil
import sys
import threading
from contextlib import suppress

import psutil

_LOOK_SECONDS = 2.0


def tidy_after(scratch: str, roots: list[int]) -> None:
    tree: set[psutil.Process] = set()
    for pid in roots:
        with suppress(psutil.Error):
            tree.add(psutil.Process(pid))
    started, driver = list(tree), threading.Thread(target=sys.stdin.read)
    driver.start()
    is_last = False
    while not is_last:
        is_last = not driver.is_alive()
        for process in started:
            with suppress(psutil.Error):
                tree.update(process.children(recursive=True))
        driver.join(_LOOK_SECONDS)
    for process in tree:
        with suppress(psutil.Error):
            process.kill()  # psutil refuses if the id has passed to another process
    shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    tidy_after(sys.argv[1], [int(pid) for pid in sys.argv[2:]])
