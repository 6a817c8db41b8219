"""Executors run tasks and hand back each result as it comes."""

from __future__ import annotations

import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, redirect_stdout, suppress
from typing import TYPE_CHECKING, Protocol

from epifit.kernels.steppers.own.refusals import with_line_text
from epifit.runtime.connection import available_cores, connected, is_private
from epifit.runtime.tasks import Failure, Shared, Task, TaskResult
from epifit.runtime.worker import perform

if TYPE_CHECKING:
    from epifit.runtime.scheduler import Scheduler

Finished = Iterator[tuple[Task, TaskResult] | None]
"""None is a heartbeat, which lets the caller draw progress and check its time limit."""

_SLOW_START_SECONDS = 2.0


class Executor(Protocol):
    overlaps: bool
    """Whether tasks run while the driver does other things."""

    def add(self, tasks: Sequence[Task], seed: int) -> None: ...

    def finished(self) -> Finished:
        """Until no task is left. More may be added meanwhile."""

    @property
    def workers(self) -> int: ...

    def close(self) -> None: ...


class InProcess:
    """No Ray: for small jobs, and for debugging a model."""

    workers, overlaps = 1, False

    def __init__(self) -> None:
        self._queue: deque[tuple[Task, int]] = deque()

    def add(self, tasks: Sequence[Task], seed: int) -> None:
        self._queue.extend((task, seed) for task in tasks)

    def finished(self) -> Finished:
        while self._queue:
            yield None
            task, seed = self._queue.popleft()
            yield task, perform(task.shared, seed, (task.key, task.function, task.arguments))

    def close(self) -> None:
        pass


class OnRay:
    """Connects at the first task, so a job whose journal is complete never waits for Ray."""

    overlaps = True

    def __init__(self, address: str | None, workers: int | None) -> None:
        self._address, self._most = address, workers
        self._stack = ExitStack()
        self._scheduler: Scheduler | None = None
        self._if_slow: threading.Timer | None = None

    @property
    def workers(self) -> int:
        return len(self._scheduler.pool.working) if self._scheduler else 0

    def run(self, tasks: Sequence[Task], seed: int) -> Finished:
        self.add(tasks, seed)
        return self.finished()

    def add(self, tasks: Sequence[Task], seed: int) -> None:
        if self._scheduler is None:
            self._scheduler = self._connect(tasks[0].shared)
        self._scheduler.add(tasks, seed)

    def finished(self) -> Finished:
        for finished in self._scheduler.finished() if self._scheduler else ():
            if finished and self._if_slow:
                self._if_slow.cancel()
            if finished and isinstance(failure := finished[1], Failure):
                yield finished[0], Failure(with_line_text(failure.cause), failure.bad_input)
            else:
                yield finished

    def close(self) -> None:
        self._stack.close()

    def _connect(self, shared: Shared) -> Scheduler:
        is_local = is_private(self._address)
        most = (self._most or available_cores()) if is_local else self._most
        # Ray prints a worker's death on standard output, which is for results alone.
        self._stack.enter_context(redirect_stdout(sys.stderr))
        self._stack.enter_context(connected(self._address, most, is_shared=False))
        if is_local:
            self._if_slow = threading.Timer(_SLOW_START_SECONDS, _prepare_quietly, [shared])
            self._if_slow.daemon = True
            self._if_slow.start()
            self._stack.callback(self._if_slow.cancel)
        # Imported only now: Ray must first be imported under the environment that `connected` sets.
        from epifit.runtime.pool import Pool
        from epifit.runtime.scheduler import Scheduler

        pool = Pool(most)
        self._stack.callback(pool.close)
        return Scheduler(pool)


def _prepare_quietly(shared: Shared) -> None:
    """Tells the user if an actor is compiling. A failure will come again in a task, which reports it."""
    with suppress(Exception):
        shared.prepare()
