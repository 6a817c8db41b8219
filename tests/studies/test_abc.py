"""ABC-SMC against exact posteriors."""

import numpy as np
import pandas as pd
import pytest
from support import (
    LOCAL,
    NO_EXTRAS,
    SIS_CASES,
    sis,
    sis_exact,
)

import epifit as ef


def abc(model, priors, data=None, report=False, **settings):
    return ef.study(
        "abc", model, data, **settings, **LOCAL | {"set": NO_EXTRAS | {"priors": priors, "run.report": report}}
    )


def normal_mean(**options):
    return ef.Simulator(
        "normal", lambda p, rng: rng.normal(p["mu"], 1, 9), {"mu": 0}, np.full(9, 2.0), summaries=np.mean, **options
    )


def test_conjugate_posterior():
    """The prior is far from the data, so wrong importance weights would show."""
    found = abc(
        normal_mean(),
        {"mu": {"normal": [0, 0.5]}},
        population=2000,
        threshold=0.04,
        scaling="none",
        kernel=2,
        acceptance=1e-4,
    )
    (stage,), row = found.summary["abc"]["stages"], found.tables["posterior_summary"].iloc[0]
    assert stage["stopped_by"] == "threshold"
    assert row["mean"] == pytest.approx(18 / 13, abs=4.5 / np.sqrt(13 * stage["ess"]))
    assert row.sd == pytest.approx(13**-0.5, rel=4.5 / np.sqrt(stage["ess"]))


def test_stopping_rules_and_a_users_distance():
    calls = []

    def counting(p, rng):
        calls.append(1)
        return [rng.normal(p["mu"])]

    priors = {"mu": {"uniform": [-5, 5]}}
    found = abc(ef.Simulator("counted", counting, {"mu": 0}, [0.0]), priors, population=100, budget=1234, batch=50)
    assert found.summary["abc"]["stages"][0]["stopped_by"] == "budget" and len(calls) == 1234 + 540 + 512, (
        "540 for the checks of the posterior, and 512 for that of the priors"
    )
    for settings, reason in (({"generations": 3}, "generations"), ({"acceptance": 0.2}, "acceptance rate")):
        assert (
            abc(normal_mean(), priors, population=100, **settings).summary["abc"]["stages"][0]["stopped_by"] == reason
        )
    shifted = abc(
        normal_mean(),
        priors,
        population=200,
        generations=8,
        distance=lambda simulated, observed: abs(simulated[0] + observed[0]),
    )
    assert shifted.estimates["mu"] == pytest.approx(-2, abs=0.2)


def test_a_failing_simulator_stops_the_fit_with_its_cause():
    failing = ef.Simulator("failing", lambda p, rng: [1 / int(p["mu"])], {"mu": 0}, [0.0])
    with pytest.raises(ef.EpifitError, match="ZeroDivisionError"):
        abc(failing, {"mu": {"uniform": [-5, 5]}}, population=100)


def test_a_compartmental_model_at_threshold_zero_is_exact():
    cases, grid = SIS_CASES[:2], np.linspace(0, 5, 300)
    found = abc(
        sis(),
        {"beta": {"uniform": [0, 5]}},
        pd.DataFrame({"day": [1, 2], "cases": cases}),
        True,
        scaling="none",
        population=2000,
        batch=4000,
    )
    weights = np.exp([sis_exact(cases, beta)[0].sum() for beta in grid])
    (stage,) = found.summary["abc"]["stages"]
    assert stage["threshold"] == 0
    assert found.estimates["beta"] == pytest.approx(
        np.average(grid, weights=weights), abs=4.5 * 1.3 / np.sqrt(stage["ess"])
    )
