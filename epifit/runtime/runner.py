"""Carries out a plan: asks the journal first, the executor for the rest, and journals what comes back."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Protocol

from epifit.errors import Stopped
from epifit.runtime.executors import Executor, Finished
from epifit.runtime.journal import Journal
from epifit.runtime.tasks import Arriving, Failure, Merged, Plan, Task, TaskResult


class Observer(Protocol):
    def round_began(self, tasks: Sequence[Task], missing: Sequence[Task]) -> None: ...

    def task_finished(self, task: Task, result: TaskResult) -> None: ...

    def heartbeat(self, workers: int) -> None: ...


@dataclass
class Runner:
    executor: Executor
    journal: Journal
    seed: int
    observer: Observer
    deadline: float = math.inf
    has_format_1_tasks: bool = False
    method: tuple[int, ...] = (1,)
    """The versions of the methods behind the tasks now planned. Format 1 had the first of each."""
    failures: list[tuple[Task, Failure]] = field(default_factory=list)
    _asked: dict[Task, str] = field(default_factory=dict, init=False)
    """The journal's key of each task that the executor has not yet finished."""
    _awaited: set[str] = field(default_factory=set, init=False)
    _foreseen: set[Task] = field(default_factory=set, init=False)
    _finished: Finished = field(default_factory=lambda: iter(()), init=False)

    def complete[T](self, plan: Plan[T]) -> T:
        try:
            tasks = next(plan)
            while True:
                tasks = plan.send(self._round(tasks))
        except StopIteration as stop:
            answer: T = stop.value
            return answer
        except _Halt as halt:
            raise halt.error from halt.error.__cause__

    def _key(self, task: Task) -> str:
        if self.has_format_1_tasks and max(self.method) == 1 and (old := task.format_1_key()) and old in self.journal:
            return old
        return task.journal_key(self.seed, self.method)

    def _round(self, tasks: Sequence[Task]) -> Iterable[TaskResult]:
        keys = [(task, self._key(task)) for task in tasks]
        missing = self._missing(keys)
        self.observer.round_began([task for task in tasks if task not in self._foreseen or task in missing], [*missing])
        self._foreseen.clear()
        self._ask(missing)
        if isinstance(tasks, Merged) and self.executor.overlaps:
            return Arriving(self._results(keys), self._foresee)
        for _, key in keys:
            self._wait_for(key)
        return self._results(keys)

    def _foresee(self, tasks: Sequence[Task]) -> None:
        if new := [task for task in tasks if task not in self._foreseen]:
            with _halting():
                missing = self._missing([(task, self._key(task)) for task in new])
                self.observer.round_began(new, [*missing])
                self._foreseen.update(new)
                self._ask(missing)

    def _missing(self, keys: Sequence[tuple[Task, str]]) -> dict[Task, str]:
        """One task for each key that is neither in the journal nor on its way there."""
        once = {key: task for task, key in keys if key not in self.journal and key not in self._awaited}
        return {replace(task) if task in self._asked else task: key for key, task in once.items()}

    def _ask(self, missing: dict[Task, str]) -> None:
        if missing:
            self._asked |= missing
            self._awaited.update(missing.values())
            self.executor.add([*missing], self.seed)

    def _wait_for(self, key: str) -> None:
        while key in self._awaited:
            try:
                finished = next(self._finished)
            except StopIteration:
                self._finished = self.executor.finished()
                finished = next(self._finished)
            if finished:
                self._awaited.remove(done := self._asked.pop(finished[0]))
                self.journal.add(done, finished[1])
                self.observer.task_finished(*finished)
            else:
                self.observer.heartbeat(self.executor.workers)
            if time.monotonic() > self.deadline:
                raise Stopped("The time limit is reached.")

    def _results(self, keys: Sequence[tuple[Task, str]]) -> Iterator[TaskResult]:
        # Fresh results are read back too, so that a resumed job sees exactly what an undisturbed one does.
        for task, key in keys:
            with _halting():
                self._wait_for(key)
                result = self.journal[key]
            if isinstance(result, Failure):
                self.failures.append((task, result))
            yield result


class _Halt(BaseException):
    """Carries the runner's own error out through a plan, which might otherwise take it for a failure of its part."""

    def __init__(self, error: Exception) -> None:
        self.error = error


@contextmanager
def _halting() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise _Halt(error) from None
