"""The backtest, on a random walk with a trend, whose forecasts are known exactly."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epifit as ef
from epifit.errors import InputError
from epifit.storage.folder import read_folder
from epifit.studies.backtest.report import backtest_section

START, ROWS = datetime.date(2024, 1, 1), 16
QUICK = {"paths": 64, "effective": 2, "most_draws": 48, "particles": 32}
TREND = {"priors.trend": {"normal": [0, 1]}}


def walk():
    model = ef.Model("walk", stepper="discrete", dt=1, time_unit="day")
    trend, switch = model.parameter("trend", 0.5, "real"), model.parameter("switch", 1000, "time")
    level = model.real("level", 50)
    model.drift(level, trend + model.covariate("push") + (model.time >= switch), sd=1)
    model.observe("value", ef.Normal(level, 1))
    return model


def day(number):
    return START + datetime.timedelta(int(number))


def history(unit="A", seed=1, rows=ROWS):
    rng = np.random.default_rng(seed)
    push = rng.integers(-2, 3, rows).astype(float)
    value = 50 + np.cumsum(0.8 + push + rng.standard_normal(rows)) + rng.standard_normal(rows)
    return pd.DataFrame({"unit": unit, "date": [*map(day, range(1, rows + 1))], "push": push, "value": value})


def versions(table, days, lag=0):
    """Snapshots, in which the last value is too low."""
    parts = [table[table.date <= day(each - lag)].assign(as_of=day(each)) for each in days]
    return pd.concat(each.assign(value=each.value - (each.date == each.date.max())) for each in parts)


def backtest(data, changes=None, **settings):
    changes = {"run.tracking": False, "run.report": False} | (changes or {})
    if isinstance(data, pd.DataFrame) and data.unit.nunique() > 1:
        changes = {"panel.by": "unit"} | changes
    settings = ({} if "known_ahead" in settings else {"assume": {"push": "last"}}) | settings
    return ef.study("backtest", walk(), data, set=changes, workers=0, quiet=True, **settings)


def made_on(results, number, unit=None):
    table = results.tables["forecast_quantiles"]
    table = table[(table.as_of == day(number)) & (table.unit == unit if unit else True)]
    assert len(table)
    return table[["date", "quantile", "value"]].reset_index(drop=True)


def exact(tables, known, targets, trend_mean, trend_sd):
    """The first unit's values on the target days, given each unit's first `known`. All are jointly normal."""
    days, units = np.tile(np.arange(1, ROWS + 1), len(tables)), np.repeat(np.arange(len(tables)), ROWS)
    mean = 50 + trend_mean * days + np.concatenate([table.push.cumsum() for table in tables])
    joint = np.minimum.outer(days, days) * np.equal.outer(units, units) + trend_sd**2 * np.outer(days, days)
    joint, seen, wanted = joint + np.eye(len(days)), days <= known, (units == 0) & np.isin(days, targets)
    gain = np.linalg.solve(joint[seen][:, seen], joint[seen][:, wanted]).T
    spread = np.sqrt(np.diag(joint[wanted][:, wanted] - gain @ joint[seen][:, wanted]))
    return mean[wanted] + gain @ (pd.concat(tables).value.to_numpy() - mean)[seen], spread


@pytest.mark.parametrize(
    ("units", "changes", "trend"),
    [
        ("A", {}, (0.5, 0)),
        ("A", TREND, (0, 1)),
        ("AB", TREND, (0, 1)),
        pytest.param("A", {"estimate.trend": [-9, 9]}, (0, 100), marks=pytest.mark.validation),
    ],
    ids=["given", "prior", "shared", "range"],
)
def test_forecasts_are_the_exact_ones(units, changes, trend):
    tables = [history(unit, seed) for seed, unit in enumerate(units)]
    found = backtest(pd.concat(tables), changes, origins=[day(5)], known_ahead="push", effective=300, paths=8000)
    rows = made_on(found, 5, "A" if len(units) > 1 else "all")
    mean, spread = (np.repeat(each, 23) for each in exact(tables, 5, [6, 7, 8, 9], *trend))
    # With 300 draws that count, and many paths from each, a probability has a standard error of about 0.015.
    assert np.abs(stats.norm.cdf(rows.value, mean, spread) - rows["quantile"]).max() < 0.05
    assert found.summary["backtest"]["estimate_kind"] == ("posterior" if changes else "given")
    assert found.summary["steps"] == ["backtest"] and not found.summary["warnings"]


def test_nothing_unknown_at_a_date_reaches_its_forecast():
    keys = TREND | {"panel.separate": "trend", "parameters.switch": day(9)}
    data = pd.concat(versions(history(unit, seed), [8, 10, 12]) for seed, unit in enumerate("BC"))
    before = made_on(backtest(data, keys, **QUICK), 10, "C")

    is_later, rng = (data.as_of > day(10)).to_numpy(), np.random.default_rng(1)
    revised = data.assign(**{name: data[name] + is_later * rng.normal(size=len(data)) for name in ("value", "push")})
    back_filled = pd.DataFrame({"unit": "B", "date": [day(-1), day(0)], "push": 1, "value": 40, "as_of": day(12)})
    not_yet_over = history("C", 5)[10:12].assign(as_of=day(10))
    others = {
        "later versions differ": revised,
        "there are none": data[~is_later],
        "there are more": pd.concat([data, versions(history("C", 7), [11, 16])]),
        "a later one begins earlier": pd.concat([data, back_filled]),
        "a unit joins later": pd.concat([data, versions(history("A", 3), [12])]),
        "rows are dated after their version": pd.concat([data, not_yet_over]),
        "earlier versions and other units are gone": data[(data.as_of >= day(10)) & (data.unit == "C")],
        "the rows are in another order": data.sample(frac=1, random_state=1),
    }
    for name, table in others.items():
        after = made_on(backtest(table, keys | {"panel.by": "unit"}, **QUICK), 10, "C")
        pd.testing.assert_frame_equal(after, before, check_exact=True, obj=name)
    known = data.assign(value=data.value + ((data.as_of == day(10)) & (data.date == day(9))))
    assert not made_on(backtest(known, keys, **QUICK), 10, "C").equals(before)


def test_without_versions_later_rows_are_unknown():
    """Here a pilot chooses the particles, the step is inferred, and the covariate has a table of its own."""
    table, effort = history(), {"paths": 64, "effective": 4, "most_draws": 48, "most_particles": 512}

    def run(rows, **settings):
        data = {"file": rows.drop(columns="push"), "covariates": rows[["date", "push"]]}
        return made_on(backtest(data, {"estimate.trend": [-3, 3]}, **effort | settings), 8)

    before, is_later = run(table), table.date > day(8)
    assert before.date.unique().tolist() == [*map(day, range(9, 13))]
    assert run(table.assign(value=table.value + 30 * is_later, push=table.push + is_later)).equals(before)
    assert run(table[~is_later]).equals(before)

    planned = run(table, known_ahead="push")
    assert run(table.assign(value=table.value + 30 * is_later), known_ahead="push").equals(planned)
    moved = run(table.assign(push=table.push + is_later), known_ahead="push")
    assert np.allclose(moved.value - planned.value, np.repeat([1, 2, 3, 4], 23))


@pytest.mark.validation
def test_an_estimate_from_all_the_data_is_not_used():
    keys = {"estimate.trend": [-3, 3], "smc": {"population": 50, "replicates": 5}, "search.starts": 2}
    alone = made_on(backtest(history(), keys, **QUICK), 8)
    for first in "smc", "search":
        assert made_on(backtest(history(), keys | {"study": [first, "backtest"]}, **QUICK), 8).equals(alone)


def test_horizons_count_from_the_version_and_unknown_truths_are_not_scored():
    table = history()
    found = backtest(versions(table, [8, 12], lag=2), horizon="3 days", **QUICK)
    rows, quantiles = found.tables["backtest"], found.tables["forecast_quantiles"]
    assert list(quantiles)[:6] == ["unit", "as_of", "date", "variable", "quantile", "value"]
    assert rows.date.tolist() == [*map(day, [9, 10, 11, 13, 14, 15])] and rows.horizon.tolist() == [1, 2, 3] * 2
    np.testing.assert_equal(rows.observed.to_numpy(), [table.value[8], table.value[9] - 1, *[np.nan] * 4])

    joined = quantiles.merge(rows[["as_of", "date", "observed"]]).dropna()
    errors = joined.observed - joined.value
    scores = found.summary["backtest"]["scores"]["value"]
    assert scores["scored"] == 2 and scores["wis"] == pytest.approx(
        2 * (errors * (joined["quantile"] - (errors < 0))).mean()
    )
    hub = pd.read_csv(found.folder / "backtest_hubverse.csv")
    assert hub.iloc[0, :7].tolist() == ["2024-01-09", "value", 1, "2024-01-10", "all", "quantile", 0.01]
    assert np.allclose(hub.value, quantiles.value)
    section = backtest_section(read_folder(found.folder))
    assert section.findings[0].text.startswith("In 2 past forecasts of value") and len(section.figures) == 3

    final = backtest(versions(table, [8, 12], lag=2), horizon=3, truth=table[["date", "value"]], **QUICK)
    assert final.tables["forecast_quantiles"].equals(quantiles)
    assert final.tables["backtest"].observed.tolist() == table.value[[8, 9, 10, 12, 13, 14]].tolist()


def test_one_version_gives_forecasts_and_no_scores():
    found = backtest(history()[:9].assign(as_of=day(8)), **QUICK)  # the ninth day was not over
    assert len(made_on(found, 8)) == 4 * 23 and found.summary["warning_codes"] == ["nothing_scored"]
    assert "None can be scored yet" in backtest_section(read_folder(found.folder)).findings[0].text


def test_plain_times_and_covariates_that_run_out():
    table = history().assign(date=range(1, ROWS + 1)).rename(columns={"date": "time"})
    found = backtest(table, first=10, every=3, known_ahead="push", **QUICK)
    assert found.tables["backtest"].groupby("as_of").time.max().to_dict() == {10: 14, 13: 16}
    assert found.summary["warning_codes"] == ["origins_skipped"]


def test_a_window_forgets_what_came_before_it():
    table = history()
    changed = table.assign(value=table.value + 5 * (table.date <= day(7)))
    found = [
        made_on(backtest(each, origins=day(12), window=n, **QUICK), 12) for n in (5, 6) for each in (table, changed)
    ]
    assert found[0].equals(found[1]) and not found[2].equals(found[3])


@pytest.mark.validation
def test_covariates_have_versions_too():
    table, keys = history(), {"origins": day(8), "known_ahead": "push"}
    plan = table[["date", "push"]].assign(as_of=day(0))

    def run(*changes):
        data = {"file": table.drop(columns="push"), "covariates": pd.concat([plan, *changes])}
        return made_on(backtest(data, **QUICK | keys), 8)

    change, before = plan[9:].assign(push=plan.push + 1), run()
    assert run(change.assign(as_of=day(9))).equals(before)
    assert np.allclose(run(change.assign(as_of=day(8))).value - before.value, np.repeat([0, 1, 2, 3], 23))


def test_it_warns_when_few_draws_count():
    found = backtest(history(), {"estimate.trend": [-500, 500]}, origins=day(12), particles=16, most_draws=48)
    assert found.summary["warning_codes"] == ["few_draws_count"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"assume": {}}, r"(?s)needs 'push' after.*\[backtest.assume\].*backtest.known_ahead"),
        ({"known_ahead": "pull"}, "has no covariate 'pull'"),
        ({"known_ahead": "push", "assume": {"push": 0}}, "Keep one of the two"),
        ({"origins": [day(40)]}, "2024-02-10 is outside the job's data"),
        ({"origins": [day(9)], "every": 2}, "give either origins"),
        ({"first": day(40)}, "no date to forecast from"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(InputError, match=message):
        backtest(history(), **settings)


def test_too_many_parameters_to_fit_together_are_refused():
    data = pd.concat(history(f"U{number}", rows=8) for number in range(17))
    with pytest.raises(InputError, match=r"share the estimated 'trend'.*panel\.separate"):
        backtest(data, TREND | {"panel.separate": "switch", "estimate.switch": [0, 9]})


@pytest.mark.validation
def test_incomplete_rows_are_judged_from_the_date_of_their_version():
    model = ef.Model("onsets", stepper="ode", time_unit="day")
    onsets, rate = model.counter("onsets"), model.parameter("rate", 100)
    model.flow(None, model.compartment("ill", 0), rate, count=onsets)
    model.observe("cases", ef.Poisson(model.reported_so_far(onsets, probabilities=[0.2, 0.3, 0.5])))
    table = pd.DataFrame({"as_of": day(4), "date": [day(1), day(2), day(3)], "cases": [1000, 1000, 500]})
    options = {"estimate": {"rate": (10, 5000)}, "workers": 0, "quiet": True, "set": {"run.tracking": False}}
    found = ef.study("backtest", model, table, **options)
    assert found.tables["backtest"]["mean"].to_numpy() == pytest.approx(1000, abs=15)
    unversioned = ef.study("backtest", model, table.drop(columns="as_of"), first=day(3), **options)
    assert "revisions_unknown" in unversioned.warning_codes
