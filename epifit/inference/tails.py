"""The chances of a value at most, and at least, as large as the one observed, under a law and over particles."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from epifit.language import observations as laws
from epifit.language.mixed_laws import ZeroInflated
from epifit.language.multinomial import Share
from epifit.language.normal_laws import LEAST_SD, LogNormal, RoundedNormal
from epifit.language.observations import Arguments, Law

_OUTERMOST = 20
# An exponential tail fitted to so few values is uncertain, and the true tail may be heavier.
_STRETCH = 2


def _poisson(value: float, mean: Any) -> tuple[Any, Any]:
    return special.gammaincc(value + 1, mean), special.gammainc(value, mean) if value else 1.0


def _negative_binomial(value: float, mean: Any, size: Any) -> tuple[Any, Any]:
    size = np.minimum(size, 1e8 * np.maximum(mean, 1e-3))  # Poisson by then, and a larger one would round the mean away
    at_least = special.betainc(value, size, mean / (size + mean)) if value else 1.0
    return special.betainc(size, value + 1, size / (size + mean)), at_least


def _binomial(value: float, trials: Any, probability: Any, other: Any = None) -> tuple[Any, Any]:
    chance, rest = np.where(trials > 0, np.minimum(probability, 1), 0), np.rint(trials) - value
    at_most = np.where(rest > 0, special.betainc(np.maximum(rest, 1), value + 1, 1 - chance), 1)
    return at_most, np.where(rest >= 0, special.betainc(value, np.maximum(rest, 0) + 1, chance), 0) if value else 1.0


def _normal(value: float, mean: Any, sd: Any) -> tuple[Any, Any]:
    return special.ndtr((value - mean) / sd), special.ndtr((mean - value) / sd)


def _rounded_normal(value: float, mean: Any, sd: Any, floor: Any = None) -> tuple[Any, Any]:
    sd = np.maximum(sd, LEAST_SD)
    return _normal(value + 0.5, mean, sd)[0], _normal(value - 0.5, mean, sd)[1] if value else 1.0


def _lognormal(value: float, median: Any, sd: Any) -> tuple[Any, Any]:
    with np.errstate(divide="ignore"):
        return _normal(math.log(value), np.log(median), sd) if value > 0 else (0.0, 1.0)


_EXACT: dict[type[Law], Callable[..., tuple[Any, Any]]] = {
    laws.Poisson: _poisson,
    laws.Cumulative: _poisson,
    laws.NegativeBinomial: _negative_binomial,
    laws.Binomial: _binomial,
    laws.Screening: _binomial,
    laws.Normal: _normal,
    Share: _binomial,
    RoundedNormal: _rounded_normal,
    LogNormal: _lognormal,
}


def has_exact_tails(law: Law) -> bool:
    return type(law.base) in _EXACT


def _tails(law: Law, arguments: Arguments, value: float) -> tuple[Any, Any]:
    if math.isinf(value):
        return float(value > 0), float(value < 0)
    if not isinstance(law, ZeroInflated):
        return _EXACT[type(law)](value, **arguments)
    zero = arguments["zero"]
    at_most, at_least = _tails(law.base, {name: each for name, each in arguments.items() if name != "zero"}, value)
    return zero + (1 - zero) * at_most, (1 - zero) * at_least if value else 1.0


def mixture_tails(law: Law, arguments: Arguments, value: float, most: float | None = None) -> tuple[float, float]:
    """P(Y <= value) and P(Y >= value), averaged over particles. An argument is a number, or one for each particle.

    For a range from `value` to `most`, the first is P(Y <= most).
    """
    varying, weights = [name for name, each in arguments.items() if np.ndim(each)], None
    if len(varying) == 1:  # states are mostly counts, which many particles share
        distinct, weights = np.unique(arguments[varying[0]], return_counts=True)
        arguments = arguments | {varying[0]: distinct}
    tails = _tails(law, arguments, value)
    if most is not None and most > value:
        tails = _tails(law, arguments, most)[0], tails[1]
    at_most, at_least = (float(np.average(each, weights=weights) if np.ndim(each) else each) for each in tails)
    return at_most, at_least


def unreached_tail(ordered: np.ndarray, value: float) -> float:
    """A generous chance of a value this far out, if it is among or beyond the outermost of a sorted sample; else 0.

    A sample says nothing of chances below one in its size. Without this, a sharp observation just beyond the last
    particle would look impossible.
    """
    for outermost, beyond in ((ordered[-_OUTERMOST - 1 :], value), (-ordered[_OUTERMOST::-1], -value)):
        edge = outermost[0]
        if beyond > edge and (scale := _STRETCH * np.mean(outermost[1:] - edge)) > 0:
            return _OUTERMOST / len(ordered) * math.exp((edge - beyond) / scale)
    return 0.0
