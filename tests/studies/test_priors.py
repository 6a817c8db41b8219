"""Awkward priors, and a model's requirements, against exact posteriors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LOCAL, NO_EXTRAS

import epifit as ef
from epifit.families.sars.augmentation import place
from epifit.families.sars.study import tabulate_priors
from epifit.inference.priors import Prior
from epifit.inference.space import Axis, Space
from epifit.job.unknowns import Unknowns
from epifit.language.parameters import DOMAINS, Parameter

EVALUATION = {"particles": 16, "replicates": 2}
SEARCH = {"starts": 4, "stages": [{"passes": 2, "particles": 16}], "evaluation": EVALUATION, "final": EVALUATION}
EFFORT = {
    "abc": {"population": 1500, "generations": 12, "batch": 3000},
    "pmcmc": {"chains": 2, "warmup": 160, "draws": 1500, "runs": 8},
}


def posterior(study, domains, mean, priors, ranges, require=None, seen=0):
    """Of one Poisson count. Returns the draws, their weights and their effective number."""
    model = ef.Model("m", stepper="ode")
    one = model.compartment("X", 1)
    own = {name: model.parameter(name, 0.25 * (kind == "probability"), kind) for name, kind in domains.items()}
    model.observe("y", ef.Poisson(one * mean(**own)))
    if require:
        model.require(require(**own), "too much")
    keys = NO_EXTRAS | {"priors": priors, "search": SEARCH}
    data = pd.DataFrame({"time": [1], "y": [seen]})
    found = ef.study(study, model, data, estimate=ranges, **EFFORT[study], **LOCAL | {"set": keys})
    draws = found.tables["posterior"]
    if study == "abc":
        return draws, draws.weight, found.summary["abc"]["stages"][0]["ess"]
    return draws, np.full(len(draws), 1 / len(draws)), min(found.summary["chains"]["ess"].values())


def assert_chances(happened, weights, ess, chances):
    found, chances = np.array([weights @ each for each in happened]), np.asarray(chances)
    assert ess > 100 and np.all(np.abs(found - chances) <= 4.5 * np.sqrt(chances * (1 - chances) / ess) + 1e-9)


def units(law, values):
    return law.cdf(values + 0.5) - law.cdf(values - 0.5)


WHOLE = [
    ("count", {"loguniform": [1, 4]}, [1, 4], lambda n: np.log((n + 0.5) / (n - 0.5))),
    ("count", {"uniform": [0, 3]}, [0, 3], np.ones_like),
    ("count", {"gamma": [0.5, 0.5]}, [0, 3], lambda n: units(stats.gamma(0.5, scale=2), n)),
    ("day", {"normal": [-1, 1.5]}, [-2, 1], lambda n: units(stats.norm(-1, 1.5), n)),
]
WITHOUT_RANGE = [
    ("day", {"loguniform": [1, 3]}, [1, 3], lambda n: np.log((n + 0.5) / (n - 0.5))),
    ("count", {"uniform": [0.5, 3.7]}, [1, 3], np.ones_like),
    ("count", {"exponential": 0.5}, [0, 12], lambda n: units(stats.expon(scale=0.5), n)),
]


@pytest.mark.parametrize(
    ("study", "has_range", "domain", "prior", "ends", "mass"),
    [(study, True, *case) for study in EFFORT for case in WHOLE] + [("abc", False, *case) for case in WITHOUT_RANGE],
)
def test_each_whole_value_has_its_own_unit(study, has_range, domain, prior, ends, mass):
    ranges = {"n": ends} if has_range else {}
    draws, weights, ess = posterior(study, {"n": domain}, lambda n: 0.5 + 0.2 * n, {"n": prior}, ranges)
    values = np.arange(ends[0], ends[1] + 1.0)
    exact = mass(values) * np.exp(-0.2 * values)
    assert set(draws.n) <= set(values)
    assert_chances([draws.n == n for n in values[:4]], weights, ess, exact[:4] / exact.sum())


@pytest.mark.parametrize("study", EFFORT)
@pytest.mark.parametrize("shape", [0.5, 0.01])
def test_a_gamma_prior_with_a_pole_is_conjugate(study, shape):
    draws, weights, ess = posterior(
        study, {"x": "positive"}, lambda x: 3 * x, {"x": {"gamma": [shape, 1]}}, {"x": [0, 50]}
    )
    levels = [0.1, 0.5, 0.9]
    assert_chances([draws.x < q for q in stats.gamma(shape, scale=1 / 4).ppf(levels)], weights, ess, levels)


@pytest.mark.parametrize("study", EFFORT)
@pytest.mark.parametrize("shape", [0.5, 0.03])
def test_a_beta_prior_with_two_poles(study, shape):
    priors = {"x": {"beta": [shape, shape]}}
    draws, weights, ess = posterior(study, {"x": "probability"}, lambda x: x, priors, {"x": [0, 1]})
    grid, cuts = stats.beta(shape, shape).ppf((np.arange(4000) + 0.5) / 4000), [1e-3, 0.5, 1 - 1e-3]
    exact = [np.average(grid < cut, weights=np.exp(-grid)) for cut in cuts]
    assert_chances([draws.x < cut for cut in cuts], weights, ess, exact)


def test_abc_keeps_the_small_end_of_a_wide_prior():
    draws, weights, ess = posterior("abc", {"x": "positive"}, lambda x: x, {"x": {"loguniform": [1e-9, 10]}}, {})
    grid, cuts = np.geomspace(1e-9, 10, 4000), [1e-7, 1e-4, 0.1]
    exact = [np.average(grid < cut, weights=np.exp(-grid)) for cut in cuts]
    assert_chances([draws.x < cut for cut in cuts], weights, ess, exact)


@pytest.mark.parametrize("study", EFFORT)
def test_a_requirement_cuts_the_prior(study):
    """On the triangle, the sum s has the density s, and then the likelihood s exp(-s)."""
    domains, ranges = dict.fromkeys("ab", "probability"), {"a": [0.01, 0.55], "b": [0.01, 0.55]}
    draws, weights, ess = posterior(study, domains, lambda a, b: a + b, {}, ranges, lambda a, b: a + b < 0.9, 1)
    total = np.add.outer(*[np.linspace(0.01, 0.55, 500)] * 2)
    exact = [np.average(total < cut, weights=total * np.exp(-total) * (total < 0.9)) for cut in (0.5, 0.8, 0.9)]
    assert_chances([draws.a + draws.b < cut for cut in (0.5, 0.8, 0.9)], weights, ess, exact)


@pytest.mark.parametrize(
    ("domain", "prior", "law"),
    [
        ("probability", Prior("beta", (0.5, 0.5), 0, 1), stats.beta(0.5, 0.5)),
        ("probability", Prior("beta", (2, 0.2), 0, 1), stats.beta(2, 0.2)),
        ("probability", Prior("beta", (1, 1), 0, 1), stats.beta(1, 1)),
        ("positive", Prior("beta", (0.5, 0.5), 0), stats.beta(0.5, 0.5)),
        ("positive", Prior("gamma", (0.01, 0.01), 0), stats.gamma(0.01, scale=100)),
        ("time", Prior("gamma", (0.5, 0.1)), stats.gamma(0.5, scale=10)),
    ],
)
def test_the_sars_sampler_sees_the_prior_as_given(domain, prior, law):
    space = Space((Axis(Parameter("x", 0.5, DOMAINS[domain]), 0, 1, 0.1),))
    table, value = tabulate_priors(Unknowns({"x": 0.5}, space, {"x": prior})), np.zeros(1)
    grid = np.linspace(*table.bounds[0], 20_001)[1:-1]
    densities, values = np.array([(np.exp(place(table, np.array([x]), value)), value[0]) for x in grid]).T
    for level in (0.1, 0.5, 0.9):
        assert np.average(values < law.ppf(level), weights=densities) == pytest.approx(level, abs=1e-3)
