"""Sums in two levels, states kept in memory and draws from tallies, against the reference and closed forms."""

import numpy as np
import pytest
from scipy import stats
from support import assert_distribution, assert_mean, assert_same_mean, paths, rng, series

import epifit as ef
from epifit.inference.reference import simulate_slowly
from epifit.inference.simulate import simulate
from epifit.kernels.codegen import source
from epifit.kernels.codegen.module import generate
from epifit.kernels.particles.program import timetable
from epifit.kernels.particles.swarm import Swarm
from epifit.kernels.vectors import lanes

DAYS = series([0, 1, 2, 3], due=[0, 4, 0, 7])


def twins(seed, name="twins"):
    """Flows that share their rates for each head, and draws that move people within and between groups and classes."""
    generator, model = rng(seed), ef.Model(f"{name} {seed}")
    states = [model.compartment(f"X{index}", int(generator.integers(0, 6))) for index in range(7)]
    fired, score = model.counter("fired"), model.counter("score", cumulative=True)
    a, b = model.rates(a=0.3, b=0.6)
    due, everyone = model.covariate("due", counts=True), sum(states)

    def pair():
        return [states[index] for index in generator.choice(len(states), 2, replace=False)]

    for index in range(9):
        origin, target = pair()
        per_head = [a, b * (states[0] + states[1]) / (1 + everyone), a * b][generator.integers(3)]
        model.flow(origin, target, per_head * origin, count=[fired][: index % 2], name=f"flow {index}")
    order = [states[index] for index in generator.permutation(len(states))]
    targets = [order[4], order[5], order[6], order[0], order[4], order[5], order[6]]
    weights = [1, 1, 1, 1, b, b, 1 + everyone]
    choices = [
        ef.Choice(origin, target, weight=weight, priority=int(place == 3), count={score: a * place})
        for place, (origin, target, weight) in enumerate(zip(order, targets, weights, strict=True))
    ]
    model.draw("from tallies", due, choices, if_empty="skip")
    afresh = [ef.Choice(each, order[6], weight=1 + order[6], count={score: order[1]}) for each in order[:6]]
    model.draw("summed afresh", 1, afresh, if_empty="skip")
    return model


def every_state(spec, runs):
    return np.stack(list(simulate(spec, DAYS, spec.defaults, runs, rng(1)).states.values()), axis=-1)


def source_of(spec, data):
    return generate(timetable(spec, data).model, "single").source


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.validation) for seed in range(1, 7))])
def test_alike_flows_and_tallied_draws_agree_with_the_reference(seed):
    spec, generator = twins(seed).freeze(), rng(seed)
    slow = np.array([simulate_slowly(spec, DAYS, spec.defaults, generator) for _ in range(700)])
    fast = every_state(spec, 50_000)
    assert_same_mean(fast, slow)
    assert_same_mean(fast**2, slow**2)
    assert fast.min() == 0 and np.ptp(fast[..., :7].sum(axis=-1)) == 0


def test_code_for_wide_registers_gives_the_same_particles(monkeypatch):
    usual, is_wide = twins(0).freeze(), lanes.has_wide_registers()
    expected, text = every_state(usual, 2000), source_of(usual, DAYS)
    for module in (lanes, source):
        monkeypatch.setattr(module, "has_wide_registers", lambda: not is_wide)
    other = twins(0, "other registers").freeze()
    assert source_of(other, DAYS) != text
    np.testing.assert_array_equal(every_state(other, 2000), expected)


def test_tallied_draws_are_hypergeometric_and_go_on_in_double_when_their_sum_is_large():
    model = ef.Model("urn")
    size, weight = model.parameter("size", 6, "count"), model.parameter("weight", 1)
    A, B, C, taken = model.compartments(A=size, B=size, C=size, taken=0)
    model.draw("out", 8, [ef.Choice(A, taken), ef.Choice(B, taken), ef.Choice(C, taken, weight=weight)])
    day = series([0, 1])
    for name in "ABC":
        assert_distribution(6 - paths(model, day, 50_000)[name][:, 1], stats.hypergeom(18, 6, 8))
    assert_distribution(6 - paths(model, day, 50_000, weight=3)["C"][:, 1], stats.nchypergeom_wallenius(18, 6, 8, 3))
    assert (paths(model, day, 1000, weight=0)["C"] == 6).all()

    large = 2**23 - 3
    swarm = Swarm(model.freeze(), day, 4000, rng())
    swarm.restart({"size": large, "weight": 1})
    swarm.run()
    assert swarm.buffers.states.dtype == float and (swarm.states.sum(axis=1) == 3 * large).all()
    assert_mean(large - swarm.states[:, 1], 8 / 3)
