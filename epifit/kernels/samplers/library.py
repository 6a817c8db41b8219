"""The one compiled function behind `distributions`. Its arguments and its result are slots of `area`."""

from typing import Any

from epifit.kernels.samplers.counts import BINOMIAL, LEAVING, POISSON, RESULT, draw_counts
from epifit.kernels.samplers.gamma import draw_gamma
from epifit.kernels.samplers.quantiles import normal_quantile, tails
from epifit.kernels.samplers.streams import load_generators, next_words, store_generators
from epifit.kernels.vectors.lanes import inline
from epifit.kernels.vectors.memory import store

__all__ = ["BINOMIAL", "GAMMA", "LEAVING", "NORMAL", "POISSON", "RESULT", "draw"]

NORMAL, GAMMA = POISSON + 1, POISSON + 2


@inline
def draw(law: int, seeds: Any, area: Any) -> None:
    if law == GAMMA:
        store(area, RESULT, draw_gamma(seeds, area))
        return
    rng, words = next_words(load_generators(seeds))
    store_generators(seeds, rng)
    if law == NORMAL:
        below, above = tails(words)
        store(area, RESULT, normal_quantile(below, above))
    else:
        draw_counts(law, words, area)
