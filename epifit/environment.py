"""Temporary changes to the process: its variables, its garbage collector and its answer to SIGTERM."""

import gc
import os
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager


@contextmanager
def environment(changes: Mapping[str, str]) -> Iterator[None]:
    """Sets variables for the processes started inside, then puts the user's own back."""
    before = dict(os.environ)
    os.environ.update(changes)
    try:
        yield
    finally:
        # Libraries set variables of their own as they start, so the whole environment is restored. The
        # order is reversed, so that another thread never sees the changed HOME without epifit's folders.
        for name in reversed(dict.fromkeys([*changes, *os.environ, *before])):
            if name in before:
                os.environ[name] = before[name]
            else:
                os.environ.pop(name, None)


@contextmanager
def long_lived() -> Iterator[None]:
    """For the imports of a process that is epifit's own. The collector never looks at what exists by the end.

    It would go through the libraries' million objects again and again: as they load, in mid-job, and at exit.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if was_enabled:
            gc.enable()


@contextmanager
def terminate_as_interrupt() -> Iterator[None]:
    """Schedulers and `ray job stop` send SIGTERM; it gets the same clean stop as Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous or signal.SIG_DFL)
