"""The ascent on functions whose top is known, with and without noise."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import optimize, stats

from epifit.inference.ascent.ascend import ascend
from epifit.inference.ascent.gauge import Effort, Gauge
from epifit.inference.ascent.terrain import Chart
from epifit.inference.space import Axis, Space
from epifit.language.parameters import DOMAINS, Parameter

TIMES = np.arange(1, 13)
RATE, SHARE, FROM_0 = ("positive", 0.01, 100), ("probability", 0, 1), ("positive", 0, 10)


def climbed(
    function, ranges, start, roughness=0, seed=0, allowed=lambda points: np.full(len(points), True), budget=4e6
):
    """A filter of n particles is the function plus noise of the variance `roughness` / n."""
    space = Space(
        tuple(Axis(Parameter(f"p{k}", 1, DOMAINS[d]), low, high, 1) for k, (d, low, high) in enumerate(ranges))
    )
    rng, effort = np.random.default_rng(seed), Effort(60, budget, 20_000, 0.3, 0.05 if roughness else 0.002)
    asking = ascend(
        Gauge(effort, allowed, not roughness, math.nan), Chart.usual(space), np.array([start], float), None, rng
    )
    try:
        points, particles = next(asking)
        while True:
            assert ((points >= [low for _, low, _ in ranges]) & (points <= [high for *_, high in ranges])).all()
            logliks = np.where(allowed(points), [function(point) for point in points], -np.inf)
            points, particles = asking.send(logliks + rng.normal(0, math.sqrt(roughness / particles), len(points)))
    except StopIteration as stop:
        return stop.value


def poisson(counts, means):
    """Less its value where the means are the counts."""
    return np.sum(counts * np.log(means / counts) - means + counts)


@settings(max_examples=25)
@given(st.integers(1, 4), st.integers(0, 10**6), st.sampled_from([0, 100]))
def test_any_quadratic_gives_its_top_and_its_covariance(size, seed, roughness):
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.normal(size=(size, size)))[0]
    root = turn * 10 ** rng.uniform(-3, -1, size)
    top = rng.uniform(-2, 2, size)

    def function(point):
        return -np.sum(np.linalg.solve(root, point - top) ** 2) / 2

    found = climbed(function, [("real", -5, 5)] * size, top + root @ rng.normal(0, 20, size), roughness, seed)
    assert found.is_settled and function(found.point) > (-0.25 if roughness else -0.01)
    np.testing.assert_allclose(found.terrain.widths, np.linalg.norm(root, axis=1), rtol=0.4 if roughness else 0.1)


SHAPES = {
    "a product": (
        [RATE, SHARE],
        lambda x: poisson(1e3 * TIMES, 1e3 * x[0] * x[1] * TIMES) + poisson(5, 10 * x[1]),
        [12, 0.09],
    ),
    "a sum": ([RATE, RATE], lambda x: poisson(3e3 * TIMES, 1e3 * x.sum() * TIMES) + poisson(10, 10 * x[1]), [2.8, 0.1]),
    "from a shelf": ([FROM_0, RATE], lambda x: poisson(1e3 * (1 + TIMES), 1e3 * (x[0] + x[1] * TIMES)), [1e-12, 1.1]),
    "on 0": ([FROM_0, RATE], lambda x: poisson(1e3 * TIMES, 1e3 * (x[0] + x[1] * TIMES)) - 100 * x[0], [0.5, 0.8]),
    "a sharp count": (
        [("count", 1, 100), RATE],
        lambda x: poisson(1e3 * TIMES, 100 * x[0] * x[1] * TIMES) + poisson(300, 30 * x[0]),
        [20, 0.5],
    ),
}


@pytest.mark.parametrize("roughness", [0, 100])
@pytest.mark.parametrize("shape", SHAPES)
def test_ridges_shelves_bounds_and_counts(shape, roughness):
    ranges, function, start = SHAPES[shape]
    found = climbed(function, ranges, start, roughness)
    assert found.is_settled and function(found.point) > (-0.3 if roughness else -0.02)


@pytest.mark.parametrize("roughness", [0, 100])
def test_a_top_on_the_edge_of_what_is_allowed(roughness):
    def function(point):
        return stats.poisson.logpmf([700, 500], 1000 * point).sum()

    best = optimize.minimize_scalar(lambda share: -function(np.array([share, 1 - share])), bounds=(0.1, 0.9))
    found = climbed(function, [SHARE, SHARE], [0.3, 0.3], roughness, allowed=lambda points: points.sum(axis=1) <= 1)
    assert found.point.sum() <= 1 and function(found.point) > -best.fun - 0.2


def test_an_ascent_that_runs_out_of_effort_says_so():
    ranges, function, start = SHAPES["a product"]
    assert not climbed(function, ranges, start, roughness=1000, budget=20_000).is_settled
