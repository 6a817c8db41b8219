"""A call in a user's function gives each argument the value that Python gives it."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import paths, series
from test_own_functions import is_in_lanes, stepped

import epifit as ef


def scaled(a, b=2.0, *, c=3.0):
    return a * b + c


def weighed(a, b=2.0, *, c, d=4.0):
    return a * b + c * d


def gathered(a, *rest, c=3.0):
    return a + rest[0] + c


def in_lanes(x, p, t, dt, *, extra=7.0):
    early = t + 1

    def inner(a, b=2.0, c=early):
        return a * b + c

    early = 5 * early
    x.a = scaled(x.a, 5.0, c=1.0) + scaled(x.a, 5.0) + scaled(x.a, b=t) + weighed(x.a, c=t) + extra
    x.b = inner(x.b, 5.0) + inner(x.b, c=1.0) + inner(c=7.0, b=0.5, a=x.b) + early


def one_by_one(x, p, t, dt, *, extra=7.0):
    in_lanes(x, p, t, dt, extra=extra + np.zeros(100).sum())


@pytest.mark.parametrize("step", [in_lanes, one_by_one])
def test_keywords_and_defaults_go_to_their_names(step):
    state = SimpleNamespace(a=0.0, b=0.0)
    for time in range(3):
        step(state, None, float(time), 1.0)
    found = paths(stepped(step, "ab"), series([0, 3]), 1)
    assert is_in_lanes(step, "ab") == (step is in_lanes)
    assert (found["a"][0, -1], found["b"][0, -1]) == (state.a, state.b)


def keywords_after_a_star(x, p, t, dt):
    x.a = gathered(x.a, 5.0, 6.0) + np.zeros(100).sum()


def given_twice(x, p, t, dt):
    def inner(a, b=1.0):
        return a * b

    x.a = inner(x.a, a=1.0)


@pytest.mark.parametrize(
    ("step", "cause"), [(keywords_after_a_star, r"keywords after \*args"), (given_twice, "does not fit the arguments")]
)
def test_a_call_that_cannot_be_bound_is_refused(step, cause):
    with pytest.raises(ef.ModelError, match=cause):
        paths(stepped(step, "ab"), series([0, 1]), 1)
