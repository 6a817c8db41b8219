"""Problems whose hidden past is known exactly, for `history` and `counterfactual`."""

import numpy as np
import pandas as pd
from scipy import linalg, stats
from support import LOCAL, NO_EXTRAS

import epifit as ef

INFECTED = np.arange(11)
LEVELS = {"q025": 0.025, "q250": 0.25, "median": 0.5, "q750": 0.75, "q975": 0.975}


def table(**columns):
    return pd.DataFrame({"time": np.arange(1, len(next(iter(columns.values()))) + 1), **columns})


def run(study, model, data, keys=(), **settings):
    return ef.study(study, model, data, **LOCAL | {"set": NO_EXTRAS | dict(keys)} | settings)


def sis_step(beta=1.5, gamma=0.6):
    rates = np.diag(((0.1 + beta * INFECTED / 10) * (10 - INFECTED))[:-1], 1) + np.diag(gamma * INFECTED[1:], -1)
    return linalg.expm(rates - np.diag(rates.sum(axis=1)))


def sis_smoothed(cases, beta=1.5, gamma=0.6):
    """The forward-backward algorithm for `support.sis`: the law of I at the start and each row, and the likelihood."""
    step, chances = sis_step(beta, gamma), stats.poisson.pmf(np.array(cases)[:, None], 0.2 + 0.8 * INFECTED)
    filtered, loglik = [np.eye(11)[2]], 0
    for row in chances:
        belief = filtered[-1] @ step * row
        loglik += np.log(belief.sum())
        filtered.append(belief / belief.sum())
    later, smoothed = np.ones(11), [filtered[-1]]
    for belief, row in zip(filtered[-2::-1], chances[::-1], strict=True):
        later = step @ (row * later)
        later /= later.sum()
        smoothed.append(belief * later / (belief @ later))
    return np.array(smoothed[::-1]), loglik


def assert_follows(rows, laws, draws):
    """The means and the quantiles of a table's rows, against the law of I at each. Returns the errors in SDs."""
    means = laws @ INFECTED
    errors = (rows["mean"].to_numpy() - means) / np.sqrt(laws @ INFECTED**2 - means**2 + 1e-12)
    assert np.abs(errors).max() < 4.5 / np.sqrt(draws)
    below = np.c_[np.zeros(len(laws)), laws.cumsum(axis=1)]
    for column, level in LEVELS.items():
        at, slack = rows[column].to_numpy(int), 4.5 * np.sqrt(level * (1 - level) / draws)
        assert np.all(below[np.arange(len(laws)), at] < level + slack)
        assert np.all(below[np.arange(len(laws)), at + 1] > level - slack)
    return errors


def trickle():
    """Cases arrive at random, and a share is reported. So the others are Poisson, whatever the data."""
    model = ef.Model("trickle")
    rate, seen = model.parameter("rate", 6), model.parameter("seen", 0.25, "probability")
    ill, cases = model.compartment("ill", model.parameter("first", 0, "count")), model.counter("cases")
    ever, change = model.counter("ever", cumulative=True), model.parameter("change", 100, "time")
    force = rate * model.covariate("exposure") * ef.where(model.time < change, 1, 0.5)
    model.flow(None, ill, force, count=[cases, ever])
    model.flow(ill, None, 0.5 * ill)
    model.observe("reports", ef.Binomial(cases, seen))
    model.derive("share_ill", ill / ever)
    return model


REPORTS = [2, 0, 3, 1, 1, 2, 0, 4]
TRICKLE = table(reports=REPORTS, exposure=[1.0] * 4 + [2.0] * 4)


def pick(frame, **wanted):
    (row,) = frame[(frame[list(wanted)] == pd.Series(wanted)).all(axis=1)].itertuples()
    return row


def assert_poisson(row, mean, shift=0, draws=1000):
    assert abs(row.mean - shift - mean) < 4.5 * np.sqrt(mean / draws)
    for column, level in LEVELS.items():
        slack = 4.5 * np.sqrt(level * (1 - level) / draws)
        low, high = stats.poisson.ppf([level - slack, level + slack], mean)
        assert low <= getattr(row, column) - shift <= high
