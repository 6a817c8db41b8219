"""Whether the data say much more than ABC has drawn from them.

Data simulated from an exact posterior say about as much again as the real ones, and so explain about half of its
variance. If they explain nearly all, the posterior is far wider than such data leave it. The check of coverage cannot
see that when the summaries themselves are blunt.
"""

from collections.abc import Mapping

import numpy as np

from epifit.cautions import Caution
from epifit.inference.likelihood_free.summaries import learn_summaries
from epifit.job.unknowns import Unknowns

_MOST_EXPLAINED = 0.85
_HELD_OUT_EVERY = 3


def bluntness_cautions(
    known: Unknowns, values: Mapping[str, np.ndarray], features: np.ndarray, rng: np.random.Generator
) -> list[Caution]:
    """`features` were simulated at `values`, which are draws from the posterior."""
    if not (names := [name for name in known.priors if np.ptp(values[name]) > 0]):
        return []
    # Ranks, so that no scale and no far draw decides it.
    ranks = np.column_stack([np.searchsorted(np.sort(values[name]), values[name]) for name in names]) / len(features)
    explained = learn_summaries(features, ranks, np.arange(len(ranks)) % _HELD_OUT_EVERY == 0, rng).explained
    blunt = [f"{name} ({share:.0%})" for name, share in zip(names, explained, strict=True) if share > _MOST_EXPLAINED]
    if not blunt:
        return []
    text = (
        f"Data simulated from the posterior explain most of its spread in {', '.join(blunt)}; from an exact one they "
        "would explain about half. So it is probably far too wide, and its means may be off. Raise abc.pilot and "
        "abc.budget, or narrow a vague prior."
    )
    return [Caution("abc_posterior_blunt", text)]
