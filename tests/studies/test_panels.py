"""Panels, against the exact likelihood of a small chain in each unit."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import LOCAL, NO_EXTRAS, arrivals, assert_same_tables, rng, sis, sis_exact

import epifit as ef
from epifit.api import _job
from epifit.catalogue import MODELS
from epifit.fitting.confirming import Peak
from epifit.fitting.coordinates import coordinate
from epifit.fitting.designs import allowed_starts
from epifit.fitting.verdicts import level_spans
from epifit.inference.ascent.terrain import Chart, Terrain
from epifit.inference.filter import bootstrap_filter, log_mean_exp, panel_log_mean_exp
from epifit.inference.if2 import Schedule, iterated_filter
from epifit.job.context import Context
from epifit.job.estimates import Fit
from epifit.language.evaluate import evaluate
from epifit.language.functions import UNIT
from epifit.language.units import units_of

SMALL_SEARCH = {
    "starts": 3,
    "stages": [{"passes": 10, "particles": 200}, {"passes": 15, "particles": 300}],
    "finalists": 3,
    "evaluation": {"particles": 2000, "replicates": 4},
    "final": {"particles": 2000, "replicates": 5},
}


def wards(units, rows=12):
    """Counts that differ between the wards."""
    generator = rng(units)
    levels = generator.uniform(3, 6, units)
    return pd.DataFrame(
        {"ward": f"w{unit:02}", "time": time + 1, "cases": generator.poisson(levels[unit])}
        for unit in range(units)
        for time in range(rows)
    )


def exact(data, betas, gamma=0.6):
    groups = [rows.cases.tolist() for _, rows in data.groupby("ward")]
    return np.array([sis_exact(cases, beta, gamma)[0].sum() for cases, beta in zip(groups, betas, strict=True)])


def exact_maxima(data, gamma=0.6):
    def best(rows):
        return -optimize.minimize_scalar(lambda b: -exact(rows, [b], gamma)[0], bounds=(0.2, 8), method="bounded").fun

    return np.array([best(rows) for _, rows in data.groupby("ward")])


def problem_of(data, model=None, separate=("beta",), **keys):
    keys = {"panel": {"by": "ward", "separate": list(separate)}} | keys
    return Context(_job(model or sis(), data, None, keys), MODELS).problem


def run(study, data, panel, model=None, keys=None, **settings):
    keys = NO_EXTRAS | {"panel": {"by": "ward"} | panel} | (keys or {})
    return ef.study(study, model or sis(), data, **(LOCAL | {"set": keys} | settings))


def test_each_unit_has_its_exact_likelihood_at_the_values_of_a_table():
    data, betas = wards(8), np.linspace(0.8, 3, 8)
    table = pd.DataFrame({"ward": data.ward.unique(), "beta": betas, "gamma": 9.0, "beds": 3})[::-1]
    found = run("loglik", data, {"parameters": table, "shared": "gamma"}, particles=4000, replicates=10)
    units = found.tables["units"]
    assert (abs(units.loglik - exact(data, betas)) < 0.01 + 5 * units.loglik_se).all() and units.loglik_se.max() < 0.1
    assert found.loglik == pytest.approx(units.loglik.sum()) and not found.warnings
    assert found.summary["loglik_se"] == pytest.approx(math.hypot(*units.loglik_se))


def test_units_are_averaged_apart():
    logliks = np.array([[-1.0, -np.inf], [-np.inf, -3.0], [-2.0, -4.0]])
    assert panel_log_mean_exp(logliks)[0] == pytest.approx(np.log(np.exp(logliks).mean(axis=0)).sum())
    assert panel_log_mean_exp(logliks[:, :1]) == log_mean_exp(logliks[:, 0])


def test_a_unit_that_nothing_explains_leaves_the_others_their_likelihoods():
    data = wards(3)
    problem = problem_of(data.rename(columns={"cases": "y"}), arrivals(), ["rate"], parameters={"rate[w01]": 0})
    found = bootstrap_filter(problem.spec, problem.series, problem.values, 16, rng())
    assert found.by_unit[[0, 2]] == pytest.approx(
        stats.poisson.logpmf(data.cases, 5).reshape(3, -1).sum(axis=1)[[0, 2]]
    )
    assert found.loglik == found.by_unit[1] == -math.inf and "in w01" in found.collapse


def test_one_model_serves_any_number_of_units():
    few, many = (units_of(problem_of(wards(units, 3)).spec).spec for units in (2, 40))
    assert few.fingerprint == many.fingerprint and few.events == sis().freeze().events


@pytest.mark.parametrize("estimated", [["beta", "gamma"], ["gamma", "beta[w01]"]])
def test_a_profiled_quantity_changes_its_own_unit_only(estimated):
    problem = problem_of(wards(4, 3), estimate=dict.fromkeys(estimated, (0.1, 9)))
    rewritten = coordinate(problem, "R0[w01]").problem
    units, values = units_of(rewritten.spec), rewritten.values | {"R0[w01]": 4.0, "beta[w02]": 2.0}
    for unit, beta in enumerate([1.5, 2.4, 2.0, 1.5]):
        scope = {"S": 5, "I": 5}
        rate = evaluate(units.spec.events[0].rate, scope | units.values(values, unit))
        assert rate == pytest.approx((0.1 + beta / 2) * 5)
        assert rate == evaluate(rewritten.spec.events[0].rate, scope | values | {UNIT.name: unit})
    assert units.allow(values | {"R0[w01]": 100.0}, 1).tolist() == [[True, False, True, True]]


def test_if2_finds_each_units_maximum_and_resamples_it_with_that_unit_alone():
    data = wards(12)
    problem = problem_of(data, estimate={"beta": [0.2, 8]})
    given = problem.spec, problem.series, problem.values, problem.space, np.zeros(12)
    found = iterated_filter(*given, Schedule(30, 400, 0.93), rng())
    assert (exact_maxima(data) - exact(data, np.exp(found.estimate)) < 0.1).all()
    # Resampled through the 11 other units too, the first one's values would have only a few ancestors.
    assert len(np.unique(found.swarm[:, 0])) > 100


def test_many_units_have_starts_that_meet_a_requirement():
    model = sis()
    model.require(model["beta"] > model["gamma"], "it must spread")
    problem = problem_of(wards(40, 3), model, estimate={"beta": [0.2, 5], "gamma": [0.2, 3]})
    starts = allowed_starts(problem, 10, rng())
    assert len(starts) == 10 and all(min(start.values()) == start["gamma"] for start in starts)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"ward": ["w00"], "beta": [1]}, "has no row for unit 'w01'"),
        ({"ward": ["w00", "w01", "w00"], "beta": [1, 2, 3]}, "'w00' has a row already"),
        ({"ward": ["w00", "w01"], "beta": [1, -2]}, "column 'beta'.* must be at least 0"),
        ({"ward": ["w00", "w01"], "beta": [1, None]}, "column 'beta'.* missing"),
        ({"ward": ["w00", "w01"], "Beta": [1, 2]}, "No column .* is named for a parameter"),
        ({"place": ["w00", "w01"], "beta": [1, 2]}, "has no column 'ward'"),
    ],
)
def test_a_bad_table_of_values_is_refused(table, message):
    with pytest.raises(ef.InputError, match=message):
        problem_of(wards(2, 3), separate=(), **{"panel.parameters": pd.DataFrame(table)})


def test_a_unit_whose_data_say_little_is_named_by_its_curvature():
    problem = problem_of(wards(10, 3), estimate={"beta": [0.2, 8]})
    terrain = Terrain(Chart.usual(problem.space), np.diag([1.0] + [0.05] * 9))
    peak = Peak(Fit(dict.fromkeys(problem.space.names, 1.5), -10, 0.1), terrain, True, 0.0, [], set())
    assert level_spans(problem, peak) == {"beta[w00]": pytest.approx((1.5 / math.e, 1.5 * math.e))}


@pytest.mark.parametrize(("names", "codes"), [(["Bath", "York"], []), (["York", "Bath"], ["origin_assumed"])])
def test_a_panel_says_when_the_names_of_its_units_set_time_0(names, codes):
    data = pd.DataFrame({"ward": np.repeat(names, 3), "date": pd.date_range("2021-03-01", periods=6), "cases": 1})
    assert [each.code for each in problem_of(data).reading.warnings] == codes


def test_false_cannot_take_one_unit_out_of_an_estimate():
    with pytest.raises(ef.InputError, match="false cannot take"):
        problem_of(wards(2, 3), estimate={"beta": [1, 2], "beta[w00]": False})


def test_the_job_overrides_the_table_and_a_misspelt_column_is_named():
    table = pd.DataFrame({"ward": ["w00", "w01"], "beta": [1, 2], "gama": [3, 4]})
    keys = {"panel.parameters": table, "parameters": {"beta[w01]": 7}}
    problem = problem_of(wards(2, 3), separate=(), **keys)
    assert problem.values == {"beta[w00]": 1, "beta[w01]": 7, "gamma": 0.6}
    assert [each.code for each in problem.reading.warnings] == ["unit_column_unused"]


@pytest.mark.validation
def test_a_search_reaches_the_exact_maximum():
    data = wards(10, 20)
    estimate = {"beta": [0.2, 8], "gamma": [0.1, 1]}
    found = run("search", data, {"separate": "beta"}, estimate=estimate, **SMALL_SEARCH)
    best = optimize.minimize_scalar(lambda gamma: -exact_maxima(data, gamma).sum(), bounds=(0.1, 1), method="bounded")
    reached = exact(data, found.tables["units"].beta, found.estimates["gamma"]).sum()
    assert reached > -best.fun - 0.3 and abs(found.loglik - reached) < 5 * found.summary["loglik_se"]


@pytest.mark.validation
def test_every_study_works_on_a_large_panel():
    """One column is Poisson with the unit's rate, and the other with that times the scale, so all is known."""
    model = arrivals(column="cases", scale=1)
    model.observe("late", ef.Poisson(model.parameter("scale", 1) * model["arrived"]))
    model.derive("late_rate", model["scale"] * model["rate"])
    data = wards(24, 6).assign(late=lambda rows: rng().poisson(2 * rows.cases + 1))
    quick = {"starts": 2, "stages": [{"passes": 10, "particles": 16}], "finalists": 2}
    keys = {
        "study": ["search", "profile", "sensitivity", "recovery", "predict"],
        "run.report": True,
        "search": quick,
        "sensitivity": {"scenarios": {"known": {"rate[w00]": 4}}, "search": quick},
        "recovery": {"outbreaks": 2, "search": quick},
        "predict": {"runs": 50, "sets": 20},
    }
    found = run("search", data, {"separate": "rate"}, model, keys, estimate={"rate": [0.1, 50], "scale": [0.1, 10]})
    totals, (early, late) = data.groupby("ward")[["cases", "late"]].sum(), data[["cases", "late"]].sum()
    assert found.estimates["scale"] == pytest.approx(late / early, rel=2e-3)
    assert found.tables["units"].rate.tolist() == pytest.approx(totals.sum(axis=1) / 6 / (1 + late / early), rel=2e-3)

    def drop(scale):  # the profile of the scale is that of a binomial share
        return np.diff(stats.binom.logpmf(late, early + late, [scale / (1 + scale), late / (early + late)]))[0]

    assert list(found.intervals) == ["scale"]
    assert [drop(end) for end in found.intervals["scale"]] == pytest.approx([1.92, 1.92], abs=0.1)
    assert found.summary["warning_codes"].count("panel_too_large") == 4
    assert (found.tables["prediction_sets"].loglik > found.loglik - stats.chi2.ppf(0.95, 25) / 2).all()

    keys = {"search": quick}
    estimate = {"rate": [0.1, 50]}
    own = run("profile", data, {"separate": "rate"}, model, keys, estimate=estimate, over=["late_rate[w03]"])
    count = totals.loc["w03"].sum()
    drops = stats.poisson.logpmf(count, count) - stats.poisson.logpmf(
        count, 12 * np.array(own.intervals["late_rate[w03]"])
    )
    assert drops == pytest.approx([1.92, 1.92], abs=0.1)


@pytest.mark.validation
def test_the_workers_do_not_change_a_panels_likelihood():
    found = [run("loglik", wards(8), {"separate": "beta"}, replicates=2, workers=n, out=f"on{n}") for n in (0, 2)]
    assert_same_tables(*found)


@pytest.mark.validation
def test_a_step_function_reads_each_units_own_value():
    def step(x, p, t, dt):
        x.level = p.height

    model = ef.Model("level")
    model.parameter("height", 1)
    model.observe("cases", ef.Poisson(model.compartment("level", 0)))
    model.step_with(step, dt=1, discrete=True)
    data, table = wards(3), pd.DataFrame({"ward": ["w00", "w01", "w02"], "height": [2, 4, 6]})
    found = ef.loglik(model, data, particles=16, workers=0, panel={"by": "ward", "parameters": table})
    assert found.loglik == pytest.approx(stats.poisson.logpmf(data.cases, np.repeat([2, 4, 6], 12)).sum())


@pytest.mark.validation
def test_if2_never_runs_a_unit_at_values_that_break_a_requirement():
    """The rate is negative there, which would be an error. Some units have no cases, and press against it."""
    model = ef.Model("pressed")
    own, least = model.rates(own=3, least=1)
    model.require(own >= least, "the rate must not be negative")
    X = model.compartment("X", 0)
    model.flow(None, X, own - least)
    model.flow(X, None, X)
    model.observe("cases", ef.Poisson(0.3 * least + X))
    data = wards(10).assign(cases=lambda rows: rows.cases * (rows.ward > "w03"))
    problem = problem_of(data, model, ["own"], estimate={"own": [0.1, 9], "least": [0.1, 9]})
    given = problem.spec, problem.series, problem.values, problem.space, problem.space.to_vector(problem.values)
    found = iterated_filter(*given, Schedule(20, 200, 0.95), rng())
    assert problem.allowed(problem.space.to_values(found.estimate[None]))[0]


@pytest.mark.validation
def test_a_unit_runs_as_it_does_alone_whatever_its_model_holds():
    model = ef.Model("mixed", stepper="euler", dt=0.25)
    S = model.compartment("S", model.parameter("size", 500, "count"))
    beta, stay, lag, wander, switch = model.rates(beta=0.5, stay=4, lag=2, wander=0.1, switch=5)
    onsets, I = model.counter("onsets"), model.stay("I", mean=stay, sd=stay / 2, to=None, initial=10)
    contact = ef.where(model.time < switch, beta, beta / 2) * ef.exp(model.random_walk("drift", wander))
    model.flow(S, I, contact * S * I / 500, count=onsets)
    model.observe("cases", ef.Poisson(1 + model.delayed(onsets, mean=lag, sd=1)))
    model.derive("contact", contact)
    own = {"size": 400, "beta": 0.4, "stay": 3, "lag": 1.5, "wander": 0.2, "switch": 7.5}
    data = wards(2).astype({"cases": object})
    data.loc[15, "cases"] = "<5"
    both = problem_of(data, model, own, parameters={f"{name}[w01]": value for name, value in own.items()})
    alone = Context(_job(model, data[data.ward == "w01"], own, {}), MODELS).problem
    in_panel = bootstrap_filter(both.spec, both.series, both.values, 64, rng(), units=[1], means=True)
    by_itself = bootstrap_filter(alone.spec, alone.series, alone.values, 64, rng(), means=True)
    assert -math.inf < in_panel.loglik == by_itself.loglik
    assert in_panel.expected["cases"][14:] == pytest.approx(by_itself.expected["cases"][1:])
    simulated = ef.simulate(model, data, {"beta[w01]": 0}, states=True, panel={"by": "ward", "separate": [*own]})
    assert (simulated.groupby("ward").contact.max() > 0).tolist() == [True, False]
