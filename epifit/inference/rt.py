"""The instantaneous reproduction number from daily counts (Cori et al. 2013).

Cases on a day are Poisson with mean R times the earlier cases weighted by the serial interval.
With R constant over a window and a gamma prior, its posterior is a gamma distribution.
"""

import numpy as np
import pandas as pd
from scipy import special

from epifit.errors import InputError


def serial_interval(mean: float, sd: float, days: int) -> np.ndarray:
    """The chance of 0 to `days` - 1 days: one day plus a gamma delay, discretised with a triangular kernel."""
    if not (1 < mean < np.inf and 0 < sd < np.inf):
        raise InputError(f"The serial interval needs a mean above 1 day and an SD above 0, not {mean:g} and {sd:g}.")
    shape, scale = ((mean - 1) / sd) ** 2, sd**2 / (mean - 1)
    x = np.maximum(np.arange(-2, days), 0)
    integrated_cdf = x * special.gammainc(shape, x / scale) - shape * scale * special.gammainc(shape + 1, x / scale)
    return np.asarray(np.maximum(np.diff(integrated_cdf, 2), 0))


def reproduction_numbers(
    cases: np.ndarray, si_mean: float, si_sd: float, window: int = 7, prior_mean: float = 5, prior_sd: float = 5
) -> pd.DataFrame:
    """A row for each window, given by its first and last index. The first ends no earlier than the first case."""
    pressure = np.convolve(cases, serial_interval(si_mean, si_sd, len(cases)))[: len(cases)]
    if not cases.any():
        raise InputError("There are no cases, so R cannot be estimated.")
    # The first day has no infectors, and a series shorter than the serial interval has no second generation.
    last = np.arange(max(window, int(np.flatnonzero(cases)[0]), int(si_mean)), len(cases))
    if not len(last):
        raise InputError(
            f"{len(cases)} days are too few for a window of {window} and a serial interval of {si_mean:g}."
        )
    shape = (prior_mean / prior_sd) ** 2 + np.convolve(cases, np.ones(window))[last]
    rate = prior_mean / prior_sd**2 + np.convolve(pressure, np.ones(window))[last]
    quantiles = {"q025": 0.025, "median": 0.5, "q975": 0.975}
    return pd.DataFrame(
        {"first": last - window + 1, "last": last, "mean": shape / rate}
        | {name: special.gammaincinv(shape, level) / rate for name, level in quantiles.items()}
    )
