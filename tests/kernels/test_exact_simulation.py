"""Exact simulation, in lanes and from tables, against closed forms and the reference simulator."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import RARE, assert_distribution, assert_mean, assert_same_mean, paths, rng, series

import epifit as ef
from epifit.inference.reference import simulate_slowly
from epifit.inference.simulate import simulate
from epifit.kernels.codegen import module as generate
from epifit.kernels.particles.swarm import Swarm
from epifit.language.evaluate import evaluate


def random_model(seed):
    """Flows of several shapes, a switch, an arrival, and a draw with priorities and weights."""
    generator, model = rng(seed), ef.Model(f"random {seed}")
    states = [
        model.compartment(f"X{index}", int(generator.integers(0, 9))) for index in range(generator.integers(3, 6))
    ]
    tally, score = model.counter("tally"), model.counter("score", cumulative=True)
    change, due = model.parameter("change", generator.uniform(0.2, 2.8), "time"), model.covariate("due", counts=True)

    def some(count):
        return [states[index] for index in generator.choice(len(states), count, replace=False)]

    for index in range(generator.integers(4, 8)):
        source, to, other = some(3)
        k = model.parameter(f"k{index}", generator.uniform(0.1, 0.8))
        shapes = [
            k,
            k * other / (1 + sum(states)),
            ef.where(model.time < change, k, 3 * k),
            k * ef.sqrt(other) * (to < 6),
            k * ef.exp(-other / 5) + 0.02 * due,
        ]
        model.flow(source, [to, None][index % 4 == 3], shapes[(index + seed) % 5] * source, count=[tally][: index % 2])
    model.flow(None, some(1)[0], 1.2)
    pair, product = some(2)
    model.event("pairing", 0.03 * pair * (pair - 1), {pair: -2, product: 1})
    a, b, c = some(3)
    choices = [
        ef.Choice(a, b, priority=1),
        ef.Choice(b, c, weight=3, count={score: 0.5}),
        ef.Choice(c, count={score: 2}),
    ]
    model.draw("picks", due, choices, if_empty="skip")
    model.arrive("late", 3, a, at=1.5)
    return model


DAYS = series([0, 1, 2, 3], due=[0, 2, 0, 5])


@pytest.mark.parametrize(
    ("seed", "from_tables"), [(1, False), (2, False), (3, False), (4, False), (5, True), (6, True)]
)
def test_compiled_code_agrees_with_the_reference_on_random_models(seed, from_tables, monkeypatch):
    if from_tables:
        monkeypatch.setattr(generate, "LANE_EVENTS", 0)
    spec, generator = random_model(seed).freeze(), rng(seed)
    slow = np.array([simulate_slowly(spec, DAYS, spec.defaults, generator) for _ in range(900)])
    fast = np.stack(list(simulate(spec, DAYS, spec.defaults, 50_000, generator).states.values()), axis=-1)
    assert_same_mean(fast, slow)
    assert_same_mean(fast**2, slow**2)
    assert min(stats.ks_2samp(fast[:, -1, k], slow[:, -1, k]).pvalue for k in range(len(spec.states))) > RARE


def dying(rate=lambda model, k: k, size=50):
    model = ef.Model("dying")
    alive = model.compartment("alive", size)
    model.flow(alive, None, rate(model, model.parameter("k", 0.3)) * alive)
    return model


def test_a_rate_switches_at_each_particles_own_time():
    model = dying(lambda model, k: ef.where(model.time >= model.parameter("change", 0, "time"), 4 * k, k))
    times = np.array([-1, 0.37, 1, 1.5, 9])
    alive = paths(model, series([0, 1, 2]), 100_000, change=np.resize(times, 100_000))["alive"][:, -1]
    for index, time in enumerate(np.clip(times, 0, 2)):
        assert_distribution(alive[index::5], stats.binom(50, np.exp(-0.3 * time - 1.2 * (2 - time))))


def test_thinning_follows_smooth_rates():
    def rate(model, k):
        t, splines = model.time, ef.periodic_splines(model.time, 3, 5)
        seasonal = ef.exp(sum(weight * spline for weight, spline in zip([-1, 1, 0.5, -2, 0], splines, strict=True)))
        weekly = ef.where(t % 2 < 0.7, 2, 0.5)
        return k * (seasonal * (1 + 0.9 * ef.sin(5 * t)) * weekly + (t - 1) ** 2 / (3 + t)) * ef.where(t < 2.2, 1, 0.3)

    model = dying(rate)
    formula = model.freeze().events[0].rate
    grid = np.linspace(0, 4, 400_001)
    hazard = integrate.trapezoid(evaluate(formula, {"time": grid, "k": 0.3, "alive": 1}), grid)
    assert_distribution(paths(model, series([0, 2.5, 4]), 200_000)["alive"][:, -1], stats.binom(50, np.exp(-hazard)))


def test_interpolated_covariates_are_linear_between_rows():
    model = dying(lambda model, k: k * model.covariate("x", interpolate=True))
    frame = ef.simulate(model, pd.DataFrame({"time": [0, 1, 2], "x": [0, 4, 1]}), states=True)
    assert list(frame.columns) == ["time", "x", "alive"]
    data = series([0, 1, 2], x=[0, 4, 1])
    assert_distribution(paths(model, data, 50_000)["alive"][:, -1], stats.binom(50, np.exp(-0.3 * (2 + 2.5))))


def test_counts_and_rates_beyond_single_precision_are_exact():
    model = dying(size=2**25 + 1)
    gone = 2**25 + 1 - paths(model, series([0, 1]), 20_000, k=1e-7)["alive"][:, -1]
    assert_distribution(gone, stats.binom(2**25 + 1, -np.expm1(-1e-7)))


def test_a_rare_event_beside_a_fast_one_is_not_lost():
    model = ef.Model("wide")
    model.compartment("A", 1)
    busy, rare = model.counter("busy"), model.counter("rare")
    model.event("busy", 3000, {busy: 1})
    model.event("rare", 1e-4, {rare: 1})
    swarm = Swarm(model.freeze(), series([0, 1]), 64, rng())
    swarm.restart({})
    swarm.run()
    assert_mean(swarm.states[:, 1], 3000)
    assert swarm.buffers.states.dtype == float


def test_copies_made_by_resampling_go_their_own_ways():
    model = ef.Model("arrivals")
    total, new = model.compartment("total"), model.counter("new")
    model.flow(None, total, 30, count=new)
    model.observe("y", ef.Normal(total, 0.01))
    swarm = Swarm(model.freeze(), series([0, 1, 2], {"y": [np.nan, 70, np.nan]}), 64_000, rng())
    swarm.restart({})
    swarm.run()
    after, since = swarm.states.T
    assert len(set(after - since)) == 1, "the observation should leave one ancestral state"
    assert_distribution(since, stats.poisson(30))
    lanes = since.reshape(-1, 16)
    assert np.abs(np.corrcoef(np.c_[lanes[1:], lanes[:-1]].T) - np.eye(32)).max() < 5 / np.sqrt(len(lanes))


def test_faults_name_the_event_and_its_parameters():
    model = ef.Model("faulty")
    S, I = model.compartments(S=model.parameter("start", 3, "real"), I=0)
    offset, divisor, leak, growth = model.rates(offset=0, divisor=1, leak=0, growth=0)
    model.flow(S, I, (1 - offset) * S + offset / divisor * 0.001 * S, name="infection")
    model.flow(S, None, leak, name="leak")
    model.flow(None, I, growth * (1 + I), name="births")
    model.draw("transfer", model.covariate("due"), [ef.Choice(S, I)])
    data = series([0, 1, 2], due=[0, 0, 0])
    for values, message in [
        ({"offset": 2}, r"time 1: the rate of 'infection' is -2.99.*offset = 2"),
        ({"divisor": 0}, r"the rate of 'infection' is nan.*divisor = 0"),
        ({"leak": 50}, r"'leak' has the rate 50 although 'S' holds only 0"),
        ({"growth": 30}, r"more than 20,000,000 events in one interval; the fastest is 'births'"),
        ({"start": -2}, r"initial value of 'S' is -2.*start = -2"),
    ]:
        with pytest.raises(ef.ModelError, match=message):
            paths(model, data, 16, **values)
    with pytest.raises(ef.ModelError, match=r"time 2: 'transfer' must happen more often.*due = 9"):
        paths(model, series([0, 1, 2], due=[0, 0, 9]), 16)
    with pytest.raises(ef.ModelError, match="count of 'transfer' is -1"):
        paths(model, series([0, 1], due=[0, -1]), 16)


def test_names_stay_text_in_generated_code(tmp_path):
    hostile = f"x'); open({str(tmp_path / 'made')!r}, 'w') # \"\"\" é"
    model = ef.Model(hostile)
    state = model.compartment(hostile, 5)
    model.flow(state, None, model.parameter("lambda", 0.0) * state, name=hostile)
    model.draw(hostile, 1, [ef.Choice(state)])
    model.observe(hostile, ef.Poisson(state))
    assert paths(model, series([0, 1, 2]), 1)[hostile].shape == (1, 3)
    assert not (tmp_path / "made").exists()


def test_a_weight_that_cancels_its_source_never_picks_from_an_empty_one():
    model = ef.Model("even")
    A, B = model.compartments(A=1, B=9)
    model.draw("out", 6, [ef.Choice(A, weight=1 / A), ef.Choice(B, weight=1 / B)])
    last = paths(model, series([0, 1]), 20_000)
    assert last["A"].min() == 0 and (last["A"] + last["B"])[:, 1].tolist() == [4] * 20_000
    assert_mean(last["A"][:, 1], 0.5**6)
