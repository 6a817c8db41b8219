"""Where a filter can go on with fewer particles.

A row adds to the log-likelihood's variance in inverse proportion to its particles, and to the time in direct
proportion. In an outbreak the early rows are often cheap to simulate and hard to fit, and the later ones the
reverse. The ancestry of one large filter shows the variance from each row on (Lee and Whiteley 2018).

The choice is made before the filters that use it, and they drop particles evenly, so they stay unbiased.
"""

from collections.abc import Mapping

import numpy as np

from epifit.kernels import protocol
from epifit.kernels.particles.swarm import Swarm, Thinning
from epifit.kernels.vectors.lanes import LANES
from epifit.language.series import Series
from epifit.language.spec import ModelSpec

# The floor bounds the harm at another point, where the later rows may be the hard ones.
_SHARES = np.array([1 / 2, 1 / 3, 1 / 4])
LEAST_GAIN = 1.4
"""A thinned filter is at least so many times as quick."""
_MOST_ADDED_VARIANCE = 0.25
_STEPS_PER_ROW = 4  # what a block's row costs beside its steps
_MOST_ANCESTORS = 20_000_000


def find_thinning(
    spec: ModelSpec, series: Series, values: Mapping[str, float], particles: int, rng: np.random.Generator
) -> Thinning | None:
    """None unless it buys the same precision in much less time. For one unit, not a panel."""
    swarm = Swarm(spec, series, min(particles, max(_MOST_ANCESTORS // len(series), LANES)), rng)
    swarm.restart(values)
    parents, steps = [], []
    for row in range(len(series)):
        if not swarm.run(row + 1):
            return None
        parents.append(swarm.parents)
        steps.append(swarm.buffers.out[protocol.STEPS] * LANES / swarm.size + _STEPS_PER_ROW * (row + 1))
    ancestors, variances = np.arange(swarm.size), []
    for chosen in reversed(parents):
        ancestors = ancestors if chosen is None else chosen[ancestors]
        variances.append(np.square(np.bincount(ancestors), dtype=float).sum() / swarm.size)
    return best_thinning(np.array(steps), np.array(variances[::-1]))


def best_thinning(costs: np.ndarray, variances: np.ndarray) -> Thinning | None:
    """By row, `costs` are those up to its end and `variances` those from its start on."""
    if len(costs) < 2:
        return None
    early, late = costs[:-1, None] / costs[-1], variances[1:, None] / variances[0]
    added = late * (1 / _SHARES - 1)
    products = np.where(added <= _MOST_ADDED_VARIANCE, (early + (1 - early) * _SHARES) * (1 + added), np.inf)
    row, share = np.unravel_index(products.argmin(), products.shape)
    return Thinning(int(row) + 1, float(_SHARES[share])) if products.min() < 1 / LEAST_GAIN else None
