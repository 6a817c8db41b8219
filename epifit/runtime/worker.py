"""What runs in an actor: it keeps the compiled models and data that its tasks share."""

import time
import traceback
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from epifit.errors import EpifitError, InputError
from epifit.kernels.cache import compiling_told_to
from epifit.runtime.tasks import Failure, Shared, TaskResult, stream

Call = tuple[str, Callable[..., dict[str, Any]], Mapping[str, Any]]

_SHARED_KEPT = 64


def perform(shared: Shared, seed: int, call: Call) -> TaskResult:
    """A fault of the machine, such as a full disk, is raised: it says nothing about the task."""
    key, function, arguments = call
    try:
        return function(shared, stream(seed, key), **arguments)
    except EpifitError as error:
        return Failure(str(error), isinstance(error, InputError))
    except OSError, MemoryError:
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Failure(f"{type(error).__name__}: {error} (in {place.name}, line {place.lineno})")


class Worker:
    def __init__(self) -> None:
        self._shared: OrderedDict[str, Shared] = OrderedDict()

    def ready(self) -> str:
        """Returns the id of this actor's node."""
        import ray

        return str(ray.get_runtime_context().get_node_id())

    def run(self, digest: str, stored: list[Any], seed: int, calls: Sequence[Call]) -> tuple[list[TaskResult], float]:
        """`stored` holds a reference to the shared object, fetched only when it is new here."""
        import ray

        if digest not in self._shared:
            self._shared[digest] = ray.get(stored[0])
            if len(self._shared) > _SHARED_KEPT:
                self._shared.popitem(last=False)
        self._shared.move_to_end(digest)
        began = time.perf_counter()
        with compiling_told_to(None):
            return [perform(self._shared[digest], seed, call) for call in calls], time.perf_counter() - began
