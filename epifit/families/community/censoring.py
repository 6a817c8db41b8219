"""What a survey of households would see of simulated epidemics."""

import numpy as np
from numba import njit

from epifit.families.community.kernel import NEVER


@njit(error_model="numpy")
def censored_positives(
    source: np.ndarray,
    household: np.ndarray,
    sizes: np.ndarray,
    tested_at: np.ndarray,
    tested: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Counts households by run, size and number positive.

    A household of size k tests as many members, picked at random, as one of `tested[tested_at[k] : tested_at[k + 1]]`.
    """
    counts = np.zeros((len(source), len(tested_at) - 1, len(tested_at) - 1))
    infected = np.empty(len(sizes), np.int64)
    for run in range(len(source)):
        infected[:] = 0
        for person in range(len(household)):
            infected[household[person]] += source[run, person] != NEVER
        for home in range(len(sizes)):
            size = sizes[home]
            if tested_at[size + 1] > tested_at[size]:
                positive = infected[home]
                tests = tested[tested_at[size] + int(rng.random() * (tested_at[size + 1] - tested_at[size]))]
                for left in range(size, tests, -1):  # the untested are taken away one by one
                    positive -= rng.random() * left < positive
                counts[run, size, positive] += 1
    return counts
