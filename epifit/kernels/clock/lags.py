"""Delays in reporting, in lanes. The `chances` of their lags are a tuple, or the first of the slots that hold them."""

from typing import Any

from numba import types
from numba.extending import overload

from epifit.kernels.vectors.elementary import exp, log, log_gamma, maximum
from epifit.kernels.vectors.lanes import Lanes, bits, compiled, double, fma, like, select
from epifit.kernels.vectors.memory import load, store

_NEGLIGIBLE = 1e-15


def _chance(x: Any, chances: Any, lag: int) -> Any:
    """Only compiled code calls it."""


@overload(_chance, jit_options={"forceinline": True, "_nrt": False})
def _chance_by_type(x: Any, chances: Any, lag: Any) -> Any:
    def in_slot(x: Any, chances: Any, lag: Any) -> Any:
        return load(x, chances + lag)

    def in_tuple(x: Any, chances: Any, lag: Any) -> Any:
        return chances[lag]

    return in_slot if isinstance(chances, types.Integer) else in_tuple


@compiled
def convolved(x: Any, history: int, counted: Lanes, size: int, chances: Any) -> Lanes:
    """The reports that arrive in the bin that has just closed. Each bin's count moves one lag back in the history."""
    reports = counted * _chance(x, chances, 0)
    for lag in range(1, size):
        older = load(x, history + lag - 1)
        store(x, history + lag - 1, counted)
        reports, counted = fma(older, _chance(x, chances, lag), reports), older
    return reports


@compiled
def chance_by(x: Any, age: Lanes, size: int, chances: Any) -> Lanes:
    """Of a lag of at most `age`."""
    total = nothing = like(0.0, age)
    for lag in range(size):
        total += select(age >= float(lag), like(_chance(x, chances, lag), age), nothing)
    return total


@compiled
def keep_gamma_chances(x: Any, first: int, size: int, mean: Lanes, sd: Lanes) -> None:
    """Puts the mean, the SD and their chances in the slots from `first` on, unless they are there.

    `language.lags.gamma_chances` is the same for numbers.
    """
    if not bits((load(x, first) != mean) | (load(x, first + 1) != sd)):
        return
    store(x, first, mean)
    store(x, first + 1, sd)
    length = double(mean)
    shape = length * length / (double(sd) * double(sd))
    scale = log_gamma(shape + 1.0)
    integral = within = double(0.0)
    for edge in range(1, size):
        scaled = shape * float(edge) / length
        step = exp(shape * log(scaled) - scaled - scale)  # P(shape, scaled) - P(shape + 1, scaled)
        below = _lower_gamma(shape, scaled, step)
        further = below * float(edge) - length * (below - step)
        store(x, first + 1 + edge, maximum(further - integral - within, double(0.0)))
        integral, within = further, further - integral
    store(x, first + 1 + size, maximum(1.0 - within, double(0.0)))


@compiled
def _lower_gamma(shape: Lanes, scaled: Lanes, first_term: Lanes) -> Lanes:
    """The regularised incomplete gamma function, by its series. Far in the upper tail it is 1."""
    is_far = (scaled > shape) & (first_term * shape < _NEGLIGIBLE)
    term = total = select(is_far, double(0.0), first_term)
    divisor = shape
    while bits(term > total * _NEGLIGIBLE):
        divisor += 1.0
        term *= scaled / divisor
        total += term
    return select(is_far, double(1.0), total)
