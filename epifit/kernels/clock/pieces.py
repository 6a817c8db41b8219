"""Cuts time into pieces: at the moments when something happens, and where a covariate jumps or bends."""

from dataclasses import dataclass

import numpy as np

from epifit import limits
from epifit.errors import ModelError
from epifit.language.spec import ModelSpec

# As a share of a step: two times this near are the same time, rounded differently.
SAME_TIME = 1e-6
ROUNDED = 0.01
"""As a share of a step: how far a time may be off for having been rounded in print."""


@dataclass(frozen=True)
class Pieces:
    """In order. Each is run after the moment `after`, and `opens` marks the first after its moment.

    `lag` is how much later its start is in the data, whose times may be rounded.
    """

    starts: np.ndarray
    ends: np.ndarray
    after: np.ndarray
    opens: np.ndarray
    steps: np.ndarray
    step_length: np.ndarray
    lag: np.ndarray


def nearest(known: np.ndarray, times: np.ndarray) -> np.ndarray:
    """For each time, the index of the nearest of the sorted `known` times."""
    return np.asarray(np.searchsorted((known[1:] + known[:-1]) / 2, times))


def merged(known: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The known times, and those of the others that lie between them and are not the same as one of them."""
    times = np.unique(times[(times > known[0]) & (times < known[-1])])
    apart = SAME_TIME * np.diff(known).min()
    is_new = (np.abs(times - known[nearest(known, times)]) > apart) & (np.diff(times, prepend=-np.inf) > apart)
    return np.union1d(known, times[is_new])


def cut(spec: ModelSpec, moments: np.ndarray, edges: np.ndarray) -> Pieces:
    """`moments` are the rows, the draws and the starts of periods; `edges` are the covariates'."""
    return _in_steps(spec, moments, edges) if spec.stepper.takes_steps else _continuous(moments, edges)


def _continuous(moments: np.ndarray, edges: np.ndarray) -> Pieces:
    cuts = merged(moments, edges)
    starts, none = cuts[:-1], np.zeros(len(cuts) - 1)
    after = np.searchsorted(moments, starts, "right") - 1
    return Pieces(starts, cuts[1:], after, np.isin(starts, moments), none, none, none)


def _in_steps(spec: ModelSpec, moments: np.ndarray, edges: np.ndarray) -> Pieces:
    """Each moment gets a piece without steps, and a run of steps goes with the moment after which it ends.

    Euler steps shrink to fit between the moments; discrete ones run on from the start. Covariates move no
    step: they only decide which steps share a piece.
    """
    dt = spec.stepper.dt
    assert dt is not None
    if spec.stepper.discrete:
        steps, rounding = (moments - moments[0]) / dt, ROUNDED * min(np.median(np.diff(moments)) / dt, 1)
        done = np.floor(steps + rounding)
        is_on_a_step = steps - done <= rounding
        origins, firsts, lengths = moments[is_on_a_step], done[is_on_a_step], np.full(is_on_a_step.sum(), dt)
    else:
        counts = np.maximum(np.ceil(np.diff(moments) / dt - SAME_TIME), 1)
        done = np.r_[0, np.cumsum(counts)]
        origins, firsts, lengths = moments[:-1], done[:-1], np.diff(moments) / counts
    if np.diff(done).max() > limits.EVENTS_PER_INTERVAL:
        raise ModelError(
            f"Model {spec.name!r}: dt is too short for the interval. At {dt:g}, a row would take more than "
            f"{limits.EVENTS_PER_INTERVAL:,} steps."
        )
    edges = edges[(edges > moments[0]) & (edges < moments[-1])]
    span = np.searchsorted(origins, edges, "right") - 1
    past_edges = firsts[span] + np.ceil((edges - origins[span]) / lengths[span] - SAME_TIME)
    breaks = np.union1d(done, np.minimum(past_edges, done[-1]))

    span, steps = np.searchsorted(firsts, breaks[:-1], "right") - 1, np.diff(breaks)
    in_data = origins[span] + (breaks[:-1] - firsts[span]) * lengths[span]
    starts = moments[0] + breaks[:-1] * dt if spec.stepper.discrete else in_data
    runs = (
        starts,
        starts + steps * lengths[span],
        np.searchsorted(done, breaks[1:]) - 1,
        steps < 0,
        steps,
        lengths[span],
        in_data - starts,
    )
    none = np.zeros(len(moments) - 1)
    openings = moments[:-1], moments[:-1], np.arange(len(none)), none == 0, none, none, none
    columns = [np.r_[first, then] for first, then in zip(openings, runs, strict=True)]
    order = np.argsort(columns[2], kind="stable")
    return Pieces(*(column[order] for column in columns))
