"""The actors of one job. The pool grows with the cluster and yields a fair share to other jobs.

An actor that has no core yet waits in Ray's queue. There an autoscaler sees it as demand, and it
starts as soon as a node joins or another job lets go.
"""

import queue
import time
import uuid
from collections import Counter
from dataclasses import dataclass
from itertools import count
from typing import Any

import ray

from epifit.runtime.worker import Worker

_PREFIX = "epifit-worker:"
_SURVEY_SECONDS = 2.0
_FEWEST_WAITING = 8


@dataclass(eq=False)
class Actor:
    handle: Any
    node: str | None = None
    calls: int = 0
    cost: float = 0.0
    """Of the tasks in those calls."""
    retiring: bool = False


@dataclass(frozen=True)
class Reply:
    """The answer to a call, or the error that came instead. `request` is None for an actor's first sign of life."""

    actor: Actor
    request: Any
    value: Any
    error: BaseException | None


class Pool:
    def __init__(self, most: int | None) -> None:
        self.actors: dict[Actor, None] = {}
        self.replies: queue.SimpleQueue[Reply] = queue.SimpleQueue()
        self._most = most
        self._job = uuid.uuid4().hex[:12]
        self._numbers = count()
        self._remote = ray.remote(num_cpus=1)(Worker)
        self._share, self._surveyed = 0, -float("inf")

    @property
    def working(self) -> list[Actor]:
        return [actor for actor in self.actors if actor.node and not actor.retiring]

    def watch(self, actor: Actor, reference: Any, request: Any) -> None:
        """Puts the call's reply in `replies` when it comes; unlike `ray.wait`, at a cost that ignores the pool's
        size.
        """

        def arrived(future: Any) -> None:
            error = future.exception()
            self.replies.put(Reply(actor, request, None if error else future.result(), error))

        reference.future().add_done_callback(arrived)

    def resize(self, useful: int) -> None:
        """Aims at the job's share of the cluster, and asks for more if `useful` actors could be kept busy."""
        if time.monotonic() - self._surveyed > _SURVEY_SECONDS:
            self._share, self._surveyed = self._fair_share(), time.monotonic()
        working = self.working
        for actor in working[self._share :]:
            actor.retiring = True
        leaving = [actor for actor in self.actors if actor.retiring]
        wanted = min(useful, self._most or useful, self._share + max(self._share, _FEWEST_WAITING))
        waiting = [actor for actor in self.actors if actor.node is None]
        # While giving cores up, ask for none, or they might come straight back.
        room = 0 if leaving else max(wanted - len(working), 0)
        for actor in waiting[room if leaving else max(room, self._share - len(working)) :]:
            self.remove(actor)
        for actor in leaving:
            if not actor.calls:
                self.remove(actor)
        for _ in range(room - len(waiting)):
            self._start()

    def remove(self, actor: Actor) -> None:
        if actor in self.actors:
            del self.actors[actor]
            ray.kill(actor.handle)

    def node_is_alive(self, actor: Actor) -> bool:
        return any(node["NodeID"] == actor.node and node["Alive"] for node in ray.nodes())

    def close(self) -> None:
        for actor in list(self.actors):
            self.remove(actor)

    def _start(self) -> None:
        name = f"{_PREFIX}{self._job}:{next(self._numbers)}"
        actor = Actor(self._remote.options(name=name).remote())
        self.actors[actor] = None
        self.watch(actor, actor.handle.ready.remote(), None)

    def _fair_share(self) -> int:
        """An equal part of the cluster's cores, or all that the other epifit jobs do not ask for."""
        cores = int(ray.cluster_resources().get("CPU", 0))
        names = [each["name"] for each in ray.util.list_named_actors(all_namespaces=True)]
        others = Counter(name.split(":")[1] for name in names if name.startswith(_PREFIX))
        del others[self._job]
        return max(-(-cores // (len(others) + 1)), cores - others.total(), 1)
