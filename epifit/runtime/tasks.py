"""Tasks, and plans that ask for them in rounds.

A task is a pure function of its arguments and a random stream derived from the job's seed and the
task's key. So results do not depend on who runs it or when, and a lost task is simply run again.

A plan is a generator. It yields a round of tasks, is sent their results in order, and in the end
returns its answer. Resuming a job replays its plan, with finished tasks read from the journal.
"""

import hashlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Protocol

import numpy as np

from epifit.errors import EpifitError, InputError
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.storage.records import pack


class Shared(Protocol):
    """What many tasks need, such as a model and its data. It is sent to each actor once."""

    @property
    def fingerprint(self) -> Fingerprint: ...

    def prepare(self) -> None:
        """Does slow set-up, such as compiling, that later calls need not repeat."""


@dataclass(frozen=True, slots=True, eq=False)
class Task:
    """`function(shared, rng, **arguments)`, which returns plain data and arrays. `cost` is its relative work."""

    key: str
    function: Callable[..., dict[str, Any]]
    shared: Shared
    arguments: Mapping[str, Any] = field(default_factory=dict)
    cost: float = 1.0

    def described(self) -> dict[str, Any]:
        """The arguments that are parameters or other plain values."""
        return {name: value for name, value in self.arguments.items() if isinstance(value, dict | str | int | float)}

    def journal_key(self, seed: int, method: tuple[int, ...]) -> str:
        """Covers all that the result depends on, so that a stale record can never answer for a changed task."""
        content = fingerprint(seed, method, self.function.__name__, self.shared.fingerprint, pack(self.arguments))
        return f"{self.key}#{content.digest[:16]}"

    def format_1_key(self) -> str | None:
        """The key in a journal of format 1, if what the task shares can say what it was known by there."""
        if (digest := getattr(self.shared, "format_1_digest", None)) is None:
            return None
        content = pack([self.function.__name__, digest, self.arguments])
        return f"{self.key}#{hashlib.blake2b(content, digest_size=8).hexdigest()}"


@dataclass(frozen=True)
class Failure:
    """The result of a task that cannot succeed."""

    cause: str
    bad_input: bool = False

    def error(self) -> EpifitError:
        return InputError(self.cause) if self.bad_input else EpifitError(self.cause)


TaskResult = dict[str, Any] | Failure
type Plan[T] = Generator[Sequence[Task], Iterable[TaskResult], T]
"""The results sent to a plan come one at a time from the journal, and must be consumed before it yields again."""


def stream(seed: int, key: str) -> np.random.Generator:
    return np.random.default_rng(np.frombuffer(hashlib.sha256(f"{seed}/{key}".encode()).digest(), "<u4"))


def all_of(tasks: Sequence[Task]) -> Plan[list[dict[str, Any]]]:
    """One round in which any failure ends the plan."""
    results = []
    for result in list((yield tasks)):
        if isinstance(result, Failure):
            raise result.error()
        results.append(result)
    return results


class Merged(list[Task]):
    """A round of `together`, which may be sent its results as they arrive."""


@dataclass(frozen=True)
class Arriving:
    """Results of which each is waited for only when it is read. `foresee` starts on tasks of the next round."""

    results: Iterator[TaskResult]
    foresee: Callable[[Sequence[Task]], None]

    def __iter__(self) -> Iterator[TaskResult]:
        return self.results


def together[T](plans: Iterable[Plan[T]]) -> Plan[list[T]]:
    """Runs plans side by side, their rounds merged so that small ones still fill the cluster.

    They advance strictly in turn, so timing cannot touch what they share. But a plan's turn comes as soon as its own
    results are in, and its next tasks then start while those of the later plans still run.
    """
    answers: dict[int, T] = {}
    waiting: list[tuple[int, Plan[T], Sequence[Task]]] = []

    def advance(index: int, plan: Plan[T], results: Any) -> Sequence[Task]:
        try:
            waiting.append((index, plan, tasks := plan.send(results)))
        except StopIteration as stop:
            answers[index], tasks = stop.value, ()
        return tasks

    for index, plan in enumerate(plans):
        advance(index, plan, None)
    while waiting:
        current, waiting = waiting, []
        sent = yield Merged(task for _, _, tasks in current for task in tasks)
        results = iter(sent)
        for index, plan, tasks in current:
            own = islice(results, len(tasks))
            if not isinstance(sent, Arriving):
                advance(index, plan, list(own))
            elif isinstance(tasks, Merged):
                with _read_to_the_end(own):
                    sent.foresee(advance(index, plan, Arriving(own, sent.foresee)))
            else:
                sent.foresee(advance(index, plan, list(own)))
    return [answers[index] for index in sorted(answers)]


@contextmanager
def _read_to_the_end(results: Iterator[TaskResult]) -> Iterator[None]:
    """An inner `together` leaves results unread if one of its plans fails. An interrupt waits for none."""
    try:
        yield
    except Exception:
        deque(results, maxlen=0)
        raise
    deque(results, maxlen=0)


def attempt[T](plan: Plan[T]) -> Plan[T | Failure]:
    """The plan's answer or its failure, so that one of several plans can fail alone."""
    try:
        return (yield from plan)
    except EpifitError as error:
        return Failure(str(error), isinstance(error, InputError))
