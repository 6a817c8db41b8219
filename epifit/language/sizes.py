"""The limits on a model's size. Each declaration is checked, since finishing one that is too large can take minutes."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from epifit import limits
from epifit.errors import ModelError

_JOBS_STEPPER: ContextVar[tuple[str | None, str | None]] = ContextVar("stepper", default=(None, None))


@contextmanager
def stepped_by(kind: str | None, model: str | None = None) -> Iterator[None]:
    """While a job builds its model, the job's stepper counts: for the model of that name, or else for any."""
    token = _JOBS_STEPPER.set((kind, model))
    try:
        yield
    finally:
        _JOBS_STEPPER.reset(token)


def stepper_in_force(model: str, declared: str) -> str:
    kind, named = _JOBS_STEPPER.get()
    # A model of another name may yet be the job's, so it is held only to what is certain.
    return kind if kind and (named in (None, model) or kind == "exact") else declared


def check_states(model: str, count: int) -> None:
    if count > limits.STATES:
        raise ModelError(
            f"Model {model!r} has at least {count:,} states; the limit is {limits.STATES:,}. Merge strata, or fit "
            "parts that do not interact as a panel."
        )


def check_events(model: str, kind: str, count: int) -> None:
    if kind != "exact" and count > limits.STEPPED_EVENTS:
        raise ModelError(
            f"The {kind} stepper takes up to {limits.STEPPED_EVENTS:,} events; {model!r} has at least {count:,}. Merge "
            "strata, or use the exact stepper."
        )


def check_strata(count: int) -> None:
    if count > limits.STATES:
        raise ModelError(f"There are {count:,} strata, but the limit on states is {limits.STATES:,}. Merge some.")
