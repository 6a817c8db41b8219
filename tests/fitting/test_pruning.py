"""Swarms that are ended early, and searches that end them."""

import numpy as np
import pandas as pd
import pytest
from support import LOCAL, rng

import epifit as ef
from epifit.fitting.pruning import are_alike, are_outrun, are_repeats
from epifit.fitting.stages import Climbing
from epifit.job.estimates import Fit


@pytest.mark.parametrize("seed", range(10))
def test_the_leaders_on_a_low_hill_go_on_and_most_others_do_not(seed):
    generator = rng(seed)
    size = generator.integers(1, 5)
    places = np.r_[generator.normal(0, 1, (400, size)), generator.normal(30, 1, (5, size))]
    is_low = np.arange(405) >= 400
    order = np.argsort(np.square(places - 30 * is_low[:, None]).sum(axis=1) + 1000 * is_low)
    places, spans = places[order], np.full(size, 40)
    for is_needless in (are_outrun(places, spans), are_repeats(places, spans, np.ones(size))):
        assert not is_needless[[0, 1, 2, 400, 401, 402]].any() and is_needless.mean() > 0.7


def test_a_lone_swarm_is_never_outrun_from_afar():
    places = np.r_[rng().normal(0, 0.1, (50, 2)), [[3, 0]]]
    assert not are_outrun(places, np.full(2, 10))[-1] and not are_outrun(places[:2], np.full(2, 10)).any()


def test_fits_are_alike_only_if_many_are_close():
    def fits(*logliks):
        return [Fit({}, loglik, 0.1) for loglik in logliks]

    assert are_alike(fits(0, 0.1, 0.2, 0.1, 0.3))
    assert not any(map(are_alike, (fits(0, 0), fits(0, 0, 0, 0, -2), fits(0, 0, 0, 0, -np.inf))))


def test_only_the_default_stages_are_pruned_unasked():
    own = [{"passes": 5, "particles": 50}]
    assert Climbing().prunes and Climbing(stages=Climbing().model_dump()["stages"]).prunes
    assert Climbing(stages=own, prune=True).prunes and not (Climbing(stages=own).prunes or Climbing(prune=False).prunes)


def test_a_pruned_search_finds_a_narrow_peak_and_runs_its_first_starts_in_full():
    model = ef.Model("two hills")
    x, y = (model.parameter(name, 0, "real") for name in "xy")
    model.flow(None, model.compartment("idle"), 0.1)
    broad, narrow = (x + 4) ** 2 / 4 + y**2 / 4 + 1, 4 * ((x - 6) ** 2 + (y - 6) ** 2)
    model.observe("z", ef.Normal(ef.sqrt(ef.minimum(broad, narrow)), 1))
    data, ranges = pd.DataFrame({"time": np.arange(1, 11), "z": 0.0}), {"x": (-10, 10), "y": (-10, 10)}
    small = {"particles": 1000, "replicates": 4}
    stages = [{"passes": 20, "particles": 64}, {"keep": 0.2, "passes": 20, "particles": 64}]
    fit = ef.search(model, data, ranges, starts=300, stages=stages, prune=True, evaluation=small, final=small, **LOCAL)
    np.testing.assert_allclose([*fit.estimates.values()], 6, atol=0.1)
    assert len(fit.tables["modes"]) == 2 and len(fit.tables["starts"]) == 300
    passes = fit.tables["traces"].groupby("start").size()
    assert passes.loc[:200].min() == 20 and passes.max() == 40 and np.isfinite(fit.tables["starts"].loglik).all()
    whole = ef.search(model, data, ranges, starts=300, stages=stages, evaluation=small, final=small, **LOCAL)
    ours, theirs = (each.tables["starts"].set_index("start") for each in (fit, whole))
    is_same = (ours.x == theirs.x)[(ours.stage == 1) & (theirs.stage == 1)]
    assert is_same.loc[:200].all() and not is_same.loc[201:].any()
