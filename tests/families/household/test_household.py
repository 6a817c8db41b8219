"""The household model against Longini and Koopman's recursion."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import (
    JOBS,
    LOCAL,
    RARE,
    household_final_sizes,
    rng,
)

import epifit as ef
from epifit.families.household.model import household


def test_household_simulator_matches_longini_and_koopman():
    model, table = (
        household(),
        ef.Table(pd.DataFrame({"household_size": [4], "infected": [0], "households": [100_000]})),
    )
    (counts,) = model.simulate({"q_c": np.array([0.8]), "q_h": np.array([0.7])}, model.read(table), rng())
    assert stats.chisquare(counts, 100_000 * household_final_sizes(4, 0.8, 0.7)).pvalue > RARE


@pytest.mark.parametrize("name", ["tecumseh_haber1988", "seattle_1975_b", "seattle_1978_h1n1"])
def test_household_posteriors_on_real_data(shared, name):
    path = shared / f"data/households_{name}.csv"
    table, grid = pd.read_csv(path), np.meshgrid(*[np.linspace(0.002, 0.998, 300)] * 2, indexing="ij")
    with np.errstate(all="ignore"):
        logliks = sum(n * np.log(household_final_sizes(k, *grid)[j]) for k, j, n in table.to_numpy() if n)
    weights = np.nan_to_num(np.exp(logliks - np.nanmax(logliks)))
    found = ef.run(JOBS / "household_abc.toml", data=path, **LOCAL).tables["posterior_summary"]
    for values, row in zip(grid, found.itertuples(), strict=True):
        mean = np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        print(f"{name} {row.quantity}: {row.mean:.3f} ({row.sd:.4f}), exact {mean:.3f} ({sd:.4f})")
        assert abs(row.mean - mean) < sd / 2 and abs(row.sd / sd - 1) < 0.3
