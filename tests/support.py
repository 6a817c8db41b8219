"""Models, exact solutions and statistical assertions that several test files use."""

import itertools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg, stats

import epifit as ef
from epifit.inference.filter import bootstrap_filter, log_mean_exp
from epifit.inference.simulate import simulate
from epifit.language.series import Series

ROOT = Path(__file__).resolve().parent.parent
JOBS = ROOT / "jobs"
EPIFIT = [sys.executable, "-m", "epifit"]
NO_EXTRAS = {"run.tracking": False, "run.report": False}
LOCAL = {"workers": 0, "quiet": True, "set": NO_EXTRAS}

# A correct test of a p-value fails once in this many seeds.
RARE = 1e-4


def rng(seed=0):
    return np.random.default_rng(seed)


def series(times, observed=None, **covariates):
    def arrays(columns):
        return {name: np.array(values, float) for name, values in columns.items()}

    return Series.from_times(np.array(times, float), arrays(covariates), arrays(observed or {}))


def paths(model, data, runs, seed=0, **values):
    spec = model.freeze()
    return simulate(spec, data, spec.defaults | values, runs, rng(seed)).everything


def filtered(model, data, particles=4000, replicates=20, **values):
    spec, generator = model.freeze(), rng()
    runs = [bootstrap_filter(spec, data, spec.values(values), particles, generator) for _ in range(replicates)]
    return log_mean_exp([run.loglik for run in runs])


def assert_mean(sample, expected):
    sample = np.asarray(sample, float)
    assert abs(sample.mean() - expected) <= 4.5 * sample.std() / np.sqrt(len(sample)) + 1e-9


def assert_same_mean(first, second):
    error = np.sqrt(np.var(first, axis=0) / len(first) + np.var(second, axis=0) / len(second))
    # The floor serves a count so rare that the smaller sample has none.
    assert np.all(
        np.abs(np.mean(first, axis=0) - np.mean(second, axis=0)) <= 4.5 * error + 5 / min(len(first), len(second))
    )


def assert_distribution(sample, law):
    """Chi-square over every value expected 10 times, with the two tails as cells of their own."""
    edges = np.unique(
        law.ppf(np.r_[10 / len(sample), np.linspace(0, 1, 200)[1:-1], 1 - 20 / len(sample), 1e-3, 1 - 1e-3])
    )
    expected = np.diff(np.r_[0, law.cdf(edges), 1]) * len(sample)
    counts = np.bincount(np.searchsorted(edges, sample), minlength=len(expected))
    assert not counts[expected == 0].any()
    assert stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > RARE


def sis():
    """Small enough for an exact likelihood."""
    model = ef.Model("sis")
    S, I = model.compartments(S=8, I=2)
    beta, gamma = model.rates(beta=1.5, gamma=0.6)
    model.flow(S, I, (0.1 + beta * I / 10) * S)
    model.flow(I, S, gamma * I)
    model.observe("cases", ef.Poisson(0.2 + 0.8 * I))
    model.derive("R0", beta / gamma)
    return model


SIS_CASES = [3, 5, 4, 7, 6, 3, 5, 8, 4, 5, 2, 6, 7, 5, 3, 4, 6, 9, 5, 4]


def sis_exact(cases=SIS_CASES, beta=1.5, gamma=0.6):
    """The forward algorithm. Returns the conditional log-likelihoods and the filtered means of I."""
    infected = np.arange(11)
    rates = np.diag(((0.1 + beta * infected / 10) * (10 - infected))[:-1], 1) + np.diag(gamma * infected[1:], -1)
    step, belief = linalg.expm(rates - np.diag(rates.sum(axis=1))), np.eye(11)[2]
    chances = stats.poisson.pmf(np.array(cases, float)[:, None], 0.2 + 0.8 * infected)
    conditional, means = [], []
    for row in chances:
        belief = belief @ step * np.nan_to_num(row, nan=1)
        conditional.append(np.log(belief.sum()))
        belief = belief / belief.sum()
        means.append(belief @ infected)
    return np.array(conditional), np.array(means)


def household_final_sizes(size, escape_community, escape_household):
    """Longini and Koopman's recursion for the chance that 0 to `size` members are infected."""
    chances = {}
    for members, infected in itertools.product(range(size + 1), repeat=2):
        if infected < members:
            escaping = (escape_community * escape_household**infected) ** (members - infected)
            chances[members, infected] = (
                stats.binom.pmf(infected, members, 0.5) * 2**members * chances[infected, infected] * escaping
            )
        elif infected == members:
            chances[members, members] = 1 - sum(chances[members, fewer] for fewer in range(members))
    return np.array([chances[size, infected] for infected in range(size + 1)])


def arrivals(counter="arrived", column="y", scale=1, rate="rate"):
    """The column is Poisson with the mean `scale` times the rate, and X is the rate times the time."""
    model = ef.Model("arrivals", stepper="ode")
    X, new = model.compartment("X", 0), model.counter(counter)
    model.flow(None, X, model.parameter(rate, 5), count=new)
    model.observe(column, ef.Poisson(scale * new))
    return model


def assert_same_tables(found, expected):
    assert found.tables.keys() == expected.tables.keys()
    for name, table in expected.tables.items():
        pd.testing.assert_frame_equal(found.tables[name], table, check_exact=True)


def cli(*arguments, status=0, **options):
    done = subprocess.run([*EPIFIT, *map(str, arguments)], capture_output=True, text=True, timeout=1800, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)
