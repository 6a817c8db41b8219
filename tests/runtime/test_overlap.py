"""Plans that run side by side overlap their rounds, and give the same answers in whatever order tasks finish."""

import random
from collections import deque
from contextlib import closing

import pytest

from epifit.driver.progress import Monitor
from epifit.errors import EpifitError, Stopped
from epifit.fingerprint import fingerprint
from epifit.runtime.batching import take_batch
from epifit.runtime.executors import InProcess
from epifit.runtime.journal import Journal
from epifit.runtime.runner import Runner
from epifit.runtime.tasks import Task, all_of, attempt, together


class Nothing:
    fingerprint = fingerprint("nothing")


def draw(shared, rng, added):
    if (number := rng.random()) < 0.03:
        raise EpifitError("unlucky")
    return {"number": number + added}


class Shuffling(InProcess):
    overlaps = True

    def __init__(self, seed):
        super().__init__()
        self._rng, self.added_while_busy = random.Random(seed), 0

    def add(self, tasks, seed):
        self.added_while_busy += bool(self._queue)
        super().add(tasks, seed)
        self._rng.shuffle(self._queue)


def tree(key, depth, seen):
    """Every task depends on all that any plan has seen so far."""
    shape = random.Random(key)
    for turn in range(shape.randint(1, 3)):
        if depth and shape.random() < 0.7:
            parts = [tree(f"{key}/{turn}.{n}", depth - 1, seen) for n in range(shape.randint(1, 3))]
            yield from together(attempt(part) if shape.random() < 0.6 else part for part in parts)
        else:
            arguments = {"added": sum(seen) % 1}
            tasks = [Task(f"{key}/{turn}/{n}", draw, Nothing(), arguments) for n in range(shape.randint(0, 4))]
            seen += [result["number"] for result in (yield from all_of(tasks))]
    return len(seen)


def outcome(path, executor, shape):
    seen, monitor = [], Monitor({"all": 1}, True, None)
    monitor.step_began("all")
    with closing(Journal(path)) as journal:
        runner = Runner(executor, journal, 1, monitor)
        answer = runner.complete(together(attempt(tree(f"{shape}:{n}", 3, seen)) for n in range(3)))
    return answer, seen, [task.key for task, _ in runner.failures]


def test_answers_and_failures_do_not_depend_on_the_order_of_results(tmp_path):
    overlaps = failures = 0
    for shape in range(8):
        expected = outcome(tmp_path / f"{shape}", InProcess(), shape)
        for seed in range(2):
            executor = Shuffling(seed)
            assert outcome(tmp_path / f"{shape}-{seed}", executor, shape) == expected
            overlaps += executor.added_while_busy
        assert outcome(tmp_path / f"{shape}-0", Shuffling(2), shape) == expected, "from the journal"
        failures += len(expected[2])
    assert overlaps > 50 and failures > 5


def test_the_time_limit_is_not_taken_for_a_plans_failure(tmp_path):
    monitor = Monitor({"all": 1}, True, None)
    monitor.step_began("all")
    plan = attempt(together([attempt(together([all_of([Task("one", draw, Nothing(), {"added": 0})])]))]))
    with closing(Journal(tmp_path / "journal")) as journal, pytest.raises(Stopped):
        Runner(Shuffling(1), journal, 1, monitor, deadline=0).complete(plan)


def test_long_tasks_are_not_put_in_one_call_while_only_short_ones_are_left():
    waiting = deque(Task("", draw, None, cost=cost) for cost in [30, 20, *[1] * 20])
    sizes = [len(take_batch(waiting, 2, 0.001, in_all=sum(task.cost for task in waiting))) for _ in range(3)]
    assert sizes == [
        1,
        1,
        4,
    ]
