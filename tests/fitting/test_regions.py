"""`predict`'s parameter sets against points that are even over the exact confidence region."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LOCAL, NO_EXTRAS, RARE, rng

import epifit as ef

CUTOFF = stats.chi2.ppf(0.95, 2) / 2
RANGES = {"a": (-5, 5), "b": (-30, 30)}


def sets_of(bend, thickness, **settings):
    """The region is a disc in a and (b - bend(a)) / thickness, and that map keeps areas in proportion."""
    model = ef.Model("ridge", stepper="ode")
    a, b = (model.parameter(name, 0, "real") for name in "ab")
    model.observe("y", ef.Normal(a * model.compartment("one", 1), 1))
    model.observe("z", ef.Normal(b - bend(a), thickness))
    table, keys = pd.DataFrame({"time": [1], "y": 0.0, "z": 0.0}), {"set": NO_EXTRAS | {"search.starts": 8}}
    found = ef.study("predict", model, table, estimate=RANGES, runs=16, **settings, **LOCAL | keys)
    sets = found.tables["prediction_sets"]
    return found, sets.a, (sets.b - bend(sets.a)) / thickness


@pytest.mark.parametrize(
    ("bend", "thickness"), [(lambda a: 3 * a, 1e-4), (lambda a: a**2, 0.3)], ids=["tilted", "bent"]
)
def test_sets_are_even_over_a_narrow_region(bend, thickness):
    found, along, across = sets_of(bend, thickness, sets=200)
    assert stats.kstest((along**2 + across**2) / 2 / CUTOFF, "uniform").pvalue > RARE
    assert stats.kstest(along / np.sqrt(2 * CUTOFF), "semicircular").pvalue > RARE
    assert not found.warnings and min(found.summary["prediction"]["spanned"].values()) > 0.8


def test_sets_that_have_not_spread_are_warned_of():
    found, *_ = sets_of(lambda a: a**2, 1e-3, steps=1)
    assert "region_not_filled" in found.warning_codes


def test_a_region_that_reaches_0_is_filled_on_the_natural_scale():
    model = ef.Model("shelf", stepper="ode")
    model.observe("y", ef.Poisson(92 * model.compartment("one", 1) + model.parameter("rate", 8)))
    table, keys = pd.DataFrame({"time": [1], "y": 100}), {"set": NO_EXTRAS | {"search.starts": 8}}
    found = ef.study("predict", model, table, estimate={"rate": (0, 100)}, runs=16, **LOCAL | keys)
    rates = rng().uniform(0, 100, 20_000)
    inside = rates[stats.poisson.logpmf(100, 92 + rates) > stats.poisson.logpmf(100, 100) - 1.9207]
    assert stats.ks_2samp(found.tables["prediction_sets"].rate, inside).pvalue > RARE
