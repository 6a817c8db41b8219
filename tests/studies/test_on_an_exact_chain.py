"""Each study on a chain whose likelihood is known exactly."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import LOCAL, NO_EXTRAS, RARE, SIS_CASES, sis, sis_exact

import epifit as ef

CASES = SIS_CASES
DATA = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=len(CASES)), "cases": CASES})
RANGES = {"beta": (0.1, 6), "gamma": (0.05, 3)}
SEARCH = {
    "starts": 8,
    "stages": [{"passes": 20, "particles": 300}, {"passes": 30, "particles": 1000, "keep": 0.5}],
    "halving": 25,
    "finalists": 4,
    "evaluation": {"particles": 4000, "replicates": 4},
    "final": {"particles": 20_000, "replicates": 5},
}
REFIT = {"repeats": 2, "passes": 20, "particles": 500, "evaluation": {"particles": 8000, "replicates": 4}}


def exact(beta=1.5, gamma=0.6, cases=CASES):
    return sis_exact(cases, beta, gamma)[0].sum()


def highest(function, low, high):
    found = optimize.minimize_scalar(lambda x: -function(x), bounds=(low, high))
    return found.x, -found.fun


def exact_interval(profile, centre, low, high):
    drop = lambda x: profile(x) - profile(centre) + stats.chi2.ppf(0.95, 1) / 2  # noqa: E731
    return [optimize.brentq(drop, low, centre), optimize.brentq(drop, centre, high)]


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    return ef.search(sis(), DATA, {"beta": RANGES["beta"]}, out=tmp_path_factory.mktemp("fit"), **SEARCH, **LOCAL)


def test_search_finds_the_exact_maximum(fit):
    _, loglik = highest(exact, 0.1, 6)
    assert exact(fit.estimates["beta"]) > loglik - 0.05
    assert fit.loglik == pytest.approx(exact(fit.estimates["beta"]), abs=5 * fit.loglik_se + 0.01)
    assert fit.aic == 2 - 2 * fit.loglik and fit.derived["R0"] == pytest.approx(fit.estimates["beta"] / 0.6)
    assert fit.summary["search"] == {"starts": 8, "finalists": 4, "agreeing": 4} and not fit.warnings
    assert fit.tables["starts"].stage.value_counts().to_dict() == {1: 4, 2: 4}
    assert np.histogram(np.log(fit.tables["starts"].start_beta), 8, np.log(RANGES["beta"]))[0].tolist() == [1] * 8
    assert "Log-likelihood" in repr(fit) and "<table" in fit._repr_html_()


def test_search_warns_of_a_bound_and_of_disagreement():
    assert "lies on the bound 0.7" in ef.search(sis(), DATA, {"beta": (0.01, 0.7)}, **SEARCH, **LOCAL).warnings[0]
    hasty = SEARCH | {"starts": 4, "stages": [{"passes": 1, "particles": 16}], "checks": 0}
    assert "do not agree" in ef.search(sis(), DATA, {"beta": (1e-4, 50)}, **hasty, **LOCAL).warnings[0]


def test_profile_intervals_match_the_exact_ones(fit):
    profile = fit.profile(quiet=True, **REFIT)
    expected = exact_interval(exact, highest(exact, 0.1, 6)[0], 0.1, 6)
    np.testing.assert_allclose(profile.intervals["beta"], expected, rtol=0.03)
    np.testing.assert_allclose(profile.intervals["R0"], np.array(profile.intervals["beta"]) / 0.6)
    assert profile.summary["profile"]["methods"]["beta"] == "mcap"
    assert profile.plot().axes[0].get_xlabel() == "beta"
    narrow = fit.profile("beta", grid={"beta": {"range": [0.5, 1.6], "points": 9}}, quiet=True, **REFIT)
    assert narrow.intervals["beta"][1] is None and "upper end of the interval for beta is open" in narrow.warnings[0]


def test_derived_profile_surface_and_a_better_optimum():
    poor = SEARCH | {"starts": 1, "stages": [{"passes": 1, "particles": 16}], "checks": 0}
    grids = {"beta": [1, 2, 3], "gamma": [0.4, 0.9], "R0": {"range": [2, 9], "points": 15}}
    keys = NO_EXTRAS | {
        "study": ["search", "profile"],
        "profile": {"grid": grids, "surfaces": [["beta", "gamma"]], **REFIT},
        "run.report": True,
    }
    found = ef.search(sis(), DATA, RANGES, **poor, **LOCAL | {"set": keys})

    def profile(r0):
        return highest(lambda gamma: exact(r0 * gamma, gamma), 0.05, min(3, 6 / r0))[1]

    centre, top = highest(profile, 0.8, 9)
    curve, upper = found.tables["profiles"], optimize.brentq(lambda r0: top - profile(r0) - 1.92, centre, 9)
    np.testing.assert_allclose(curve.loglik, [profile(r0) for r0 in curve.value], atol=0.3)
    assert found.intervals["R0"] == (None, pytest.approx(upper, rel=0.05))
    assert found.loglik > top - 0.15 and any("the fit was updated" in warning for warning in found.warnings)
    surface = found.tables["surfaces"]
    np.testing.assert_allclose(
        surface.loglik, [exact(*pair) for pair in zip(surface.beta, surface.gamma, strict=True)], atol=0.15
    )


def test_comparison_ranks_only_fits_to_the_same_data(fit, tmp_path):
    DATA.assign(cases=CASES[::-1]).to_csv(tmp_path / "other.csv", index=False)
    variants = {"name": "slower", "parameters": {"gamma": 0.05}}, {"name": "elsewhere", "data": "other.csv"}
    twin = {"name": "twin", "parameters": {"gamma": 0.600001}}
    found = fit.compare(*variants, twin, values={"beta": [0.5]}, quiet=True)
    table = found.tables["comparison"].set_index("variant")
    assert table.aic["slower"] == pytest.approx(2 - 2 * highest(lambda beta: exact(beta, 0.05), 0.1, 6)[1], abs=0.3)
    assert table.aic["beta = 0.5"] == pytest.approx(-2 * exact(0.5), abs=0.3) and table.n_estimated["beta = 0.5"] == 0
    assert np.isnan(table.delta_aic["elsewhere"]) and table.delta_aic.min() == 0
    assert table.within_error[["as in the job", "twin"]].sum() == 1 and not table.within_error["beta = 0.5"]


def test_sensitivity_refits_each_scenario(fit):
    table = (
        fit.sensitivity({"fast": {"gamma": "9/10"}}, quiet=True)
        .tables["sensitivity"]
        .set_index(["scenario", "quantity"])
    )
    profile = lambda beta: exact(beta, 0.9)  # noqa: E731
    beta = highest(profile, 0.1, 6)[0]
    found = table.loc[("fast", "beta"), ["estimate", "low", "high"]].astype(float)
    np.testing.assert_allclose(found, [beta, *exact_interval(profile, beta, 0.1, 6)], rtol=0.06)
    assert table.estimate["baseline", "beta"] == fit.estimates["beta"]


@pytest.mark.validation
def test_recovery_has_little_bias_and_about_nominal_coverage(fit):
    quick = SEARCH | {
        "starts": 2,
        "stages": [{"passes": 25, "particles": 500}],
        "final": {"particles": 4000, "replicates": 3},
    }
    found = fit.recovery(outbreaks=60, search=quick, quiet=True).summary["recovery"]
    beta = found["parameters"]["beta"]
    assert beta["truth"] == fit.estimates["beta"] and abs(beta["bias"]) < 4 * beta["bias_se"] and found["analysable"]
    assert stats.binomtest(round(60 * beta["coverage"]), 60, 0.95).pvalue > 1e-3


def test_predictive_sets_fill_the_confidence_region(fit):
    found = fit.predict(sets=150, particles=3000, at_least={"cases": 90}, quiet=True)
    low, high = exact_interval(exact, highest(exact, 0.1, 6)[0], 0.1, 6)
    sets = found.tables["prediction_sets"].beta
    np.testing.assert_allclose([sets.min(), sets.max()], [low, high], rtol=0.1)
    assert stats.kstest(np.log(sets / low) / np.log(high / low), "uniform").pvalue > RARE
    assert 100 < found.summary["prediction"]["kept"] < 900
    assert found.tables["prediction"].query("variable == 'cases'")["mean"].sum() > 90


def test_particle_mcmc_matches_the_exact_posterior(fit):
    import arviz

    keys = NO_EXTRAS | {"priors": {"beta": {"gamma": [3, 4]}}, "run.report": True}
    found = ef.study(
        "pmcmc",
        sis(),
        DATA,
        estimate={"beta": RANGES["beta"]},
        start_from=fit.folder,
        warmup=320,
        draws=1500,
        **LOCAL | {"set": keys},
    )
    grid = np.linspace(0.1, 6, 600)
    weights = np.exp([exact(beta) for beta in grid]) * stats.gamma.pdf(grid, 3, scale=1 / 4)
    mean = np.average(grid, weights=weights)
    sd, row = np.sqrt(np.average((grid - mean) ** 2, weights=weights)), found.tables["posterior_summary"].iloc[0]
    assert found.estimates["beta"] == pytest.approx(mean, abs=4.5 * sd / np.sqrt(row.ess_bulk))
    assert row.sd == pytest.approx(sd, rel=4.5 / np.sqrt(row.ess_bulk)) and row.r_hat < 1.05
    assert arviz.from_netcdf(found.folder / "posterior.nc").posterior.beta.shape == (4, 1500)
    hasty = fit.then("pmcmc", warmup=32, draws=8, quiet=True)
    assert "have not mixed" in hasty.warnings[0]


def test_a_panel_shares_and_separates_parameters():
    table = pd.concat([DATA.assign(ward="A"), DATA.assign(ward="B", cases=np.array(CASES) // 3)])
    keys = NO_EXTRAS | {
        "panel": {"by": "ward", "separate": ["beta"], "units": {"B": {"parameters": {"gamma": 0.9}}}},
        "run.report": True,
    }
    found = ef.search(sis(), table, {"beta": RANGES["beta"]}, **SEARCH, **LOCAL | {"set": keys})
    parts = {"A": lambda beta: exact(beta), "B": lambda beta: exact(beta, 0.9, np.array(CASES) // 3)}
    reached = sum(part(found.estimates[f"beta[{ward}]"]) for ward, part in parts.items())
    assert reached > sum(highest(part, 0.1, 6)[1] for part in parts.values()) - 0.15
    assert found.loglik == pytest.approx(reached, abs=0.1) and found.derived["R0[B]"] == pytest.approx(
        found.estimates["beta[B]"] / 0.9
    )
