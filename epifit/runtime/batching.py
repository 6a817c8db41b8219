"""How many tasks go in one call to an actor."""

import math
from collections import deque
from collections.abc import Container

from epifit.runtime.tasks import Task

CALL_SECONDS = 0.5
CALL_TASKS = 64
# A call costs the driver about a millisecond, so on a large cluster calls grow longer instead of more frequent.
_CALLS_A_SECOND = 200


def take_batch(
    waiting: deque[Task], actors: int, seconds_per_cost: float, alone: Container[str] = (), in_all: float = math.inf
) -> list[Task]:
    """Takes like tasks from the front, enough for one call. A task whose key is in `alone` goes by itself.

    `in_all` is the cost of all that wait. Calls shrink with it, so that the actors end together.
    """
    batch = [first := waiting.popleft()]
    most = 1 if first.key in alone else min(CALL_TASKS, len(waiting) // (2 * actors))
    cost, longest = first.cost, max(CALL_SECONDS, actors / _CALLS_A_SECOND)
    while len(batch) < most:
        task = waiting[0]
        cost += task.cost
        is_alike = task.function is first.function and task.shared is first.shared
        if not is_alike or cost * seconds_per_cost > longest or cost > in_all / (2 * actors) or task.key in alone:
            break
        batch.append(waiting.popleft())
    return batch
