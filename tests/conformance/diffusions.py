"""Generates linear Gaussian models, declares them, and gives their likelihood by a plain Kalman filter."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import interpolate, stats

import epifit as ef

KINDS = ("walk", "reverting", "coupled", "assigned")
DAYS, SPLINES, NOISE = 10, 5, 1.5


@dataclass
class System:
    """State k is of `kinds[k]`. A counter gathers the first; `level` sees their weighted sum, and `total` it."""

    kinds: list
    initial: np.ndarray
    coupling: np.ndarray
    rates: np.ndarray
    sds: np.ndarray
    shared: np.ndarray
    weights: np.ndarray
    spline: np.ndarray
    line: np.ndarray
    switch: float
    dt: float
    is_discrete: bool
    is_blank: np.ndarray

    def steps(self, day):
        if self.is_discrete:
            return [(k * self.dt, self.dt) for k in range(200) if day - 1 + 1e-9 < (k + 1) * self.dt <= day + 1e-9]
        count = math.ceil(1 / self.dt - 1e-9)
        return [(day - 1 + k / count, 1 / count) for k in range(count)]

    def forcing(self, t):
        knots = 2 + 6 / (SPLINES - 3) * np.arange(-3, SPLINES + 1)
        smooth = interpolate.BSpline(knots, self.spline, 3)(np.clip(t, 2, 8))
        return smooth + np.interp(t, np.arange(DAYS + 1), self.line) + (t >= self.switch)


def system(seed, variant):
    """The seed fixes what is compiled, and the variant the rest."""
    rng, own = np.random.default_rng([seed, 3]), np.random.default_rng([seed, variant, 4])
    kinds = [*rng.permutation(KINDS), *rng.choice(KINDS, rng.choice([0, 1, 30]))][: rng.choice([2, 4, 99])]
    size = len(kinds)
    return System(
        kinds,
        rng.normal(size=size),
        rng.normal(size=(size, size)) * 0.3 / size,
        rng.uniform(0.1, 0.9, size),
        rng.uniform(0.1, 0.6, size),
        rng.normal(size=size) * 0.3,
        rng.normal(size=size) / size,
        own.normal(size=SPLINES),
        own.normal(size=DAYS + 1),
        own.uniform(1, DAYS),
        own.choice([0.25, 0.3, 1]),
        own.random() < 0.5,
        own.random((DAYS, 2)) < 0.2,
    )


def declared(own):
    model = ef.Model("linear", stepper="discrete" if own.is_discrete else "euler", dt=own.dt)
    t, common = model.time, model.brownian("common")
    coefficients = [model.parameter(f"c{k}", value, "real") for k, value in enumerate(own.spline)]
    forcing = sum(c * b for c, b in zip(coefficients, ef.splines(t, 2, 8, SPLINES), strict=True))
    forcing += model.covariate("line", interpolate=True) + (t >= model.parameter("switch", own.switch, "time"))
    x = []
    for k, kind in enumerate(own.kinds):
        if kind == "walk":
            x.append(model.random_walk(f"x{k}", own.sds[k], own.initial[k]))
        elif kind == "reverting":
            x.append(model.mean_reverting(f"x{k}", forcing, own.rates[k], own.sds[k], own.initial[k]))
        else:
            x.append(model.real(f"x{k}", own.initial[k]))
    gathered = model.counter("gathered")
    model.drift(gathered, x[0], 0.2)
    for k, kind in enumerate(own.kinds):
        others = ef.total(weight * each for weight, each in zip(own.coupling[k], x, strict=True))
        if kind == "coupled":
            model.drift(x[k], others - own.rates[k] * x[k] + own.shared[k] * common, own.sds[k])
            model.drift(x[k], forcing)
        elif kind == "assigned":
            model.assign(x[k], others + own.rates[k] * x[k] + model.dt * (forcing + own.shared[k] * common))
    model.observe("level", ef.Normal(ef.total(w * each for w, each in zip(own.weights, x, strict=True)), NOISE))
    model.observe("total", ef.Normal(gathered, NOISE))
    return model


def _step(own, t, dt):
    """The matrix that takes (states, counter, 1, unit normals) to the same after a step."""
    size = len(own.kinds)
    one, first_normal = size + 1, size + 2
    whole = np.eye(first_normal + size + 2)
    common = whole[-1] * math.sqrt(dt)
    whole[size, [0, first_normal + size]] = dt, 0.2 * math.sqrt(dt)
    for k, (kind, rate, sd) in enumerate(zip(own.kinds, own.rates, own.sds, strict=True)):
        if kind == "reverting":
            kept = math.exp(-rate * dt)
            spread = sd * math.sqrt((1 - kept**2) / (2 * rate))
            whole[k, [k, one, first_normal + k]] = kept, (1 - kept) * own.forcing(t), spread
        elif kind != "assigned":
            whole[k, first_normal + k] = sd * math.sqrt(dt)
        if kind == "coupled":
            whole[k, :size] += own.coupling[k] * dt
            whole[k, [k, one]] += -rate * dt, own.forcing(t) * dt
            whole[k] += own.shared[k] * common
    for k in (k for k, kind in enumerate(own.kinds) if kind == "assigned"):
        whole[k] = own.coupling[k] @ whole[:size] + own.rates[k] * whole[k] + own.shared[k] * common
        whole[k, one] += own.forcing(t) * dt
    return whole[:first_normal, :first_normal], whole[:first_normal, first_normal:]


def data_and_loglik(own, rng):
    """Each value is made up from its prediction."""
    size = len(own.kinds)
    mean, spread, loglik = np.r_[own.initial, 0, 1], np.zeros((size + 2,) * 2), 0.0
    readers, values = [np.r_[own.weights, 0, 0], np.eye(size + 2)[size]], np.full((DAYS + 1, 2), np.nan)
    for day in range(1, DAYS + 1):
        mean[size] = spread[size] = spread[:, size] = 0
        for moves, noise in (_step(own, *step) for step in own.steps(day)):
            mean, spread = moves @ mean, moves @ spread @ moves.T + noise @ noise.T
        for column in np.flatnonzero(~own.is_blank[day - 1]):
            reader = readers[column]
            variance = reader @ spread @ reader + NOISE**2
            values[day, column] = value = rng.normal(reader @ mean, math.sqrt(variance))
            loglik += stats.norm.logpdf(value, reader @ mean, math.sqrt(variance))
            gain = spread @ reader / variance
            mean, spread = mean + gain * (value - reader @ mean), spread - np.outer(gain, gain) * variance
    table = pd.DataFrame(values, columns=["level", "total"]).assign(time=np.arange(DAYS + 1), line=own.line)
    return {"file": table, "start": 0, "gaps": "missing"}, loglik
