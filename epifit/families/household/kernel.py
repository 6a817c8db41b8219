"""Final sizes in households by Longini and Koopman's (1982) chain of escapes."""

import numpy as np
from numba import njit


@njit(error_model="numpy")
def final_sizes(households: np.ndarray, q_c: np.ndarray, q_h: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`households[k]` counts those of k members.

    Returns how many had each outcome, by run, size and number infected.
    """
    counts = np.zeros((len(q_c), len(households), len(households)))
    for run in range(len(q_c)):
        for size in range(len(households)):
            for _ in range(households[size]):
                susceptible, escape = size, q_c[run]
                while susceptible > 0:
                    infected = 0
                    for _ in range(susceptible):
                        infected += rng.random() >= escape
                    if infected == 0:
                        break
                    susceptible, escape = susceptible - infected, q_h[run] ** infected
                counts[run, size, size - susceptible] += 1
    return counts
