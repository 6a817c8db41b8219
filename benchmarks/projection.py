"""Projects a finished job's time on 200 cores: python benchmarks/projection.py FOLDER [FOLDER ...]

No cluster is used. The job is replayed from its journal, which gives its rounds of tasks and the driver's own time in
each. Tasks are timed again on one core: all of a short job's, and a sample of a long one's. A round then takes the
driver's time, Ray's overhead as measured with one worker, and the time until the last task ends if each goes in turn
to the first free core.

It leaves out starting the actors, compiling, the report, a network's delays, and cores that slow each other down.
"""

import heapq
import math
import re
import shutil
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

import epifit as ef
from epifit.driver.checking import check_job
from epifit.driver.loading import read_job
from epifit.driver.steps import plan_job, task_method
from epifit.fingerprint import fingerprint
from epifit.runtime.executors import InProcess, OnRay
from epifit.runtime.journal import Journal
from epifit.runtime.runner import Runner
from epifit.runtime.tasks import Task
from epifit.runtime.worker import perform
from epifit.storage.folder import JOB, JOURNAL

CORES = 200
TIMED_SECONDS = 30
KEPT_DRAWS = re.compile(r"pmcmc/\d+/\d+")


@dataclass
class Round:
    tasks: list
    driver: float = 0.0
    seconds: np.ndarray | None = None


class Replay:
    """Watches a runner whose every task is in the journal."""

    def __init__(self):
        self.rounds, self._since = [], time.process_time()

    def round_began(self, tasks, missing):
        if missing:
            sys.exit(f"The journal lacks the task {missing[0].key}. Run the job again with this version of epifit.")
        self.rounds.append(Round(list(tasks)))
        self.charge_driver()

    def charge_driver(self):
        now = time.process_time()
        self.rounds[-1].driver += now - self._since
        self._since = now


def rounds_of(folder):
    job = read_job(folder / JOB, {})
    with tempfile.TemporaryDirectory() as scratch:
        for _ in range(2):  # the first imports what the plan needs
            checked = check_job(job)
            checked.context.record = lambda child: None
            with closing(Journal(Path(shutil.copy(folder / JOURNAL, scratch)))) as journal:
                runner = Runner(InProcess(), journal, job.seed, replay := Replay())

                def step_began(name, runner=runner, context=checked.context):
                    runner.method = task_method(context, name)

                runner.complete(plan_job(checked, step_began))
                replay.charge_driver()
    return [each for each in replay.rounds if each.tasks], job.seed


def time_tasks(rounds, seed, share):
    """A task that is not timed takes its cost at the pace of the timed ones of its kind that are nearest in order."""

    def timed(task):
        began = time.process_time()
        perform(task.shared, seed, (task.key, task.function, task.arguments))
        return time.process_time() - began

    kinds, seconds = {}, {}
    for task in (task for each in rounds for task in each.tasks):
        kinds.setdefault(task.function, []).append(task)
    for tasks in kinds.values():
        timed(min(tasks, key=lambda task: task.cost))  # loads what it compiles
        count = min(max(math.ceil(share * len(tasks)), 3), len(tasks))
        chosen = np.linspace(0, len(tasks) - 1, count).round().astype(int)
        paces = np.interp(np.arange(len(tasks)), chosen, [timed(tasks[k]) / tasks[k].cost for k in chosen])
        seconds |= {task: pace * task.cost for task, pace in zip(tasks, paces, strict=True)}
    for each in rounds:
        each.seconds = np.array([seconds[task] for task in each.tasks])


class Nothing:
    fingerprint = fingerprint("nothing")

    def prepare(self):
        pass


def echo(shared, rng, numbers):
    return {"numbers": numbers}


@cache
def ray_overhead():
    """Seconds for a call that does nothing but carry 8 kB each way: until it is journalled, and of the driver's CPU."""
    with (
        tempfile.TemporaryDirectory() as scratch,
        closing(OnRay(None, 1)) as executor,
        closing(Journal(Path(scratch) / JOURNAL)) as journal,
    ):
        nothing, calls = Nothing(), 200
        for _ in range(2):  # the first starts the worker
            began = time.perf_counter(), time.process_time()
            for number in range(calls):
                task = Task(str(number), echo, nothing, {"numbers": np.zeros(1000)})
                for _, result in filter(None, executor.run([task], 1)):
                    journal.add(task.key, result)
        return (time.perf_counter() - began[0]) / calls, (time.process_time() - began[1]) / calls


def last_end(seconds, cores):
    free = [0.0] * cores
    for each in seconds:
        heapq.heapreplace(free, free[0] + each)
    return max(free)


def projected(rounds, cores):
    """Each task counts as a call of its own, and none of the driver's time as overlapping the tasks'."""
    trip, call = ray_overhead()
    return sum(each.driver + trip + call * len(each.tasks) + last_end(each.seconds, cores) for each in rounds)


def project(folder):
    summary, (rounds, seed) = ef.load(folder).summary, rounds_of(Path(folder))
    time_tasks(rounds, seed, TIMED_SECONDS / max(summary["seconds"], 1))
    tasks, driver = sum(len(each.tasks) for each in rounds), sum(each.driver for each in rounds)
    calls = len(rounds) * ray_overhead()[0] + tasks * ray_overhead()[1]
    print(
        f"{summary['model']}, {'+'.join(summary['steps'])}: {len(rounds):,} rounds of {tasks:,} tasks in all, which "
        f"take {sum(each.seconds.sum() for each in rounds):.1f} s of CPU, with {driver:.1f} s in the driver and "
        f"{calls:.1f} s in calls. The run took {summary['seconds']:.1f} s.\n  Projected: "
        + ", ".join(f"{projected(rounds, cores):.1f} s on {cores} cores" for cores in (2, 16, CORES))
    )
    if kept := [each for each in rounds if KEPT_DRAWS.fullmatch(each.tasks[0].key)]:
        shared = projected(rounds, CORES) - projected(kept, CORES) + sum(each.seconds.sum() for each in kept) / CORES
        print(f"  With the kept draws shared among {CORES} chains, each with its own warm-up: at least {shared:.1f} s")
    sys.stdout.flush()


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for each in sys.argv[1:]:
        project(each)
    print(
        "A call through Ray: {:.1f} ms there and back, {:.1f} ms of the driver.".format(*1e3 * np.array(ray_overhead()))
    )
