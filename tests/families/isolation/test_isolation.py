"""The ward isolation model against its exact likelihood."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from support import JOBS, LOCAL, filtered, series

import epifit as ef
from epifit.families.isolation.model import ward_isolation

WARD = {"N": 6, "N_I": 2, "C0": 1, "I0": 1, "beta0": 0.03, "beta1": 0.04, "beta2": 0.01, "epsilon": 0.4, "sigma": 0.2}
WARD |= {"mu_S": 0.125, "mu_C": 0.07, "mu_I": 0.1, "delta1": 0.3, "delta2": 0.25}


def isolation_exact(counts, N, N_I, C0, I0, beta0, beta1, beta2, epsilon, sigma, mu_S, mu_C, mu_I, delta1, delta2):
    """Table S1 written out again, and its likelihood by the matrix exponential. The last index counts detections."""
    most = 14
    states = [
        s for s in itertools.product(range(N + 1), range(N + 1), range(N_I + 1), range(most + 1)) if sum(s[:3]) <= N
    ]
    index, rates = {state: k for k, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for c1, c2, i, a in states:
        s, free = N - c1 - c2 - i, i < N_I
        for change, rate in [
            ((1, 0, 0, 0), mu_S * sigma * (1 - epsilon) * s),
            ((0, 1, 0, 0), (beta0 + beta1 * (c1 + c2) + beta2 * i) * s),
            ((0, 0, 1, 0), mu_S * sigma * epsilon * s * free),
            ((-1, 0, 0, 0), mu_C * (1 - sigma) * c1),
            ((-1, 0, 1, 0), (delta1 + mu_C * sigma * epsilon) * c1 * free),
            ((0, -1, 0, 0), mu_C * (1 - sigma) * c2),
            ((1, -1, 0, 0), mu_C * sigma * (1 - epsilon) * c2 * free),
            ((0, -1, 1, a < most), delta2 * c2 * free),
            ((0, -1, 1, 0), mu_C * sigma * epsilon * c2 * free),
            ((0, 0, -1, 0), mu_I * (1 - sigma) * i),
            ((1, 0, -1, 0), mu_I * sigma * (1 - epsilon) * i),
        ]:
            if rate:
                rates[index[c1, c2, i, a], index[tuple(np.add((c1, c2, i, a), change))]] += rate
    week = linalg.expm(7 * (rates - np.diag(rates.sum(axis=1))))[:: most + 1]
    belief, loglik = np.eye(len(week))[index[C0, 0, I0, 0] // (most + 1)], 0
    for count in counts:
        belief = (belief @ week).reshape(-1, most + 1) @ stats.poisson.pmf(count, np.arange(most + 1))
        loglik, belief = loglik + np.log(belief.sum()), belief / belief.sum()
    return loglik


def test_isolation_filter_matches_the_matrix_exponential():
    counts = [1, 0, 2, 1, 0, 0, 3, 1, 0, 1, 2, 0, 0, 1, 4]
    loglik, se = filtered(
        ward_isolation(), series(range(0, 112, 7), {"acquisitions": [np.nan, *counts]}), 10_000, **WARD
    )
    assert abs(loglik - isolation_exact(counts, **WARD)) < 4.5 * se < 0.05


@pytest.mark.validation
def test_isolation_rates_are_recovered():
    truth = {"N_I": 16, "beta0": 0.009, "beta1": 0.02}
    weeks = ef.simulate("ward_isolation", {"step": 7, "end": 7 * 600}, truth)
    search = {
        "starts": 3,
        "stages": [{"passes": 30, "particles": 500}],
        "halving": 8,
        "final": {"particles": 5000, "replicates": 4},
    }
    ranges = {name: {"range": (0.001, 0.1), "walk": 0.01} for name in ("beta0", "beta1")}
    fit = ef.search("ward_isolation", weeks, ranges, parameters=truth, evaluation=search["final"], **search, **LOCAL)
    at_truth = ef.loglik("ward_isolation", weeks, truth, particles=5000, replicates=4, workers=0).loglik
    print(fit.estimates, fit.loglik, at_truth)
    assert -1 < fit.loglik - at_truth < stats.chi2.ppf(0.999, 2) / 2
    assert all(0.5 < fit.estimates[name] / truth[name] < 2 for name in ranges)


def test_more_isolated_patients_than_beds_and_a_falling_count():
    for values, message in (
        ({"I0": 5}, "than there are isolation beds .I0 = 5, N_I = 4"),
        ({"N_I": 20}, "than the ward has beds"),
    ):
        with pytest.raises(ef.InputError, match=message):
            ef.simulate("ward_isolation", {"end": 7}, values)
    with pytest.raises(
        ef.InputError, match="row 3, column 'staff': a cumulative count cannot fall, but goes from 2 to 1"
    ):
        ef.loglik("single_ward", pd.DataFrame({"day": [1, 2, 3], "patients": [0, 1, 1], "staff": [0, 2, 1]}))


def test_every_study_works_on_a_panel_of_wards():
    tiny = {"particles": 64, "replicates": 2}
    search = {"starts": 2, "stages": [{"passes": 2, "particles": 64}], "evaluation": tiny, "final": tiny}
    refit = {"repeats": 1, "sweeps": 1, "passes": 2, "particles": 64, "evaluation": tiny}
    keys = {
        "study": ["loglik", "search", "profile", "compare", "sensitivity", "recovery", "predict", "scenarios", "pmcmc"],
        "loglik": tiny,
        "search": search,
        "profile": refit | {"over": "beta0[P1]", "points": 4},
        "compare": {"values": {"beta1": [0.006]}},
        "sensitivity": {
            "scenarios": {"half": {"epsilon[P2]": 0.5}},
            "intervals": "beta2",
            "search": search,
            "refit": refit,
        },
        "recovery": {"outbreaks": 2, "search": search, "refit": refit},
        "predict": {"runs": 20, "sets": 4, "steps": 2, "particles": 64},
        "scenarios.runs": 20,
        "pmcmc": {"chains": 2, "warmup": 32, "draws": 8, "particles": 64, "runs": 20},
        "run.tracking": False,
    }
    found = ef.run(JOBS / "ward_isolation.toml", **LOCAL | {"set": keys})
    assert found.tables["comparison"].n_estimated.tolist() == [5, 3] and found.summary["failed_tasks"] == 0
    assert set(found.tables["prediction"].unit) == {"P1", "P2"} and len(found.tables["recovery"]) == 10
    assert len(list((found.folder / "figures").iterdir())) >= 14
