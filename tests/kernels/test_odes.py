"""What the ODE solver must neither miss nor invent."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import paths, series

import epifit as ef


def test_each_lane_finds_its_own_pulse_in_a_year_of_rows():
    model = ef.Model("campaign", stepper="ode")
    S, day = model.compartment("S", 1), model.parameter("day", 0, "time")
    season = model.time % 365
    model.flow(S, None, S * (0.5 * (season >= day) * (season < day + 1) + 1 / (1 + ((model.time - day) / 1e-3) ** 2)))
    days = np.linspace(98, 104.3, 32)
    tails = 1e-3 * (np.arctan((730 - days) / 1e-3) + np.arctan(days / 1e-3))
    for rows in ([0, 730], np.arange(0, 731, 73)):
        np.testing.assert_allclose(paths(model, series(rows), 32, day=days)["S"][:, -1], np.exp(-1 - tails), rtol=1e-7)


def test_windows_and_peaks_of_a_state_are_not_stepped_over():
    model = ef.Model("timer", stepper="ode")
    clock, at = model.compartment("clock", 0), model.parameter("at", 1)
    model.flow(None, clock, 1)
    shapes = {
        "window": ((clock > at) & (clock < at + 0.02), 0.02),
        "abs": (abs(clock - at - 1) < 0.01, 0.02),
        "square": ((clock - at - 2) ** 2 < 1e-4, 0.02),
        "modulo": ((clock + at) % 7 < 0.01, 0.04),
        "product": (ef.maximum(0, (clock - at - 5) * (at + 5.06 - clock)), 0.06**3 / 6),
        "tent": (ef.maximum(0, 1 - abs(clock - at - 3) / 0.02), 0.02),
        "peak": (ef.exp(-(((clock - at - 4) / 0.01) ** 2)), 0.01 * np.sqrt(np.pi)),
        "wave": (ef.cos(2 * np.pi * (clock - at) / 28) > np.cos(2 * np.pi * 0.01 / 28), 0.02),
    }
    for name, (shape, _) in shapes.items():
        model.flow(None, model.compartment(name, 0), model.parameter(f"by_{name}", 1) * shape)
    found = paths(model, series([0, 28]), 16, at=np.linspace(4.3, 20.3, 16))
    for name, (_, area) in shapes.items():
        np.testing.assert_allclose(found[name][:, -1], area, rtol=1e-4, err_msg=name)


def test_a_switch_that_only_rounding_crosses_is_no_obstacle():
    model = ef.Model("full", stepper="ode")
    S, I, R = model.compartments(S=999.9, I=0.1, R=0)
    model.flow(S, I, 2 * S * I / ef.minimum(S + I + R, 1000))
    model.flow(I, R, I + ef.maximum(1e-3 * (S + I + R - 1000), 0) * I + 1e-12 * round(1e6 * I) * I)
    last = paths(model, series([0, 100]), 1)["S"][0, -1]
    assert np.log(999.9 / last) == pytest.approx(2 * (1 - last / 1000), rel=1e-3)


def test_no_step_is_longer_than_dt():
    """Only `dt` can tell the solver of a threshold that a state passes and leaves again within a step."""
    model = ef.Model("thrown", stepper="ode", dt=0.05)
    clock, height, above = model.compartments(clock=0, height=0, above=0)
    model.flow(None, clock, 1)
    model.flow(None, height, 2 * 11.37)
    model.flow(height, None, 2 * clock)
    model.flow(None, above, height > 11.37**2 - 0.05**2)
    assert paths(model, series([0, 20]), 1)["above"][0, -1] == pytest.approx(0.1, rel=1e-3)


def test_an_epidemic_comes_back_from_a_deep_trough():
    model = ef.Model("trough", stepper="ode")
    S, I = model.compartments(S=1 - 1e-6, I=1e-6)
    model.flow(S, I, ef.where(model.time < 140, 0.1, 1.5) * S * I)
    model.flow(I, None, 0.7 * I)
    state = [1 - 1e-6, np.log(1e-6)]
    for span, beta in (((0, 140), 0.1), ((140, 259), 1.5)):

        def slopes(t, x, beta=beta):
            return [-beta * x[0] * np.exp(x[1]), beta * x[0] - 0.7]

        state = integrate.solve_ivp(slopes, span, state, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    for step in (1, 7, 259):
        assert paths(model, series(range(0, 260, step)), 1)["I"][0, -1] == pytest.approx(np.exp(state[1]), rel=1e-5)


def test_a_long_chain_fills_from_nothing():
    model = ef.Model("chain", stepper="ode")
    stages = [model.compartment(f"E{k}", 1e6 * (k == 0)) for k in range(13)]
    for source, to in zip(stages, [*stages[1:], None], strict=True):
        model.flow(source, to, 2 * source)
    found = paths(model, series(range(30)), 1)["E12"][0, 1:]
    np.testing.assert_allclose(found, 1e6 * stats.poisson.pmf(12, 2 * np.arange(1, 30)), rtol=1e-6)


def test_a_stiff_model_is_solved_or_refused_with_its_cause():
    model = ef.Model("stiff", stepper="ode")
    A, B = model.compartments(A=1000, B=0)
    fast, beds = model.rates(fast=1e5, beds=2000)
    model.flow(A, B, fast * A * (beds > B), name="admission")
    model.flow(B, A, B)
    assert paths(model, series([0, 1, 2]), 1)["A"][0, -1] == pytest.approx(1000 / (1 + 1e5), rel=1e-6)
    with pytest.raises(ef.ModelError, match="too stiff to integrate: 'admission' acts within a time of 1e-09"):
        paths(model, series([0, 1]), 1, fast=1e9)
    with pytest.raises(ef.ModelError, match=r"\(B < beds\) turns 'admission' on and off"):
        paths(model, series([0, 1]), 1, fast=1, beds=10)
