"""Keeps every actor busy with a bounded number of calls, and runs again what a dead actor held."""

import math
import queue
import re
import time
from collections import Counter, OrderedDict, deque
from collections.abc import Iterator, Sequence
from typing import Any

import ray

from epifit.errors import EpifitError
from epifit.runtime.batching import take_batch
from epifit.runtime.pool import Actor, Pool, Reply
from epifit.runtime.shipping import self_contained
from epifit.runtime.tasks import Failure, Shared, Task, TaskResult

CRASHES_ALLOWED = 3
_HEARTBEAT_SECONDS = 0.25
_FAILED_STARTS_ALLOWED = 20
_STORED_KEPT = 1024
# A new actor takes seconds to start and load its model, so it should find this much work.
_ACTOR_SECONDS = 1.0


class Scheduler:
    def __init__(self, pool: Pool) -> None:
        self.pool = pool
        self._queue: deque[Task] = deque()
        self._free: deque[Actor] = deque()
        self._stored: OrderedDict[str, Any] = OrderedDict()
        self._seconds_per_cost: dict[Any, float] = {}
        self._crashes: Counter[str] = Counter()
        self._failed_starts = 0

    def run(self, tasks: Sequence[Task], seed: int) -> Iterator[tuple[Task, TaskResult] | None]:
        self._queue.extend(tasks)
        left, surveyed = len(tasks), -math.inf
        while left:
            if time.monotonic() - surveyed > _HEARTBEAT_SECONDS:
                self.pool.resize(self._useful_actors(left, tasks[-1]))
                working = self.pool.working
                self._free = deque([a for a in working if a.calls == 0] + [a for a in working if a.calls <= 1])
                surveyed = time.monotonic()
                yield None
            self._dispatch(seed)
            try:
                reply = self.pool.replies.get(timeout=_HEARTBEAT_SECONDS)
            except queue.Empty:
                continue
            for finished in self._receive(reply):
                left -= 1
                yield finished

    def _useful_actors(self, left: int, typical: Task) -> int:
        seconds = self._seconds_per_cost.get(typical.function, math.inf) * typical.cost
        return left if seconds >= _ACTOR_SECONDS else min(left, max(2, math.ceil(left * seconds / _ACTOR_SECONDS)))

    def _dispatch(self, seed: int) -> None:
        while self._queue and self._free:
            actor = self._free.popleft()
            # A second call hides the round trip, but near the end it could wait while another actor idles.
            most = 2 if len(self._queue) > len(self.pool.actors) and not self._crashes else 1
            if actor.calls >= most or actor.retiring or actor not in self.pool.actors:
                continue
            rate = self._seconds_per_cost.get(self._queue[0].function, math.inf)
            batch = take_batch(self._queue, len(self.pool.actors), rate, alone=self._crashes)
            calls = [(task.key, task.function, task.arguments) for task in batch]
            shared = batch[0].shared
            actor.calls += 1
            reply = actor.handle.run.remote(shared.fingerprint.digest, [self._store(shared)], seed, calls)
            self.pool.watch(actor, reply, batch)

    def _store(self, shared: Shared) -> Any:
        if (digest := shared.fingerprint.digest) not in self._stored:
            self._stored[digest] = ray.put(self_contained(shared))
            if len(self._stored) > _STORED_KEPT:
                self._stored.popitem(last=False)
        return self._stored[digest]

    def _receive(self, reply: Reply) -> list[tuple[Task, TaskResult]]:
        actor, batch = reply.actor, reply.request
        if batch is None:
            self._started(reply)
            return []
        actor.calls -= 1
        if reply.error is not None:
            return self._lost(reply)
        results, seconds = reply.value
        self._seconds_per_cost[batch[0].function] = seconds / sum(task.cost for task in batch)
        self._free.append(actor)
        self._crashes.pop(batch[0].key, None)
        return list(zip(batch, results, strict=True))

    def _started(self, reply: Reply) -> None:
        if reply.actor not in self.pool.actors:
            return
        if reply.error is None:
            reply.actor.node, self._failed_starts = reply.value, 0
            self._free.append(reply.actor)
            return
        self.pool.remove(reply.actor)
        self._failed_starts += 1
        if self._failed_starts > _FAILED_STARTS_ALLOWED and not self.pool.working:
            raise EpifitError(f"Workers cannot start. Is epifit installed on every node? {reply.error}")

    def _lost(self, reply: Reply) -> list[tuple[Task, TaskResult]]:
        actor, batch, error = reply.actor, reply.request, reply.error
        if isinstance(error, ray.exceptions.RayTaskError):
            if missing := re.search(r"No module named '([\w.]+)'", str(error.cause)):
                raise EpifitError(f"A worker cannot import {missing[1]!r}. Install it on every node, and run again.")
            raise EpifitError(f"A worker failed: {error.cause!r}. Run the job again to resume.")
        # Only the call that was running, on a node that still lives, can be to blame.
        to_blame = actor in self.pool.actors and self.pool.node_is_alive(actor)
        self.pool.remove(actor)
        if to_blame:
            self._crashes.update(task.key for task in batch)
        if self._crashes[batch[0].key] > CRASHES_ALLOWED and len(batch) == 1:
            del self._crashes[batch[0].key]
            cause = f"Its worker died each of {CRASHES_ALLOWED + 1} times, as from a crash or too little memory."
            return [(batch[0], Failure(cause))]
        self._queue.extendleft(reversed(batch))
        return []
