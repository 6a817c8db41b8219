"""What a fit says of its own adequacy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LOCAL, NO_EXTRAS, SIS_CASES, arrivals, rng, series, sis

import epifit as ef
from epifit.fitting import adequacy, benchmarks
from epifit.inference.filter import bootstrap_filter
from epifit.job.estimates import Fit
from epifit.job.problem import Target
from epifit.runtime.worker import perform

QUICK = {"starts": 2, "finalists": 1, "stages": [{"passes": 10, "particles": 100}]}
QUICK |= {name: {"particles": 500, "replicates": 3} for name in ("evaluation", "final")}


def checked(model, columns, se=0.0):
    """The checks at the model's own values, as if one of those had been estimated."""
    size = len(next(iter(columns.values())))
    data = series(range(size + 1), {name: [np.nan, *each] for name, each in columns.items()})
    target = Target(spec := model.freeze(), data)
    fit = Fit({"rate": 5}, bootstrap_filter(spec, data, spec.defaults, 500, rng()).loglik, se)
    plan = adequacy.plan(target, spec.defaults, fit, 10_000, np.full(size + 1, np.inf))
    with pytest.raises(StopIteration) as stop:
        plan.send([perform(target, 1, (task.key, task.function, task.arguments)) for task in next(plan)])
    return stop.value.value


def codes(result):
    return [warning.code for warning in result.warnings]


def counting(law):
    """1,000 arrive in each step, on average."""
    model = ef.Model("counting", stepper="euler", dt=1)
    X, new = model.compartment("X", 0), model.counter("new")
    model.flow(None, X, model.parameter("rate", 1000), count=new)
    model.observe("y", law(new, X))
    return model


def test_a_fit_stores_prints_and_draws_its_checks():
    wards = {"a": SIS_CASES, "b": [*SIS_CASES[:9], 30, *SIS_CASES[10:]]}
    data = pd.concat(pd.DataFrame({"time": range(1, 21), "ward": ward, "cases": y}) for ward, y in wards.items())
    options = LOCAL | {"set": NO_EXTRAS | {"panel.by": "ward", "run.report": True}}
    fit = ef.search(sis(), data, {"beta": (0.5, 4)}, **QUICK, **options)
    about, worst = fit.summary["adequacy"], fit.tables["worst_rows"].iloc[0]
    assert (worst.unit, worst.time, worst.observed) == ("b", 10, 30) and "time 10 in b: 'cases' is 30" in str(
        fit.warnings
    )
    independent = about["benchmarks"]["independent"]
    assert independent["delta_aic"] == pytest.approx(4 - 2 * independent["loglik"] - fit.aic)
    assert f"independent {independent['aic']:.2f}" in repr(fit) and about["calibration"]["cases"]["n_values"] == 40
    page = fit.report.read_text()
    assert all(title in page for title in ("Against simple benchmarks", "One-step predictions", "rows that fit worst"))


def test_a_right_model_passes_and_too_little_noise_does_not():
    counts = rng().poisson(5, 60)
    right = checked(arrivals(), {"y": counts})
    assert not right.warnings and right.tables["one_step"].pit_high.tolist() == pytest.approx(
        stats.poisson.cdf(counts, 5)
    )
    wrong = checked(arrivals(), {"y": rng().negative_binomial(1, 1 / 6, 60)})
    assert codes(wrong) == ["benchmark_beats_model", "miscalibrated_predictions", "surprising_observations"]
    assert wrong.calibration["y"]["verdict"] == "too narrow"


def test_monte_carlo_error_is_allowed_for():
    target = Target(arrivals().freeze(), series(range(21), {"y": [np.nan, *SIS_CASES]}))
    table = benchmarks.benchmark_table(benchmarks.benchmark_columns(target, rng(), {"rate": 5}, []))

    def is_warned(se, refiltered):
        return bool(benchmarks.benchmark_warnings(target.spec, table, Fit({}, -52, se), refiltered))

    assert is_warned(0.1, -52) and not is_warned(3, -52) and not is_warned(0.1, -42)


def test_sharp_observations_are_not_blamed_on_the_data():
    model, counts = counting(lambda new, X: ef.Normal(new, 0.05)), rng().poisson(1000, 30)
    assert not checked(model, {"y": counts}, se=0.2).warnings
    counts[10] = 1140  # where no particle falls, but not beyond belief
    assert codes(checked(model, {"y": counts}, se=0.2)) == ["filter_too_noisy"]
    counts[20] = 1500
    assert "surprising_observations" in codes(checked(model, {"y": counts}))


def test_a_collapse_ends_the_predictions_and_not_the_job():
    found = checked(counting(lambda new, X: ef.Binomial(new, 0.5)), {"y": [500, 490, 5000, 510]})
    assert "diagnostic_filter_collapsed" in codes(found) and "end at time 3" in found.notes["one_step"][0]
    assert found.tables["one_step"].time.tolist() == [1, 2, 3] and found.tables["worst_rows"].observed[0] == 5000


def test_running_totals_are_shown_but_not_judged():
    found = checked(counting(lambda new, X: ef.Cumulative(X)), {"y": np.cumsum(rng().poisson(1000, 40))})
    assert not found.warnings and found.benchmarks and found.calibration["y"]["verdict"] == "not judged"


def density(y, mean):
    return -((y - mean) ** 2) / 2 - 0.9189385


def broken(generator, mean):
    raise ValueError("no draws today")


def test_custom_laws():
    values = rng().normal(5, 1, 20)

    def with_sampler(sample):
        model = ef.Model("level", stepper="ode")
        X = model.compartment("X", 5)
        model.flow(None, X, model.parameter("rate", 0))
        model.observe("y", ef.Custom(density, sample=sample, counts=False, mean=X))
        return checked(model, {"y": values})

    drawn = with_sampler(lambda generator, mean: generator.normal(mean))
    assert drawn.tables["one_step"].pit_high.tolist() == pytest.approx(stats.norm.cdf(values, 5), abs=0.02)
    for sample, note in ((None, "give its Custom law a `sample`"), (broken, "no draws today")):
        found = with_sampler(sample)
        assert list(found.tables) == ["benchmarks"] and note in found.notes["one_step"][0] and not found.warnings
