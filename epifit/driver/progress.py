"""Progress on standard error: a bar in a terminal, a line now and then in a log."""

import datetime
import math
import sys
import time
from collections.abc import Callable, Mapping, Sequence

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from epifit.fingerprint import Fingerprint
from epifit.runtime.tasks import Failure, Task, TaskResult

_LINE_SECONDS = 15.0
_REPORT_SECONDS = 5.0
_UNSURE_SECONDS = 120.0


class Monitor:
    """Follows the runner. `on_report` gets the live metrics every few seconds."""

    def __init__(self, work: Mapping[str, float], quiet: bool, target: Fingerprint | None) -> None:
        self.on_report: Callable[[dict[str, float]], None] = lambda metrics: None
        self._work, self._target, self._quiet = dict(work), target, quiet
        self._step = ""
        self._done = dict.fromkeys(work, 0.0)
        self._fresh, self._first_result = 0.0, math.inf
        self._best, self._best_particles = -math.inf, 0.0
        self.tasks_run = self.tasks_reused = 0
        self._printed = self._reported = time.monotonic()
        self._console = Console(file=sys.stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)
        columns = (
            TextColumn("{task.description}"),
            BarColumn(24),
            TaskProgressColumn(),
            TextColumn("{task.fields[news]}"),
        )
        self._bar = Progress(
            *columns, console=self._console, transient=True, redirect_stdout=False, redirect_stderr=False
        )
        self._line = self._bar.add_task("starting", total=1, news="")
        self._live = not quiet and self._console.is_terminal

    def __enter__(self) -> Monitor:
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._bar.stop()

    def say(self, message: str) -> None:
        if not self._quiet:
            self._console.print(message)

    def step_began(self, name: str) -> None:
        if self._step:
            self._work[self._step] = self._done[self._step]
        self._step = name
        self._done.setdefault(name, 0.0)

    def round_began(self, tasks: Sequence[Task], missing: Sequence[Task]) -> None:
        left = sum(task.cost for task in missing)
        self.tasks_reused += len(tasks) - len(missing)
        self._done[self._step] += sum(task.cost for task in tasks) - left
        self._work[self._step] = max(self._work.get(self._step, 0), self._done[self._step] + left)

    def task_finished(self, task: Task, result: TaskResult) -> None:
        self.tasks_run += 1
        self._done[self._step] += task.cost
        self._fresh += task.cost
        self._first_result = min(self._first_result, time.monotonic())
        if not isinstance(result, Failure) and task.shared.fingerprint == self._target and "loglik" in result:
            # The best of many rough estimates is too high, so more precise ones replace it.
            particles = result.get("particles", 0)
            if particles > self._best_particles and self._step == next(iter(self._work)):
                self._best, self._best_particles = result["loglik"], particles
            elif particles >= self._best_particles:
                self._best = max(self._best, result["loglik"])

    def heartbeat(self, workers: int) -> None:
        now, done, total = time.monotonic(), sum(self._done.values()), sum(self._work.values())
        share = done / total if total else 0.0
        news = [f"best loglik {self._best:.2f}"] if math.isfinite(self._best) else []
        # The first tasks may be nothing like the rest.
        if now - self._first_result > (1 if self._fresh > 0.01 * total else _UNSURE_SECONDS):
            left = (total - done) * (now - self._first_result) / self._fresh
            news.append(f"{datetime.timedelta(seconds=round(left))} left")
        news.append(f"{workers} worker{'s' * (workers != 1)}" if workers else "waiting for workers")
        self._bar.update(self._line, description=self._step, completed=share, news=", ".join(news))
        if not self._live and now - self._printed > _LINE_SECONDS:
            self._printed = now
            self.say(f"{self._step}: {share:.0%}, {', '.join(news)}")
        if now - self._reported > _REPORT_SECONDS:
            self._reported = now
            self.on_report({"best_loglik": self._best, "progress": share, "workers": workers})
