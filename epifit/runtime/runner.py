"""Carries out a plan: asks the journal first, the executor for the rest, and journals what comes back."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from epifit.errors import Stopped
from epifit.runtime.executors import Executor
from epifit.runtime.journal import Journal
from epifit.runtime.tasks import Failure, Plan, Task, TaskResult

T = TypeVar("T")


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

    def complete(self, plan: Plan[T]) -> T:
        try:
            tasks = next(plan)
            while True:
                tasks = plan.send(self._round(tasks))
        except StopIteration as stop:
            answer: T = stop.value
            return answer

    def _key(self, task: Task) -> str:
        if self.has_format_1_tasks and max(self.method) == 1 and (old := task.format_1_key()) and old in self.journal:
            return old
        return task.journal_key(self.seed, self.method)

    def _round(self, tasks: Sequence[Task]) -> Iterator[TaskResult]:
        keys = {task: self._key(task) for task in tasks}
        missing = [task for task, key in keys.items() if key not in self.journal]
        self.observer.round_began(tasks, missing)
        for finished in self.executor.run(missing, self.seed) if missing else ():
            if finished:
                self.journal.add(keys[finished[0]], finished[1])
                self.observer.task_finished(*finished)
            else:
                self.observer.heartbeat(self.executor.workers)
            if time.monotonic() > self.deadline:
                raise Stopped("The time limit is reached.")
        return self._results(keys)

    def _results(self, keys: dict[Task, str]) -> Iterator[TaskResult]:
        # Fresh results are read back too, so that a resumed job sees exactly what an undisturbed one does.
        for task, key in keys.items():
            if isinstance(result := self.journal[key], Failure):
                self.failures.append((task, result))
            yield result
