"""A parameter that is called idle leaves the likelihood as it is, and those that can matter are never called so."""

import numpy as np
import pytest
import sympy
from support import filtered, rng, series

import epifit as ef
from epifit.language.evaluate import evaluate
from epifit.language.influence import influential, parameter_spans, spans_in

DAYS = 8
DATA = series(range(DAYS + 1), {"y": [np.nan, *range(DAYS)]})


def idle(model, ranges, data=DATA, **fixed):
    spec = model.freeze()
    return set(ranges) - influential(spec, data, parameter_spans(spec.defaults | fixed, ranges))


def generated(generator, stepper="ode", dt=None):
    """A sparse graph of flows, whose rates hold switches, denominators, a covariate and factors that may be 0."""
    model = ef.Model("generated", stepper=stepper, dt=dt, step=1)
    k = model.rates(**{f"k{n}": 1 for n in range(10)})
    factors = model.rates(**{f"f{n}": 1 for n in range(4)})
    times = [model.parameter(f"t{n}", 1, "time") for n in range(3)]
    X = [model.compartment(f"X{n}", 20 * factors[n] if n < 2 else 0) for n in range(6)]
    new, w = model.counter("new"), model.covariate("w")

    def pick(items):
        return items[generator.integers(len(items))]

    for n in range(7):
        source, to = (X[each] for each in generator.choice(len(X), 2, replace=False))
        shapes = [
            k[n] * pick(factors),
            k[n] * pick(X) / (1 + pick(X) + pick(X)),
            ef.where(model.time < pick(times), k[n], pick(k)),
            k[n] * (model.time >= pick(times)) * w,
            k[n] / (1 + pick(k) * pick(X)),
            ef.maximum(k[n] - 3 * pick(factors), 0),
        ]
        model.flow(source, to, pick(shapes) * source / 4, count=[new] * (n == 0))
    model.arrive("arrivals", round(3 * factors[2]), pick(X), at=times[0])
    choices = [ef.Choice(X[0], pick(X[2:]), k[7]), ef.Choice(pick(X[1:]), None, k[8] * factors[3])]
    model.draw("picks", 2, choices, at=times[1], if_empty="skip")
    model.observe("y", ef.Poisson(0.5 + pick(X) * ef.where(model.time <= times[2], k[9], 1)))
    model.observe("z", ef.Poisson(0.5 + new))
    return model


def generated_job(generator, names):
    """Data whose columns end early, and ranges and fixed values that often lie on the edges of steps and of the run."""
    columns = {name: np.where(np.arange(DAYS + 1) <= generator.integers(DAYS + 1), 2.0, np.nan) for name in "yz"}
    data = series(range(DAYS + 1), columns, w=generator.choice([0, 1]) * generator.integers(2, size=DAYS + 1))
    ranges = {name: (0.1, 2.0) for name in names if name[0] == "k"}
    fixed = {name: generator.choice([0.0, 1.0]) for name in names if name[0] == "f"}
    for name in [name for name in names if name[0] == "t"]:
        fixed[name] = low = generator.integers(-4, 2 * DAYS + 4) / 2
        ranges |= {name: (low, low + generator.choice([0.5, 1, 3]))} if generator.random() < 0.5 else {}
    return data, ranges, fixed


@pytest.mark.parametrize("seed", range(3))
def test_idle_parameters_leave_the_likelihood_unchanged(seed):
    generator, called_idle = rng(seed), 0
    model = generated(generator)
    for _ in range(40):
        data, ranges, fixed = generated_job(generator, model.parameter_names)
        names = sorted(idle(model, ranges, data, **fixed))
        point = fixed | {name: generator.uniform(*ends) for name, ends in ranges.items()}
        expected = filtered(model, data, 1, 1, **point)[0]
        for end in (0, 1):
            moved = point | {name: ranges[name][end] for name in names}
            assert filtered(model, data, 1, 1, **moved)[0] == pytest.approx(expected, abs=1e-5), (names, moved)
        called_idle += len(names)
    assert called_idle > 100


def test_a_formula_stays_within_its_span():
    model, generator = ef.Model("formulas"), rng()
    names = {name: model.parameter(name, 0, "real") for name in "abc"}
    ways = [lambda x, y: x + y, lambda x, y: x - y, lambda x, y: x * y, lambda x, y: x / (y + 0.3), ef.maximum]
    ways += [lambda x, y: x**2, lambda x, y: abs(x) ** y, lambda x, y: x % 3, lambda x, y: x / 10 <= y / 10, ef.minimum]
    ways += [lambda x, y: x == y, lambda x, y: ef.where(x, y, 2), lambda x, y: ef.exp(x / 9), lambda x, y: ef.cos(x)]

    def formula(depth):
        if not depth:
            return names[generator.choice(list(names))]
        return ways[generator.integers(len(ways))](formula(depth - 1), formula(generator.integers(depth)))

    for _ in range(400):
        ranges = {name: tuple(sorted(generator.integers(-3, 4, 2) * 1.0)) for name in names}
        made = formula(3).formula
        span = spans_in(parameter_spans(dict.fromkeys(names, 0), ranges))(made)
        at = {name: np.r_[ends, generator.uniform(*ends, 30)] for name, ends in ranges.items()}
        values = np.broadcast_to(evaluate(made, at), 32)
        values = values[np.isfinite(values)]
        assert (span.low - 1e-9 <= values).all() and (values <= span.high + 1e-9).all(), sympy.sstr(made)


def test_a_tie_is_decided_as_the_model_decides_it():
    model = ef.Model("tie")
    a, b = model.rates(a=3, b=1)
    model.observe("y", ef.Poisson(model.compartment("X", 1) + b * (a / 10 <= 0.3)))
    assert not idle(model, {"b": (1, 2)})


def chain(**options):
    model = ef.Model("chain", **options)
    A, B, C = model.compartments(A=50, B=0, C=0)
    model.rates(first=1, second=1, other=1)
    new = model.counter("new")
    model.observe("y", ef.Poisson(new))
    model.flow(B, C, model["second"] * B)
    return model, A, B, C, new


WIDE = dict.fromkeys(["first", "second", "other"], (0.1, 2))


def test_denominators_and_competing_exits_matter():
    model, A, B, _, new = chain()
    model.flow(A, B, model["first"] * A, count=new)
    assert idle(model, WIDE) == {"second", "other"}
    model.flow(A, None, model["other"] * A)
    assert idle(model, WIDE) == {"second"}
    model.flow(A, B, A / (A + B + 1))
    assert idle(model, WIDE) == set()


def test_a_requirement_ties_a_parameter_only_where_it_can_bind():
    model, A, B, _, new = chain()
    model.flow(A, B, model["first"] * A, count=new)
    model.require(model["first"] + model["other"] <= 3, "too fast")
    assert idle(model, WIDE) == {"second"}
    assert idle(model, WIDE | {"other": (0.1, 1)}) == {"second", "other"}


def test_noise_initial_values_and_custom_laws_matter():
    model, A, B, C, new = chain(stepper="euler", dt=0.5)
    model.flow(A, B, model.noise("dW", model["first"]) * A, count=new)
    start = model.compartment("D", model["other"])
    assert idle(model, WIDE) == {"second", "other"}
    model.observe("z", ef.Custom(lambda y, a, b: -abs(y - a - b), a=start, b=C))
    assert idle(model, WIDE) == {"second", "other"}, "the column has no values"
    assert idle(model, WIDE, series(range(3), {"y": [0, 1, 1], "z": [0, 1, 1]})) == set()


def test_a_step_function_may_read_anything():
    model = ef.Model("stepped")
    model.rates(first=1, second=1, other=1)
    model.observe("y", ef.Poisson(model.compartment("X", 1)))
    model.step_with(lambda x, p, t, dt: None, dt=1)
    assert idle(model, WIDE) == set()


@pytest.mark.parametrize(("stepper", "expected"), [("euler", {"first"}), ("discrete", set())])
def test_a_discrete_step_carries_an_earlier_rate_past_an_arrival(stepper, expected):
    model = ef.Model("straddled", stepper=stepper, dt=2, step=1)
    X, Y = model.compartments(X=0, Y=0)
    model.arrive("arrivals", 5, X, at=4)
    model.flow(X, Y, model.parameter("first", 1) * X * (model.time < 3))
    model.observe("y", ef.Poisson(Y))
    assert idle(model, {"first": (1, 2)}) == expected
