"""The checks of the priors, against exact laws."""

import shutil
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LOCAL, NO_EXTRAS, arrivals, assert_distribution, rng, series

import epifit as ef
from epifit.inference.priors import Prior
from epifit.inference.rulers import JointPrior, Ruler
from epifit.job.problem import Target
from epifit.language.parameters import DOMAINS
from epifit.runtime.tasks import stream
from epifit.runtime.worker import perform
from epifit.sampling.conflict import judge
from epifit.sampling.forward import Forward, of_model, of_simulator
from epifit.sampling.posterior import posterior_from, summarise
from epifit.sampling.prior_checks import check_priors
from epifit.sampling.prior_draws import draw_priors
from epifit.sampling.prior_report import prior_predictive_section, prior_section

NO_DATA = Forward(None, None, pd.DataFrame())
UNIT, NORMAL = Prior("uniform", (0, 1)), Prior("normal", (0, 1))


def joint_of(priors, allows=None, domain="real"):
    rulers = {name: Ruler.for_chains(prior, DOMAINS[domain]) for name, prior in priors.items()}
    return JointPrior(rulers, dict.fromkeys(priors, 0.0), allows)


def posterior_of(draws, weights=None):
    return posterior_from(summarise(draws, weights), draws, weights)


def checked(joint, draws, forward=NO_DATA, weights=None, **options):
    context = SimpleNamespace(rng=lambda key: stream(1, key))
    plan, results = check_priors(context, joint, posterior_of(draws, weights), forward, "test", **options), None
    try:
        while True:
            results = [
                perform(task.shared, 1, (task.key, task.function, task.arguments)) for task in plan.send(results)
            ]
    except StopIteration as stop:
        return stop.value


def codes(found):
    return [each.code for each in found.warnings]


def stored(found):
    return SimpleNamespace(tables=found.tables, summary={"prior_check": found.summary})


def law_of(found, name):
    return found.tables["prior"].query("parameter == @name")


@pytest.mark.parametrize(
    ("prior", "domain", "law"),
    [
        (Prior("normal", (1, 2), 0, 3), "positive", stats.truncnorm(-0.5, 1, 1, 2)),
        (Prior("loguniform", (1e-6, 10)), "positive", stats.loguniform(1e-6, 10)),
        (Prior("gamma", (0.2, 1), 0), "positive", stats.gamma(0.2)),
        (Prior("beta", (0.5, 0.5), 0, 1), "probability", stats.beta(0.5, 0.5)),
        (Prior("uniform", (-0.5, 4.5)), "count", stats.randint(0, 5)),
        (Prior("uniform", (-0.5, 5000.5)), "count", stats.randint(0, 5001)),
    ],
)
def test_the_stored_prior_is_the_exact_one_and_its_own_draws_have_not_moved(prior, domain, law):
    found = checked(joint_of({"a": prior}, domain=domain), {"a": law.rvs(1000, random_state=rng()).astype(float)})
    rows, (row,) = law_of(found, "a"), found.tables["prior_and_posterior"].itertuples()
    assert np.allclose(rows.prior, law.cdf(rows.value), atol=1e-7)
    assert (row.prior_low, row.prior_high) == pytest.approx(law.ppf([0.025, 0.975]), rel=0.06)
    assert row.moved < 0.06 and codes(found) == ["parameter_hardly_moved"]
    assert prior_section(stored(found)).figures["prior_and_posterior"].axes[0].get_xscale() == (
        "log" if prior.kind in ("loguniform", "gamma") else "linear"
    )


def test_a_requirement_shapes_the_prior_and_is_no_lesson_of_the_data():
    low, high = np.sort(rng().random((2, 2000)), axis=0)
    joint = joint_of(dict.fromkeys("abc", UNIT), lambda values: values["a"] < values["b"])
    found = checked(joint, {"a": low, "b": high, "c": low})
    for name, law, error in (("a", stats.beta(1, 2), 0.02), ("b", stats.beta(2, 1), 0.02), ("c", stats.uniform, 1e-9)):
        assert np.allclose(law_of(found, name).prior, law.cdf(law_of(found, name).value), atol=error)
    assert found.summary["hardly_moved"] == ["a", "b"]


def test_a_requirement_on_whole_numbers():
    joint = joint_of(dict.fromkeys("ab", Prior("uniform", (-0.5, 3.5))), lambda v: v["a"] < v["b"], "count")
    rows = law_of(checked(joint, {"a": np.zeros(100), "b": np.ones(100)}), "a")
    assert list(rows.value) == [-0.5, 0.5, 1.5, 2.5, 3.5]
    assert np.allclose(np.diff(rows.prior), [3 / 6, 2 / 6, 1 / 6, 0], atol=0.02)


def test_requirements_that_no_free_draw_meets():
    """Each of 25 units has one, so 1 draw in 30 million meets them all."""
    names = [f"{kind}[{unit}]" for unit in range(25) for kind in "ab"]
    joint = joint_of(
        dict.fromkeys(names, UNIT), lambda v: np.all([v[f"a[{unit}]"] < v[f"b[{unit}]"] for unit in range(25)], axis=0)
    )
    start = posterior_of({name: np.full(5, 0.1 if name[0] == "a" else 0.11) for name in names})
    drawn = draw_priors(joint, start, 1000, rng())
    assert stats.kstest(drawn["a[3]"], stats.beta(1, 2).cdf).pvalue > 1e-4
    assert stats.kstest(drawn["b[7]"], stats.beta(2, 1).cdf).pvalue > 1e-4


@pytest.mark.parametrize(("mean", "sd"), [(0, 0.9), (0, 0.6), (0, 0.01), (0.2, 1), (1, 1), (8, 1), (0, 2)])
def test_moved_is_the_exact_distance_on_any_scale(mean, sd):
    grid, draws = np.linspace(-12, 12, 200_001), rng().normal(mean, sd, 20_000)
    exact = np.ptp(stats.norm(mean, sd).cdf(grid) - stats.norm.cdf(grid))
    found = checked(joint_of({"a": NORMAL, "b": Prior("lognormal", (1, 1))}), {"a": draws, "b": np.exp(draws)})
    assert list(found.summary["moved"].values()) == pytest.approx([exact, exact], abs=0.015)
    assert len(found.warnings) == 2 * (exact < 0.15)


def test_weights_and_copies_count():
    joint, draws = joint_of({"a": NORMAL}), rng().normal(size=5000)
    weights = stats.norm(1, 1).pdf(draws) / stats.norm.pdf(draws)
    found = checked(joint, {"a": draws}, weights=weights / weights.sum())
    assert found.summary["moved"]["a"] == pytest.approx(2 * stats.norm.cdf(0.5) - 1, abs=0.04)
    copies = checked(joint, {"a": np.repeat(draws[:20], 100)})
    assert np.isnan(copies.summary["moved"]["a"]) and not copies.warnings
    assert "too few draws" in list(prior_section(stored(copies)).tables[0].Moved)


def test_noise_is_allowed_for_and_a_panel_has_one_warning():
    """From 80 draws, over a quarter of the raw distances would pass for movement."""
    names, generator = [f"beta[{unit}]" for unit in range(120)], rng()
    draws = {name: generator.normal(0, 1 if k < 100 else 0.3, 80) for k, name in enumerate(names)}
    found = checked(joint_of(dict.fromkeys(names, NORMAL)), draws)
    (warning,), unmoved = found.warnings, found.summary["hardly_moved"]
    assert set(unmoved) <= set(names[:100]) and len(unmoved) >= 95
    assert f"{len(unmoved)} of the 120 values of beta" in warning and len(warning) < 400


@pytest.mark.parametrize("spread", [0, 0.3, 3])
def test_data_from_the_priors_are_seldom_called_outside(spread):
    """Each run in turn stands for the real data, so the share is exact."""
    generator = rng()
    growth = np.exp(spread * generator.normal(size=(513, 1)) * np.linspace(0, 1, 12))
    runs = generator.poisson(3 * growth).astype(float)
    assert np.mean([judge(np.delete(runs, k, axis=0), run, run).is_far for k, run in enumerate(runs)]) <= 0.01


def test_what_counts_as_far_outside():
    generator = rng()
    runs = generator.poisson(generator.uniform(50, 100, (512, 1)), (512, 30)).astype(float)
    usual = np.full(30, 75.0)
    slip, near = np.r_[usual[1:], 750], np.r_[usual[1:], runs[:, -1].max() + 1]
    verdicts = [judge(runs, each, each).is_far for each in (usual, near, slip, 2 * usual, 0 * usual)]
    assert verdicts == [False, False, True, True, True]
    assert not judge(runs, np.zeros(30), usual).is_far and judge(runs, np.full(30, 200), np.full(30, np.inf)).is_far


def simulated(simulate, observed):
    model = ef.Simulator("m", simulate, {"a": 0.5}, observed)
    forward = of_simulator(SimpleNamespace(model=model, observed=model.read(None)))
    return checked(joint_of({"a": UNIT}), {"a": rng().normal(0.2, 0.01, 200)}, forward)


def test_a_simulator_that_fails_at_some_draws():
    def simulate(values, generator):
        return [1 / (values["a"] < 0.75), np.nan if values["a"] > 0.5 else values["a"]]

    found = simulated(simulate, [1, 0.2])
    assert codes(found) == ["prior_simulations_failed"] and "a from 0.50" in found.warnings[0]
    assert found.summary["runs"] + found.summary["failed"] == 512 and abs(found.summary["runs"] - 256) < 50
    assert found.tables["prior_predictive"]["median"][1] == pytest.approx(0.25, abs=0.06)
    assert "left out" in prior_predictive_section(stored(found)).text
    assert codes(simulated(lambda values, generator: [values["a"]], [30])) == ["data_outside_priors"]
    never = simulated(lambda values, generator: [1 / 0], [1])
    assert "ZeroDivisionError" in never.warnings[0] and "prior_predictive" not in never.tables


@pytest.mark.validation
def test_a_model_that_explodes_is_stopped_and_the_rest_are_right():
    """A Yule process, whose size is geometric. With `fast`, it would pass 10^17."""
    model = ef.Model("births")
    X = model.compartment("X", 1)
    model.flow(None, X, (0.05 + 0.95 * (model.parameter("fast", 0.0, "real") > 0.98)) * X)
    model.observe("y", ef.Normal(X, 1e-9))
    forward = of_model(Target(model.freeze(), series(range(41), {"y": [np.nan] * 40 + [5]})))
    found = checked(joint_of({"fast": UNIT}), {"fast": rng().random(200) / 2}, forward)
    assert codes(found) == ["prior_simulations_failed"] and "fast from 0.98" in found.warnings[0]
    assert "was stopped after" in found.warnings[0] and found.summary["runs"] > 450
    (row,), law = found.tables["prior_predictive"].itertuples(), stats.geom(np.exp(-2))
    assert np.allclose(law.cdf(np.rint([row.q250, row.median, row.q750])), [0.25, 0.5, 0.75], atol=0.12)


def test_draws_are_cut_off_and_rounded_as_the_samplers_do():
    joint = joint_of({"n": Prior("exponential", (3,), 0.5)}, domain="count")
    assert_distribution(draw_priors(joint, None, 4000, rng())["n"], stats.geom(1 - np.exp(-1 / 3)))


def fit(counts, **options):
    small = {"particles": 16, "replicates": 2}
    search = {"starts": 2, "stages": [{"passes": 2, "particles": 16}], "evaluation": small, "final": small}
    keys = NO_EXTRAS | {"priors": {"rate": {"gamma": [20, 2]}}, "search": search}
    data = pd.DataFrame({"time": np.arange(len(counts)) + 1, "y": counts})
    effort = {"chains": 2, "warmup": 160, "draws": 600, "runs": 8}
    return ef.study(
        "pmcmc", arrivals(), data, estimate={"rate": (0.01, 200)}, **effort, **options, **LOCAL | {"set": keys}
    )


def test_pmcmc_on_a_conjugate_problem():
    found = fit(["9", "12", None, "<20", "11"], out="fit")
    table, law = found.tables["prior_predictive"], stats.nbinom(20, 2 / 3)
    assert list(table.time) == [1, 2, 4, 5] and not table.outside.any()
    assert np.allclose(table[["q250", "median", "q750"]], law.ppf([0.25, 0.5, 0.75]), atol=1)
    grid = np.linspace(1, 30, 3000)
    exact = np.ptp(stats.gamma(52, scale=1 / 5).cdf(grid) - stats.gamma(20, scale=1 / 2).cdf(grid))
    assert found.summary["prior_check"]["moved"]["rate"] == pytest.approx(exact, abs=0.1)
    assert "data_outside_priors" not in found.warning_codes
    assert found.plot("prior_predictive").axes and found.plot("prior_and_posterior").axes
    assert len(found.plot().axes[0].patches) == 3
    assert "prior" in found.then("scenarios", runs=2, outcomes=["X"], quiet=True).tables

    shutil.copytree("fit", "older", ignore=shutil.ignore_patterns("prior*"))
    assert len(ef.load("older").plot().axes[0].patches) == 1


@pytest.mark.validation
def test_pmcmc_warns_of_priors_in_the_wrong_unit():
    found = fit([68, 75, 71])
    assert "y at time 2 is 75" in found.warnings[found.warning_codes.index("data_outside_priors")]
