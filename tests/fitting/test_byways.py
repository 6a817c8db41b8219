"""Ridges on which no peak lies, and regions with several peaks. Arrivals seen by a binomial are Poisson counts."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LOCAL, NO_EXTRAS, RARE

import epifit as ef

CUTOFF = stats.chi2.ppf(0.95, 1) / 2
COUNTS = np.array([3, 8, 6, 6, 0, 2, 7, 5, 5, 7, 4, 5, 8, 5, 4, 3])
SMALL = {"search.starts": 24, "search.final": {"particles": 20_000, "replicates": 5}}


def arrivals(rate_of):
    model = ef.Model("arrivals")
    arrived = model.counter("arrived")
    model.flow(None, model.compartment("X", 0), rate_of(model), count=arrived)
    model.observe("y", ef.Binomial(arrived, 0.5))
    return model


def run(study, model, counts, estimate, **keys):
    table = pd.DataFrame({"time": np.arange(len(counts)) + 1, "y": counts})
    return ef.study(study, model, table, estimate=estimate, **LOCAL | {"set": NO_EXTRAS | SMALL | keys})


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.validation) for seed in range(2, 7))])
@pytest.mark.parametrize("over", [["a"], ["a", "b", "tau"]], ids=["alone", "all"])
def test_an_early_change_point_leaves_the_rate_before_it_free(seed, over):
    model = arrivals(lambda m: ef.where(m.time < m.parameter("tau", 5, "day"), *m.rates(a=4, b=10)))
    keys = {"seed": seed, "profile.over": over, "profile.method": "chi_square"}
    found = run(["search", "profile"], model, COUNTS, {"a": (0.3, 60), "b": (0.3, 60), "tau": (1, 15)}, **keys)
    rates, early = np.geomspace(0.3, 60, 2000), np.cumsum(COUNTS)[:15, None]
    days = np.arange(1, 16)[:, None]
    before, after = (y * np.log(rates) - n * rates / 2 for y, n in ((early, days), (COUNTS.sum() - early, 16 - days)))
    profile = (before + after.max(axis=1, keepdims=True)).max(axis=0)
    inside = rates[profile > profile.max() - CUTOFF]
    np.testing.assert_allclose(found.intervals["a"], inside[[0, -1]], rtol=0.12)
    assert ("on_bound" in found.warning_codes) == (found.estimates["tau"] in (1, 15))


def test_each_peak_gets_predictive_sets_in_proportion_to_its_size():
    """The two sides mirror each other, but one is nine times as narrow."""

    def rate(model):
        x = model.parameter("x", 1, "real")
        return ef.minimum(10 * ef.exp(ef.where(x < 0, -6 * x, x / 1.5) - 2), 60)

    found = run(["search", "predict"], arrivals(rate), [5, 4, 6, 5], {"x": (-3, 5)}, **{"predict.sets": 200})
    assert stats.binomtest(int((found.tables["prediction_sets"].x < 0).sum()), 200, 0.1).pvalue > RARE


def test_a_bound_is_not_warned_of_once_a_profile_has_left_it():
    model = ef.Model("two hills", stepper="ode")
    x = model.parameter("x", 0, "real")
    model.observe("y", ef.Normal(ef.minimum(1 + x / 10, 400 * abs(x - 4)) * model.compartment("one", 1), 1))
    keys = {"search.starts": 1, "search.checks": 0, "profile.grid": {"x": [1, 4, 8]}}
    searched, profiled = (
        run(study, model, [0.0], {"x": (0, 100)}, **keys) for study in ("search", ["search", "profile"])
    )
    assert searched.estimates["x"] < 1e-3 and "on_bound" in searched.warning_codes
    assert profiled.estimates["x"] == pytest.approx(4, abs=0.05) and "on_bound" not in profiled.warning_codes
