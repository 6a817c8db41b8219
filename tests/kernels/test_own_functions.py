"""Users' functions give what Python gives, in lanes or a particle at a time, and their draws are exact."""

import math
import random
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numpy.random import poisson
from scipy import stats
from support import assert_distribution, paths, series

import epifit as ef
from epifit.kernels.steppers.own.layout import Layout
from epifit.kernels.steppers.own.listing import Untranslatable
from epifit.kernels.steppers.user_code import lanes_source
from epifit.language.user_function import UserFunction

TABLE, MATRIX = np.sqrt(np.arange(100.0)), np.array([[1.0, 2.0], [3.0, 5.0]])


def stepped(step, names):
    model = ef.Model("own")
    model.compartments(**dict.fromkeys(names, 0))
    model.parameter("k", 3)
    model.step_with(step, dt=1)
    return model


def is_in_lanes(step, names):
    try:
        return bool(lanes_source(UserFunction(step, 4), Layout([*names], ["k"], {}, None)))
    except Untranslatable:
        return False


def clipped(value, low=-1.0, *, high=None):
    if value < low:
        return low, 0
    if high is not None and value > high:
        return high, 1
    return value, 2


@numba.njit
def first_above(level):
    for place, value in enumerate((-1.0, 0.5, 2.0)):
        if value <= level:
            continue
        if place == 2:
            break
        return place
    return -1


def branches(x, a, b):
    x.clip, which = clipped(a, high=b)
    if (a > 0 and b > 0) or (a < -2 and not b < 0):
        x.side = 1
    elif -1 < a < 1:
        if which == 0:
            return
        x.side += first_above(b) + 10
    else:
        x["side"] -= (a > b) + (a if b > 0 else max(a, b, 0.5))
    cells, count = np.zeros(3), 0
    while count < 3:
        for other, weight in zip(range(2), (1, 2)):  # noqa: B905
            if a * weight > count:
                cells[count] += MATRIX[other, count % 2]
        count += 1
    x.loops = sum(cells) + cells[int(a) % 3] + (a, b, 7)[-(b > 0)] + TABLE[math.floor(a * 10)]


def arithmetic(x, p, a, b):
    whole = round(3 * b)
    x.rest = a % 0.1 + whole % 4 + whole % -3 + 1.0 % (0.1 * p.k / 3) + a % b
    x.quotient = whole // 2 + a // b + math.ceil(a) + int(b)
    x.power = int(2.0**p.k) + a**3 + abs(a) ** b + b**whole + math.exp(a) ** -2
    x.tiny = math.log(math.exp(-720 - abs(a)))
    x.others = math.lgamma(abs(a)) + math.atan2(a, b) + np.tanh(b) + math.sin(a) + np.minimum(a, b)


def many_things(x, p, t, dt):
    def drawn():
        return np.random.uniform(-3, 3)

    x.a, x.b = drawn(), drawn()
    branches(x, x.a, x.b)
    arithmetic(x, p, x.a, x.b)


class States(SimpleNamespace):
    def __getitem__(self, name):
        return getattr(self, name)

    def __setitem__(self, name, value):
        setattr(self, name, value)


def test_lanes_give_what_python_gives():
    names = ["a", "b", "clip", "side", "loops", "rest", "quotient", "power", "tiny", "others"]
    assert is_in_lanes(many_things, names)
    found = {name: values[:, -1] for name, values in paths(stepped(many_things, names), series([0, 1]), 2000).items()}
    expected = [States(**dict.fromkeys(names, 0.0)) for _ in found["a"]]
    for x, a, b in zip(expected, found["a"].tolist(), found["b"].tolist(), strict=True):
        branches(x, a, b), arithmetic(x, SimpleNamespace(k=3.0), a, b)
    for name in names[2:]:
        np.testing.assert_allclose(found[name], [x[name] for x in expected], rtol=1e-12, atol=1e-12, err_msg=name)


LAWS = {
    "normal": stats.norm(1, 2),
    "few": stats.binom(30, 0.9),
    "many": stats.binom(5000, 0.3),
    "rare": stats.poisson(3),
    "common": stats.poisson(300),
    "spiked": stats.gamma(0.3, scale=2),
    "spread": stats.nbinom(2.5, 0.2),
    "wait": stats.expon(scale=3),
    "chosen": stats.rv_discrete(values=(range(4), 0.5 * stats.binom.pmf(range(4), 3, 0.5) + [0.5, 0, 0, 0])),
}


def fast_draws(x, p, t, dt):
    x.normal, x.wait = np.random.normal(scale=2, loc=1), np.random.exponential(p.k)
    x.few, x.many = np.random.binomial(30, 0.9), np.random.binomial(x.many + 5000, 0.3)
    x.rare, x.common = poisson(p.k), poisson(300)
    x.spiked, x.spread = np.random.gamma(0.3, 2), np.random.negative_binomial(2.5, 0.2)
    trials = 3 if np.random.rand() < 0.5 else -1
    if trials > 0:
        x.chosen = np.random.binomial(trials, 0.5)


def all_draws(x, p, t, dt):
    fast_draws(x, p, t, dt)
    x.logistic, x.pythons = np.random.logistic(0.0, 1.0), random.random()


@pytest.mark.parametrize(
    ("step", "laws"),
    [
        (fast_draws, LAWS),
        pytest.param(
            all_draws, LAWS | {"logistic": stats.logistic, "pythons": stats.uniform}, marks=pytest.mark.validation
        ),
    ],
)
def test_draws_are_exact_and_follow_the_seed(step, laws):
    assert is_in_lanes(step, laws) == (step is fast_draws)
    model, data = stepped(step, laws), series([0, 1])
    found, again, other = (paths(model, data, 200_000, seed) for seed in (0, 0, 1))
    for name, law in laws.items():
        assert_distribution(found[name][:, -1], law)
        assert np.array_equal(found[name], again[name]) and not np.array_equal(found[name], other[name])
    assert np.abs(np.corrcoef([found[name][:, -1] for name in laws]) - np.eye(len(laws))).max() < 4.5 / 200_000**0.5
    with pytest.raises(ef.ModelError, match="raised an error"):
        paths(model, data, 16, k=-1)


def until_small(x, p, t, dt):
    while x.a > 1:
        x.a /= 2


def hashing(x, p, t, dt):
    x.a = int(x.a) * 6364136223 % 7


def catching(x, p, t, dt):
    try:
        x.a = np.random.poisson(x.a)
    except Exception:
        x.a = 0


@pytest.mark.parametrize(
    "step",
    [
        until_small,
        hashing,
        catching,
        lambda x, p, t, dt: random.random(),
        lambda x, p, t, dt: np.random.normal(0, 1, 3),
        lambda x, p, t, dt: np.random.rand(3),
        lambda x, p, t, dt: print(t),
    ],
)
def test_what_lanes_would_get_wrong_is_left_to_numba(step):
    assert not is_in_lanes(step, ["a"])


SETTINGS = {"rate": 2}


def factorial(n):
    return 1 if n < 1 else n * factorial(n - 1)


def looks_up(n):
    doubled = 2 * n
    return doubled * SETTINGS["rate"]


def recursive(x, p, t, dt):
    x.level = factorial(x.level)


def through_a_helper(x, p, t, dt):
    x.level = looks_up(x.level)


def misspelt(x, p, t, dt):
    x.levl = 1


def misplaced(x, p, t, dt):
    x.level = x.k


def uses_scipy(x, p, t, dt):
    x.level = stats.norm.cdf(x.level)


@pytest.mark.parametrize(
    ("step", "cause", "line"),
    [
        (recursive, "factorial calls factorial", "return 1 if n < 1 else n * factorial(n - 1)"),
        (through_a_helper, "SETTINGS is a dict", 'return doubled * SETTINGS["rate"]'),
        (misspelt, "Did you mean 'level'?", "x.levl = 1"),
        (misplaced, "so it is p.k", "x.level = x.k"),
        (uses_scipy, "numba has no scipy.stats.norm", "x.level = stats.norm.cdf(x.level)"),
    ],
)
def test_a_refusal_shows_the_users_line(step, cause, line):
    with pytest.raises(ef.ModelError) as refused:
        paths(stepped(step, ["level"]), series([0, 1]), 1)
    first, place, text = str(refused.value).splitlines()
    assert cause in first and repr(step.__name__) in first and len(first) < 250
    assert place.strip().startswith(f"{__file__}, line ") and text.strip() == line
