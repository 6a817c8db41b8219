"""The regressions behind ABC's learned summaries, adjustment, coverage and choice, against exact answers."""

import numpy as np
import pytest
from scipy import special, stats
from support import RARE, rng

from epifit.inference.abc import Population
from epifit.inference.likelihood_free.adjustment import adjust
from epifit.inference.likelihood_free.choice import probabilities
from epifit.inference.likelihood_free.classifier import learn_classifier
from epifit.inference.likelihood_free.coverage import check_coverage
from epifit.inference.likelihood_free.network import _forward, _initial, _slopes
from epifit.inference.likelihood_free.ridge import _PENALTIES, ridge
from epifit.inference.likelihood_free.summaries import learn_summaries
from epifit.inference.priors import Prior
from epifit.inference.rulers import JointPrior, Ruler

NORMAL = Ruler(Prior("normal", (0, 1)), "linear")


def joint(allows=None, **rulers):
    return JointPrior(rulers, dict.fromkeys(rulers, 0.0), allows)


def evenly(points):
    return Population(points, np.full(len(points), 1 / len(points)))


def learn(features, targets):
    return learn_summaries(features, targets, np.arange(len(targets)) % 5 == 0, rng())


def test_ridges_residuals_are_those_of_refitting_without_each_row():
    generator = rng()
    columns, weights = generator.normal(size=(30, 4)) * [1, 10, 100, 0.1], generator.dirichlet(np.full(30, 5))
    target = columns @ [1, 0.1, 0, 0] + generator.normal(size=30)
    design = np.c_[np.ones(30), columns / np.sqrt(np.diag(np.cov(columns.T, aweights=weights, ddof=0)))]

    def left_out(penalty, row):
        own = design.T * weights * (np.arange(30) != row)
        return target[row] - design[row] @ np.linalg.solve(own @ design + np.diag([0, *[penalty] * 4]), own @ target)

    plain = [np.array([left_out(penalty, row) for row in range(30)]) for penalty in _PENALTIES[1:]]
    best = min(plain, key=lambda residuals: weights @ residuals**2)
    np.testing.assert_allclose(ridge(columns, target[:, None], weights).residuals[:, 0], best, atol=1e-9)


def test_the_networks_slopes_are_those_of_its_loss():
    generator = rng()
    weights = [generator.normal(0, 0.3, each.shape) for each in _initial(3, 2, generator)[1]]
    inputs, targets = generator.normal(size=(20, 3)), generator.normal(size=(20, 2))
    step = [generator.normal(0, 1e-7, each.shape) for each in weights]

    def loss(sign):
        moved = [each + sign * change for each, change in zip(weights, step, strict=True)]
        return np.sum((_forward(moved, inputs)[-1] - targets) ** 2) / 40

    slopes = _slopes(weights, inputs, targets, lambda outputs, wanted: (0, outputs - wanted))
    assert slopes @ np.concatenate([each.ravel() for each in step]) == pytest.approx((loss(1) - loss(-1)) / 2, rel=1e-5)


@pytest.mark.parametrize(
    "nuisance", ["constant", "collinear", "heavy", "missing", pytest.param("many", marks=pytest.mark.validation)]
)
def test_summaries_find_the_posterior_mean_among_awkward_features(nuisance):
    generator, size = rng(), 2000
    targets = generator.normal(size=(size, 2))
    data = targets[:, :1] + generator.normal(size=(size, 4))
    extra = {
        "constant": lambda: np.full((size, 3), [0, 0.1, 1e30]),
        "collinear": lambda: np.c_[data, data.sum(axis=1) * 1e-9],
        "heavy": lambda: generator.standard_cauchy((size, 5)) ** 3,
        "missing": lambda: np.c_[np.where(data > 1, np.nan, data), np.full((size, 2), [np.nan, np.inf])],
        "many": lambda: generator.normal(size=(size, 400)),
    }[nuisance]()
    found = learn(features := np.c_[data, extra], targets)
    assert list(found.used) == [True, False] and found.explained == pytest.approx([0.8, 0], abs=0.08)
    assert np.corrcoef(found(features)[:, 0], data.mean(axis=1))[0, 1] > (0.96 if nuisance == "many" else 0.99)


def test_summaries_see_a_spread_a_heavy_tailed_signal_and_a_value_without_its_sign():
    generator = rng()
    targets = generator.normal(size=(3000, 3))
    spread = np.exp(targets[:, :1] / 2) * generator.normal(size=(3000, 8))
    features = np.c_[spread, np.exp(8 * targets[:, 1]), targets[:, 2] ** 2 + 0.1 * generator.normal(size=3000)]
    found = learn(features, targets)
    assert found.used.all() and found.explained[0] > 0.65 and found.explained[1] > 0.98 and found.explained[2] < 0.02
    assert np.corrcoef(found(features)[:, -1], np.abs(targets[:, 2]))[0, 1] > 0.95


@pytest.mark.parametrize("noise_features", [0, 150])
def test_adjusting_weighted_draws_gives_the_conjugate_posterior(noise_features):
    """Nothing is rejected, and the draws are from the wrong law. In-sample residuals would be too small."""
    generator = rng()
    points = generator.normal(0.5, 1.3, (1500, 1))
    weights = special.softmax(stats.norm.logpdf(points[:, 0]) - stats.norm.logpdf(points[:, 0], 0.5, 1.3))
    features = np.c_[points + generator.normal(0, 0.5, points.shape), generator.normal(size=(1500, noise_features))]
    found = adjust(joint(mu=NORMAL), Population(points, weights), features, np.r_[1, np.zeros(noise_features)])
    mean = weights @ found.population.points[:, 0]
    assert mean == pytest.approx(0.8, abs=0.08)
    assert 0.92 < np.sqrt(weights @ (found.population.points[:, 0] - mean) ** 2 / 0.2) < 1.2


def test_adjusted_draws_keep_to_the_priors_the_requirements_and_whole_numbers():
    generator = rng()
    share, count = Ruler(Prior("uniform", (0, 1)), "linear"), Ruler(Prior("uniform", (0.5, 9.5)), "linear", True)
    prior = joint(lambda values: values["p"] < values["n"] / 4, p=share, n=count)
    points = prior.sample(2000, generator)
    features = np.column_stack(list(prior.inferred(points).values())) + generator.normal(0, [0.1, 1], points.shape)
    found = adjust(prior, evenly(points), features, np.array([0.05, 1.5]))
    values = prior.inferred(found.population.points)
    assert found.obstacle is None and 0 < found.lost < 0.5 and found.population.weights.sum() == pytest.approx(1)
    assert (values["p"] > 0).all() and (values["p"] < values["n"] / 4).all() and values["p"].mean() < 0.2
    assert {1, 2, 3} <= set(values["n"]) <= set(range(1, 10)) and values["n"].mean() < 2.6


def test_the_adjustment_does_not_extrapolate():
    points = rng().normal(size=(500, 1))
    along_a_line = points + rng(1).normal(0, 0.05, (500, 2))
    for features, wanted in ((points, [4.0]), (along_a_line, [1.0, -1.0])):
        found = adjust(joint(mu=NORMAL), evenly(points), features, np.array(wanted))
        assert found.obstacle == "outside" and np.array_equal(found.population.points, points)
    at_the_edge = np.maximum(np.rint(points), 0)
    assert adjust(joint(mu=NORMAL), evenly(points), at_the_edge, np.zeros(1)).obstacle is None


@pytest.mark.parametrize(
    ("width", "is_weighted", "verdict"),
    [(1, True, "as stated"), (0.6, True, "too narrow"), (2, True, "too wide"), (1, False, "too narrow")],
)
def test_coverage_judges_posteriors_whose_width_is_known(width, is_weighted, verdict):
    """The simulations are not from the prior, so without their weights even the exact posterior fails."""
    generator = rng()
    points = generator.normal(0, 1.8, (1000, 1))
    data = points + generator.normal(0, 2, points.shape)
    weights = stats.norm.pdf(points[:, 0]) / stats.norm.pdf(points[:, 0], 0, 1.8) if is_weighted else np.ones(1000)

    def posterior_of(index):
        return evenly(generator.normal(data[index] / 5, width * 0.8**0.5, (200, 1)))

    found = check_coverage(Population(points, weights), np.arange(1000), posterior_of, generator)
    assert found.verdicts() == [verdict]
    if is_weighted:
        exact = 2 * stats.norm.cdf(0.6745 * width) - 1
        assert found.covered(0.5)[0] == pytest.approx(exact, abs=4.5 * found.error(0.5))


def test_the_classifier_finds_the_exact_probabilities():
    generator = rng()
    models = generator.integers(3, size=4000)
    means, spreads = np.array([0, 1, 0]), np.array([1, 1, 2])
    features = np.c_[generator.normal(means[models], spreads[models]), generator.standard_cauchy(4000)]
    exact = special.softmax(stats.norm.logpdf(features[:, :1], means, spreads), axis=1)
    assert np.abs(learn_classifier(features, models, 3, generator)(features) ** 2 - exact).mean() < 0.03


def test_the_error_of_a_probability_is_its_spread_over_repeats():
    odds = np.array([1, 3, 0.5])
    found = np.array([probabilities(counts, odds) for counts in rng().multinomial(500, [0.5, 0.1, 0.4], 1000)])
    np.testing.assert_allclose(found[:, 0].mean(axis=0), [0.5, 0.3, 0.2], atol=0.005)
    for ratio in found[:, 0].var(axis=0) / np.mean(found[:, 1] ** 2, axis=0):
        assert RARE < stats.chi2.cdf(1000 * ratio, 1000) < 1 - RARE
    assert probabilities(np.array([500, 0]), np.ones(2))[1].min() > 0
