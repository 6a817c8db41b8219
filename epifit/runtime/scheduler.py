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
        self._queued_cost, self._left, self._seed = 0.0, 0, 0
        self._typical: Task
        # Ordered sets of the actors that have no call, and of those that have one.
        self._free: dict[Actor, None] = {}
        self._short: dict[Actor, None] = {}
        self._surveyed = -math.inf
        self._stored: OrderedDict[str, Any] = OrderedDict()
        self._seconds_per_cost: dict[Any, float] = {}
        self._crashes: Counter[str] = Counter()
        self._failed_starts = 0

    def add(self, tasks: Sequence[Task], seed: int) -> None:
        """They go behind those that wait. The longest go first, so that short ones fill the gaps at the end."""
        self._queue.extend(sorted(tasks, key=lambda task: -task.cost))
        self._queued_cost += sum(task.cost for task in tasks)
        self._left, self._seed, self._typical = self._left + len(tasks), seed, tasks[-1]
        self._dispatch()

    def finished(self) -> Iterator[tuple[Task, TaskResult] | None]:
        while self._left:
            if time.monotonic() - self._surveyed > _HEARTBEAT_SECONDS:
                self.pool.resize(self._useful_actors(self._left, self._typical))
                self._surveyed = time.monotonic()
                self._free = dict.fromkeys(actor for actor in self.pool.working if actor.calls == 0)
                self._short = dict.fromkeys(actor for actor in self.pool.working if actor.calls == 1)
                self._dispatch()
                yield None
            try:
                reply = self.pool.replies.get(timeout=_HEARTBEAT_SECONDS)
            except queue.Empty:
                continue
            done = self._receive(reply)
            self._left -= len(done)
            self._dispatch()  # before the caller spends time on the results
            yield from done

    def _useful_actors(self, left: int, typical: Task) -> int:
        seconds = self._seconds_per_cost.get(typical.function, math.inf) * typical.cost
        return left if seconds >= _ACTOR_SECONDS else min(left, max(2, math.ceil(left * seconds / _ACTOR_SECONDS)))

    def _dispatch(self) -> None:
        while self._queue and (actor := self._next_actor()):
            rate = self._seconds_per_cost.get(self._queue[0].function, math.inf)
            batch = take_batch(self._queue, len(self.pool.actors), rate, self._crashes, self._queued_cost)
            calls = [(task.key, task.function, task.arguments) for task in batch]
            shared, cost = batch[0].shared, sum(task.cost for task in batch)
            self._queued_cost = self._queued_cost - cost if self._queue else 0.0
            actor.calls, actor.cost = actor.calls + 1, actor.cost + cost
            self._offer(actor)
            reply = actor.handle.run.remote(shared.fingerprint.digest, [self._store(shared)], self._seed, calls)
            self.pool.watch(actor, reply, batch)

    def _next_actor(self) -> Actor | None:
        for actors in (self._free, self._short):
            while actors:
                actor = next(iter(actors))
                if not actor.retiring and actor in self.pool.actors:
                    return actor if actors is self._free or self._may_queue_at(actor) else None
                del actors[actor]
        return None

    def _may_queue_at(self, actor: Actor) -> bool:
        """A second call hides the round trip, but must not wait there while another actor runs out of work."""
        others = len(self.pool.actors) - 1
        return not self._crashes and self._queued_cost - self._queue[0].cost >= others * actor.cost

    def _offer(self, actor: Actor) -> None:
        self._free.pop(actor, None)
        self._short.pop(actor, None)
        if actor.calls < 2:
            (self._short if actor.calls else self._free)[actor] = None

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
        cost = sum(task.cost for task in batch)
        actor.calls, actor.cost = actor.calls - 1, actor.cost - cost
        if reply.error is not None:
            return self._lost(reply)
        results, seconds = reply.value
        self._seconds_per_cost[batch[0].function] = seconds / cost
        self._offer(actor)
        self._crashes.pop(batch[0].key, None)
        return list(zip(batch, results, strict=True))

    def _started(self, reply: Reply) -> None:
        if reply.actor not in self.pool.actors:
            return
        if reply.error is None:
            reply.actor.node, self._failed_starts = reply.value, 0
            self._offer(reply.actor)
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
        self._queued_cost += sum(task.cost for task in batch)
        return []
