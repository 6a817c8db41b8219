"""The model language, and what it says about mistakes."""

import html
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import sis

import epifit as ef
from epifit.language.analysis import is_conserved, is_nonnegative
from epifit.language.bounds import WINDOW_END, WINDOW_START, bounds
from epifit.language.evaluate import evaluate


@pytest.fixture
def model():
    model = ef.Model("m")
    model.compartments(S=10, I=1)
    model.rates(beta=1)
    model.probabilities(p=0.5)
    model.parameter("shift", 0, "real")
    model.counter("cases")
    return model


MISTAKES = [
    (lambda m: m.compartment("beta"), "'beta' cannot name a compartment: it is already a parameter"),
    (lambda m: m.compartment("time"), "reserved word"),
    (lambda m: m.compartment("R", -1), "initial value of 'R' is negative"),
    (lambda m: m.compartment("R", m["S"]), "initial value of 'R' uses 'S', which it may not use"),
    (lambda m: m.parameter("q", 2, "probability"), "'q' must lie between 0 and 1"),
    (lambda m: m.parameter("q", 1, "postive"), "Did you mean 'positive'"),
    (lambda m: m.flow(m["beta"], m["I"], 1), "needs a compartment of 'm', not the parameter 'beta'"),
    (lambda m: m.flow(m["S"], m["I"], "beta * S"), "rate of 'S -> I' must be a finite number or arithmetic"),
    (lambda m: m.flow(m["S"], m["S"], 1), "changes nothing"),
    (lambda m: m.flow(m["S"], m["I"], m["S"] / 0), "rate of 'S -> I' is not a real number"),
    (lambda m: m.flow(m["S"], m["I"], 1, count=m["I"]), "needs a counter"),
    (lambda m: m.flow(m["S"], m["I"], sis()["gamma"]), "uses 'gamma', which model 'm' does not declare"),
    (lambda m: m.flow(m["S"], m["I"], m.time < m["I"]), "time at which the rate of 'S -> I' switches uses 'I'"),
    (lambda m: m.flow(m["S"], m["I"], 1 if m["I"] == 0 else 2), "epifit.where"),
    (lambda m: max(m["S"], 1), "epifit.maximum"),
    (lambda m: math.exp(m["S"]), "epifit.exp"),
    (lambda m: m.observe("y", m["I"]), "needs a law"),
    (lambda m: m.draw("d", 1, []), "no choices"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES)
def test_mistakes_are_told_in_the_users_names(model, mistake, message):
    with pytest.raises(ef.ModelError, match=message):
        mistake(model)
        model.freeze()


def test_a_model_is_data_with_a_stable_hash():
    spec = sis().freeze()
    assert pickle.loads(pickle.dumps(sis().freeze())).fingerprint == spec.fingerprint
    changed = sis()
    changed.flow(changed["I"], None, 1e-9 * changed["I"])
    assert changed.freeze().fingerprint != spec.fingerprint


def test_initial_value_parameters_and_counts(model):
    model.compartment("R", model.parameter("R_start", 2.6, "count"))
    spec = model.freeze()
    assert spec.parameter("R_start").initial and not spec.parameter("beta").initial
    assert evaluate(spec.states[2].initial, spec.defaults) == 3


def test_what_is_proved_about_formulas(model):
    S, I, p, shift = (model[name] for name in ("S", "I", "p", "shift"))
    spec = model.freeze()
    assert is_nonnegative(((1 - p) * S / (S + I)).formula, spec)
    assert not any(is_nonnegative(each.formula, spec) for each in (shift * S, S - I, 1 - model["beta"]))
    infection = [{"S": -1, "I": 1}]
    assert is_conserved((p / (S + I)).formula, infection)
    assert not any(is_conserved(each.formula, infection) for each in (S + 2 * I, S * I, S + I + S * I))


FORMULAS = st.recursive(
    st.sampled_from([ef.Model.time, ef.Model.time * 0.7 - 1, ef.Model.time**2]),
    lambda inner: st.one_of(
        st.builds(
            lambda f, a: f(a),
            st.sampled_from(
                [
                    ef.sin,
                    ef.cos,
                    abs,
                    ef.floor,
                    lambda a: a**3,
                    lambda a: ef.exp(ef.sin(a)),
                    lambda a: -2 * a,
                    lambda a: ef.periodic_splines(a, 2, 4)[1],
                ]
            ),
            inner,
        ),
        st.builds(
            lambda f, a, b: f(a, b),
            st.sampled_from([lambda a, b: a + b, lambda a, b: a * b, ef.minimum, lambda a, b: ef.where(a < b, a, 1)]),
            inner,
            inner,
        ),
    ),
    max_leaves=4,
)


@given(FORMULAS, st.floats(-3, 3), st.floats(0, 2))
def test_thinning_bounds_hold(formula, start, length):
    window = {WINDOW_START.name: start, WINDOW_END.name: start + length}
    low, high = (evaluate(bound, window) for bound in bounds(formula.formula, sis().freeze()))
    values = evaluate(formula.formula, {"time": np.linspace(start, start + length, 200)})
    slack = 1e-9 * (1 + np.abs(values))
    assert np.all(low <= values + slack) and np.all(values - slack <= high)


def test_splines_sum_to_one():
    splines = ef.periodic_splines(ef.Model.time, 365, 6)
    np.testing.assert_allclose(evaluate(ef.total(splines).formula, {"time": np.linspace(-400, 800, 99)}), 1)


def test_notebook_display_keeps_names_as_text():
    model = ef.Model("m")
    state = model.compartment("<script>$x$", 1)
    model.flow(state, None, model.parameter("beta1", 1) * state)
    page = model._repr_html_()
    assert "<script>" not in page and "&lt;script&gt;" in page and "β" in html.unescape(page) and "beta1" in repr(model)
