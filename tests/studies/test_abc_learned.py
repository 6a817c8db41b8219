"""ABC with learned summaries, adjustment and the check of coverage, against exact posteriors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LOCAL, NO_EXTRAS, SIS_CASES, assert_same_tables, rng, sis, sis_exact

import epifit as ef
from epifit.inference.priors import Prior
from epifit.inference.space import Space
from epifit.job.unknowns import Unknowns
from epifit.studies.abc.bluntness import bluntness_cautions

SMALL = {"summaries": "learned", "pilot": 4000, "population": 500, "generations": 2}
NORMAL = {"mu": {"normal": [0, 1]}}


def abc(model, priors, data=None, report=False, workers=0, **settings):
    keys = {"set": NO_EXTRAS | {"priors": priors, "run.report": report}, "workers": workers}
    return ef.study("abc", model, data, **settings, **LOCAL | keys)


def codes(found):
    return [code for code in found.summary["warning_codes"] if code.startswith("abc_")]


def assert_posterior(found, name, mean, sd, slack=0.0):
    """A regression's own error adds to that of the draws."""
    row, ess = (
        found.tables["posterior_summary"].set_index("quantity").loc[name],
        found.tables["generations"].ess.iloc[-1],
    )
    assert row["mean"] == pytest.approx(mean, abs=sd * (5 / np.sqrt(ess) + slack))
    assert row.sd == pytest.approx(sd, rel=4.5 / np.sqrt(ess) + slack)


def drowned(p, rng):
    return np.r_[rng.normal(p["mu"], 1, 9), rng.standard_cauchy(10), 7]


DROWNED = ef.Simulator("drowned", drowned, {"mu": 0, "idle": 0}, drowned({"mu": 1.5}, rng(3)))


def test_learned_summaries_give_the_conjugate_posterior_and_name_what_they_cannot_predict():
    found = abc(DROWNED, NORMAL | {"idle": {"uniform": [0, 1]}}, report=True, **SMALL)
    assert_posterior(found, "mu", drowned({"mu": 1.5}, rng(3))[:9].sum() / 10, 10**-0.5)
    assert_posterior(found, "idle", 0.5, 12**-0.5)
    assert codes(found) == ["abc_parameter_not_predicted"] and "predicts idle in" in found.warnings[0]
    assert found.tables["learned_summaries"].explained[0] == pytest.approx(0.9, abs=0.04)
    assert [row["verdict"] for row in found.summary["abc"]["coverage"]] == ["as stated"] * 2
    page = (found.folder / "report.html").read_text()
    assert "Learned summaries" in page and "Within the 95% interval" in page


def test_the_check_sees_a_wide_threshold_which_the_adjustment_mends_and_neither_simulates():
    calls = []

    def simulate(p, rng):
        calls.append(1)
        return [rng.normal(p["mu"], 0.2)]

    def fit(**settings):
        calls.clear()
        return abc(ef.Simulator("one", simulate, {"mu": 0}, [0.5]), NORMAL, generations=2, **settings), len(calls)

    (plain, runs), (checked, as_many), (mended, also) = fit(), fit(coverage=True), fit(coverage=True, adjust=True)
    assert runs == as_many == also
    assert plain.summary["abc"].keys() == {"stages"} and checked.estimates == plain.estimates
    pd.testing.assert_frame_equal(mended.tables["posterior_unadjusted"], plain.tables["posterior"])
    assert codes(checked) == ["abc_intervals_too_wide"] and not codes(mended)
    assert_posterior(mended, "mu", 0.5 * 25 / 26, 26**-0.5)


def test_a_feature_may_be_missing_in_the_data_too():
    """Gamma and Poisson. The second summary, the mean of the counts over 5, is NaN when there are none."""
    model = ef.Simulator(
        "counts",
        lambda p, rng: rng.poisson(p["rate"], 6),
        {"rate": 1},
        [2, 0, 3, 1, 1, 4],
        summaries=lambda counts: [counts.sum(), counts[counts > 5].mean() if counts.max() > 5 else np.nan],
    )
    found = abc(model, {"rate": {"gamma": [2, 0.5]}}, **SMALL | {"generations": 4})
    assert_posterior(found, "rate", 13 / 6.5, 13**0.5 / 6.5)
    assert not codes(found)


def test_data_outside_the_simulations_are_not_extrapolated_to():
    model = ef.Simulator("coin", lambda p, rng: [rng.binomial(50, p["p"])], {"p": 0.5}, [45])
    for settings in (SMALL, {"adjust": True, "generations": 2, "population": 200}):
        found = abc(model, {"p": {"uniform": [0, 0.4]}}, **settings)
        assert {"abc_adjustment_extrapolates", "abc_data_out_of_reach"} <= set(codes(found))
        assert found.tables["posterior"].equals(found.tables["posterior_unadjusted"])


def test_too_few_draws_are_neither_adjusted_nor_checked():
    found = abc(DROWNED, NORMAL, adjust=True, coverage=True, population=15, generations=2, batch=20)
    assert {"abc_not_adjusted", "abc_coverage_not_checked"} <= set(codes(found))
    assert "abc_coverage" not in found.tables and not found.summary["abc"]["stages"][0]["adjusted"]


@pytest.mark.parametrize(
    ("simulate", "settings", "message"),
    [
        (lambda p, rng: [rng.normal()], {}, "No feature predicts any of mu"),
        (lambda p, rng: [np.nan], {}, "Only 0 of the pilot's first 1,000 .* gave NaN"),
        (lambda p, rng: [rng.normal(p["mu"])], {"budget": 1000}, "as near to the data as the pilot had"),
        (lambda p, rng: [0], {"distance": lambda a, b: 0}, "cannot go with learned"),
    ],
)
def test_what_cannot_be_learned_from_is_refused(simulate, settings, message):
    with pytest.raises(ef.EpifitError, match=message):
        abc(ef.Simulator("odd", simulate, {"mu": 0}, [0.0]), NORMAL, summaries="learned", pilot=1000, **settings)


@pytest.mark.validation
def test_a_declared_model_against_its_exact_posterior():
    grid = np.linspace(0, 5, 400)
    weights = np.exp([sis_exact(SIS_CASES, beta)[0].sum() for beta in grid])
    mean = np.average(grid, weights=weights)
    data = pd.DataFrame({"day": range(1, 21), "cases": SIS_CASES})
    found = abc(sis(), {"beta": {"uniform": [0, 5]}}, data, summaries="learned", budget=100_000)
    assert_posterior(found, "beta", mean, np.average((grid - mean) ** 2, weights=weights) ** 0.5, slack=0.1)
    assert not codes(found)


@pytest.mark.validation
def test_a_mean_and_a_spread_from_raw_values_under_wide_priors():
    data = rng(1).normal(3, 2, 20)
    model = ef.Simulator("raw", lambda p, rng: rng.normal(p["mu"], p["sd"], 20), {"mu": 0, "sd": 1}, data)
    found = abc(
        model, {"mu": {"uniform": [-50, 50]}, "sd": {"loguniform": [0.1, 30]}}, summaries="learned", budget=100_000
    )
    mean = stats.t(19, data.mean(), stats.sem(data))
    sd = np.sqrt(stats.invgamma(9.5, scale=10 * data.var()).rvs(100_000, rng()))
    assert_posterior(found, "mu", mean.mean(), mean.std(), slack=0.1)
    assert_posterior(found, "sd", sd.mean(), sd.std(), slack=0.15)


@pytest.mark.validation
def test_a_whole_number_under_a_requirement_against_its_exact_posterior():
    model = ef.Model("herd", stepper="ode")
    X, new = model.compartment("X", 0), model.counter("new")
    sources, rate = model.parameter("sources", 3, "count"), model.parameter("rate", 2)
    model.flow(None, X, sources * rate, count=new)
    model.require(rate < sources, "too fast")
    model.observe("y", ef.Poisson(new))
    data = pd.DataFrame({"time": range(1, 7), "y": [9, 7, 11, 8, 10, 9]})
    priors = {"sources": {"uniform": [1, 8]}, "rate": {"gamma": [4, 1]}}
    found = abc(model, priors, data, summaries="learned", budget=100_000)
    n, r = np.meshgrid(np.arange(1, 9), np.linspace(0.001, 8, 8000))
    exact = stats.gamma.pdf(r, 4) * stats.poisson.pmf(54, 6 * n * r) * (r < n)
    draws = found.tables["posterior"]
    assert (draws.rate < draws.sources).all() and (draws.sources % 1 == 0).all()
    shares = np.bincount(draws.sources.astype(int), draws.weight, 9)[1:]
    np.testing.assert_allclose(shares, exact.sum(axis=0) / exact.sum(), atol=0.08)


@pytest.mark.validation
def test_two_modes_keep_their_shares():
    model = ef.Simulator("square", lambda p, rng: rng.normal(p["mu"] ** 2, 0.1, 3), {"mu": 0}, [1.0] * 3)
    found = abc(model, {"mu": {"normal": [0.2, 1]}}, summaries="learned", budget=100_000)
    draws, grid = found.tables["posterior"], np.linspace(-2, 2, 4000)
    exact = stats.norm.pdf(grid, 0.2) * stats.norm.pdf(1, grid**2, 0.1) ** 3
    assert draws.weight @ (draws.mu > 0) == pytest.approx(np.average(grid > 0, weights=exact), abs=0.08)
    assert draws.weight @ (draws.mu.abs() - 1).abs() == pytest.approx(
        np.average(abs(abs(grid) - 1), weights=exact), rel=0.3
    )


@pytest.mark.validation
def test_workers_do_not_change_the_result():
    settings = SMALL | {"models": [{"name": "null", "parameters": {"mu": 1}}], "model_runs": 3000, "refine": 0.5}
    assert_same_tables(abc(DROWNED, NORMAL, workers=2, **settings), abc(DROWNED, NORMAL, **settings))


def five_counts(p, rng):
    return rng.poisson(p["rate"], 5)


def test_a_prior_whose_simulations_are_nearly_all_zero():
    model = ef.Simulator("counts", five_counts, {"rate": 1}, [2, 3, 1, 4, 2])
    found = abc(model, {"rate": {"gamma": [0.005, 0.005]}}, **SMALL | {"pilot": 9000})
    assert_posterior(found, "rate", 12.005 / 5.005, 12.005**0.5 / 5.005, slack=0.15)
    assert "abc_posterior_blunt" not in codes(found)


@pytest.mark.parametrize(("sd", "expected"), [(1, []), (4, ["abc_posterior_blunt"])])
def test_a_posterior_far_wider_than_the_data_allow_is_warned_of(sd, expected):
    generator, known = rng(), Unknowns({}, Space(()), {"mu": Prior("normal", (0, 100))})
    drawn = generator.normal(0, sd, 500)
    found = bluntness_cautions(known, {"mu": drawn}, generator.normal(drawn)[:, None], generator)
    assert [each.code for each in found] == expected


def test_the_adjustment_does_not_smear_two_modes():
    model = ef.Simulator("two", lambda p, rng: [rng.normal(p["m"] ** 2, 0.2), rng.normal(p["m"], 3)], {"m": 0}, [4, 2])
    draws = abc(model, {"m": {"uniform": [-3, 3]}}, **SMALL | {"generations": 4}).tables["posterior"]
    assert draws.weight[(draws.m.abs() - 2).abs() > 0.3].sum() < 0.02


def test_the_adjustment_does_not_follow_a_line_into_a_heavy_tail():
    model = ef.Simulator("far", lambda p, rng: [p["mu"] + rng.standard_cauchy()], {"mu": 0}, [300])
    found = abc(model, NORMAL, adjust=True, population=400, budget=12_000)
    assert "abc_adjustment_extrapolates" in codes(found) and not found.summary["abc"]["stages"][0]["adjusted"]


def test_a_narrow_model_that_crowds_out_a_vague_one_is_doubted():
    """The exact probability of the narrow one is 0.13."""
    model = ef.Simulator(
        "three", lambda p, rng: rng.normal([p[k] for k in "abc"]), dict.fromkeys("abc", 0), [3, 3, 2.5]
    )
    rival = {"name": "null", "parameters": dict.fromkeys("abc", 0)}
    priors = {name: {"normal": [0, 30]} for name in "abc"}
    found = abc(model, priors, models=[rival], model_runs=5000, population=100, generations=2)
    assert "abc_choice_unsettled" in codes(found)


def test_a_prior_that_piles_up_at_its_end_is_seen_to_stay_unmoved():
    model = ef.Simulator("idle", lambda p, rng: [rng.normal(p["mu"], 0.3)], {"mu": 0, "u": 0.5}, [1])
    found = abc(model, NORMAL | {"u": {"beta": [0.01, 0.01]}}, generations=4)
    assert found.summary["prior_check"]["hardly_moved"] == ["u"]
