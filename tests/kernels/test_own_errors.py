"""Where numba or lanes would part from Python, a user's function gives Python's number or stops at its line."""

import inspect
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from support import filtered, paths, series
from test_own_functions import is_in_lanes, stepped

import epifit as ef

TABLE = np.array([1.0, 1.0, 0.5, 0.5])


def shared_slips(x, p, t, dt):
    """Each is chosen by `k`, and has its cause in a comment."""
    k, zero = p.k, 0 * p.k
    if k == 1:
        x.a = TABLE[int(k) + 3]  # index is out of range
    if k == 2:
        x.a = max(0.0, math.log(-k))  # no value for its argument
    if k == 3:
        x.a = min(1.0, zero / zero)  # division by zero
    if k == 4:
        x.a = 7 // int(zero)  # division by zero
    if k == 5:
        x.a = int(np.sqrt(-k)) > 0  # NaN, infinite or too large
    if k == 6:
        x.a = max(0.0, (-k) ** 1.5)  # no value for its argument
    if k == 7:
        x.a = np.random.normal(0, -k)  # raised an error
    if k == 8:
        raise ValueError("eight")  # raised an error
    if k == 9:
        x.a = 1 / zero
    x.b = 2 ** -int(k + 2) + min(1.0, 1 / zero) + max(2.0, np.log(zero - 1)) + math.sin(k + 1e15)


def fill(cells, value):
    cells[0] = value  # a fraction is put


def single_slips(x, p, t, dt):
    shared_slips(x, p, t, dt)
    n = int(p.k)
    if n != 20:
        rate = 3.0
    x.c = rate  # before it has a value
    if n == 21:
        np.zeros(3)[n] = 1.0  # index is out of range
    product = 1
    for i in range(1, 26 if n == 22 else 21):
        product *= i  # too large to be kept
    x.d = product % 1009
    if n == 23:
        x.a = 10**n  # too large to be kept
    if n == 24:
        x.a = 10 ** (n - 25)  # negative power
    if n == 25:
        fill([0, 0], 0.5)


def lists(x, k):
    repeated, written, made, grown, order = [0] * 3, [0, 0, 0], [0 for _ in range(3)], [1], [2, 0, 1]
    nested, copied = [[0] * 2 for _ in range(2)], [0, 0]
    for i in order:
        repeated[i] += 0.4 * (i + 1)
        written[order[i]] = made[i] = 2**-i + k
        grown.append(i / 4)
        nested[i % 2][0] += 0.3
    copied[1] = repeated[0]
    rows = [[1], [2]]
    rows[1].append(0.5)
    x.e = sum(repeated) + 10 * written[0] + 100 * sum(made) + 1000 * sum(grown)
    x.f = (
        sum(rows[1])
        + nested[0][0]
        + copied[1]
        + (k + 0.5 in order)
        + 2 * (k + 1.0 in order)
        + round(float(k) + 2.675, 2)
    )


def singly(x, p, t, dt):
    single_slips(x, p, t, dt)
    lists(x, p.k)


def line_of(function, k):
    """The line after the test for this `k`, or the one with these words."""
    lines, first = inspect.getsourcelines(function)
    found = next(
        n + isinstance(k, int) for n, line in enumerate(lines) if (f"== {k}:" if isinstance(k, int) else k) in line
    )
    return first + found, lines[found].partition("# ")[2].strip()


SHARED = {k: line_of(shared_slips, k) for k in range(1, 9)}
SINGLE = {k: line_of(single_slips, k) for k in (21, 23, 24)}
SINGLE |= {20: line_of(single_slips, "= rate"), 22: line_of(single_slips, "*= i"), 25: line_of(fill, "= value")}


@pytest.mark.parametrize(
    ("step", "slips"), [(shared_slips, SHARED), (singly, SHARED | SINGLE)], ids=["lanes", "singly"]
)
def test_pythons_number_or_the_users_line(step, slips):
    assert is_in_lanes(step, "abcdef") == (step is shared_slips)
    model, data = stepped(step, "abcdef"), series([0, 1])
    expected = SimpleNamespace(**dict.fromkeys("abcdef", 0.0))
    with np.errstate(all="ignore"):
        step(expected, SimpleNamespace(k=np.float64(0)), 0.0, 1.0)
    found = paths(model, data, 16, k=0)
    assert {name: found[name][0, -1] for name in "abcdef"} == pytest.approx(vars(expected), rel=1e-14)
    for k, (line, cause) in slips.items():
        with pytest.raises(ef.ModelError, match=rf"test_own_errors.py, line {line} \(`.*`\)") as stopped:
            paths(model, data, 16, k=k)
        assert str(stopped.value).count(cause) == 2  # once in the quoted line
    with pytest.raises(ef.ModelError, match="left a state that is not finite"):
        paths(model, data, 16, k=9)


def catching(x, p, t, dt):
    try:
        x.a = min(5.0, 1 / p.k)
    except Exception:
        x.a = 2
    try:
        x.b = max(-5.0, math.log(p.k))
    except Exception:
        x.b = 3


@pytest.mark.validation
def test_a_try_catches_what_python_raises():
    found = paths(stepped(catching, "ab"), series([0, 1]), 1, k=0)
    assert (found["a"][0, -1], found["b"][0, -1]) == (2, 3)


def test_keywords_inside_a_try_keep_their_meaning():
    def step(x, p, t, dt):
        try:
            x.a = normal(1.0, sd=2.0, mean=1.0)
        except Exception:
            x.a = 0

    found = paths(stepped(step, "ab"), series([0, 1]), 1)
    assert found["a"][0, -1] == pytest.approx(normal(1.0, mean=1.0, sd=2.0))


@pytest.mark.parametrize("step", [lambda x, p, t, dt: x.a + 1, lambda x, p, t, dt: x.a + np.random.beta(1, 1)])
def test_a_step_that_only_returns_its_result_is_refused(step):
    with pytest.raises(ef.ModelError, match="returns a value and changes no state"):
        paths(stepped(step, "ab"), series([0, 1]), 1)


def normal(y, mean, unused=0.0, sd=1.0):
    return -(((y - mean) / sd) ** 2) / 2 - math.log(sd * math.sqrt(2 * math.pi)) + unused


def poisson(y, mean):
    factorial = 1
    for i in range(1, int(y) + 1):
        factorial *= i
    return y * math.log(mean) - mean - math.log(factorial)


@pytest.mark.validation
def test_a_density_stops_at_the_line_where_a_whole_number_overflows():
    model = ef.Model("factorial")
    model.observe("y", ef.Custom(poisson, mean=model.compartment("level", 30)))
    assert filtered(model, series([0, 1], {"y": [np.nan, 20]}), 16, 2)[0] == pytest.approx(stats.poisson.logpmf(20, 30))
    with pytest.raises(ef.ModelError, match=r"`factorial \*= i`\): a whole number is too large"):
        filtered(model, series([0, 1], {"y": [np.nan, 25]}), 16, 2)


def normal_singly(y, mean, unused=0.0, sd=1.0):
    return normal(y, mean, unused, sd) + sum([0] * int(mean))


@pytest.mark.parametrize("density", [normal, pytest.param(normal_singly, marks=pytest.mark.validation)])
def test_a_densitys_arguments_go_by_their_names(density):
    model = ef.Model("named")
    level, sd = model.compartment("level", 5), model.parameter("sd", 2, "real")
    model.observe("y", ef.Custom(density, counts=False, sample=lambda rng, m, s: m + 10 * s, sd=sd, mean=level))
    data = series([0, 1], {"y": [np.nan, 4.0]})
    assert filtered(model, data, 16, 2)[0] == pytest.approx(stats.norm.logpdf(4, 5, 2))
    assert paths(model, data, 1)["y"][0, -1] == 25
    with pytest.raises(ef.ModelError, match=r"line \d+ \(`return -.*expected a positive input"):
        filtered(model, data, 16, 2, sd=-2)
