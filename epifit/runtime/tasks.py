"""Tasks, and plans that ask for them in rounds.

A task is a pure function of its arguments and a random stream derived from the job's seed and the
task's key. So results do not depend on who runs it or when, and a lost task is simply run again.

A plan is a generator. It yields a round of tasks, is sent their results in order, and in the end
returns its answer. Resuming a job replays its plan, with finished tasks read from the journal.
"""

import hashlib
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import numpy as np

from epifit.errors import EpifitError, InputError
from epifit.fingerprint import Fingerprint, fingerprint
from epifit.storage.records import pack

T = TypeVar("T")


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
Plan = Generator[Sequence[Task], Iterable[TaskResult], T]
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


def together(plans: Iterable[Plan[T]]) -> Plan[list[T]]:
    """Runs plans side by side, their rounds merged so that small ones still fill the cluster."""
    answers: dict[int, T] = {}
    waiting: list[tuple[int, Plan[T], Sequence[Task]]] = []

    def advance(index: int, plan: Plan[T], results: Any) -> None:
        try:
            waiting.append((index, plan, plan.send(results)))
        except StopIteration as stop:
            answers[index] = stop.value

    for index, plan in enumerate(plans):
        advance(index, plan, None)
    while waiting:
        current, waiting = waiting, []
        results = iter((yield [task for _, _, tasks in current for task in tasks]))
        for index, plan, tasks in current:
            advance(index, plan, [next(results) for _ in tasks])
    return [answers[index] for index in sorted(answers)]


def attempt(plan: Plan[T]) -> Plan[T | Failure]:
    """The plan's answer or its failure, so that one of several plans can fail alone."""
    try:
        return (yield from plan)
    except EpifitError as error:
        return Failure(str(error), isinstance(error, InputError))
