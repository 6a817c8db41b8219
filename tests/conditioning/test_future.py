"""A series that is extended must be the series that the reader makes of the longer table."""

import datetime
import tomllib

import numpy as np
import pandas as pd
import pytest
from support import JOBS, rng

import epifit as ef
from epifit.api import _job
from epifit.catalogue import MODELS
from epifit.conditioning.future.hubverse import HUB_LEVELS, hub_quantiles
from epifit.conditioning.future.settings import FutureSettings
from epifit.conditioning.future.tables import future_of
from epifit.errors import InputError
from epifit.job.context import Context
from epifit.kernels import protocol
from epifit.kernels.clock.timetable import lay_out
from epifit.settings import validated


def context_of(model, data, **keys):
    return Context(_job(model, data, None, keys), MODELS)


def extended(model, data, keys=(), **settings):
    return future_of(context_of(model, data, **dict(keys)), validated(FutureSettings, settings, "forecast"))


def ward(counts=False, interpolate=False, delay=False, covariate=True, **options):
    model = ef.Model("ward", time_unit="day", **options)
    ill, onsets = model.compartment("ill", 0), model.counter("onsets")
    x = model.covariate("x", counts=counts, interpolate=interpolate) if covariate else 1
    model.arrive("transfers", x if counts else 1, to=ill)
    model.flow(None, ill, 3 * x, count=onsets)
    model.flow(ill, None, 0.2 * ill)
    reports = model.delayed(onsets, mean=2, sd=1) * model.weekday_effect() if delay else onsets
    model.observe("cases", ef.Poisson(reports))
    return model


def days(count, every=1, **columns):
    dates = pd.date_range("2024-01-01", periods=count, freq=f"{every}D")
    return pd.DataFrame({"date": dates, "cases": 3.0, "x": 2.0} | columns)


def weekly_values(count):
    return np.where(np.arange(count) % 7 == 6, 20, np.nan)


def pieces(spec, series):
    return lay_out(spec, series).pieces


def assert_same_run(future, whole):
    for name in ("starts", "times"):
        np.testing.assert_allclose(getattr(future.series, name), getattr(whole.series, name), atol=1e-9)
    for name in whole.series.observed:
        assert np.array_equal(future.series.has_period(name), whole.series.has_period(name))
    np.testing.assert_allclose(pieces(future.spec, future.series), pieces(whole.spec, whole.series), atol=1e-9)


MONTHS = pd.DataFrame({"date": pd.date_range("2023-01-31", periods=16, freq="ME"), "cases": 3, "x": 2})
CYCLE = np.resize([1.0, 4, 0, 2, 7, 3, 5], 42)
LAST, WEEK = "last", {"repeat": "1 week"}
CASES = {
    "daily": (ward(), days(30), {}, 20, LAST),
    "repeated counts": (ward(counts=True), days(42, x=CYCLE), {}, 17, WEEK),
    "repeated line": (ward(interpolate=True), days(42, x=CYCLE), {}, 17, WEEK),
    "weekly rows with daily steps": (ward(step=1), days(9, 7), {"step": 7}, 5, LAST),
    "steps that miss the rows": (ward(step=3), days(9, 7), {"step": 7}, 5, 2),
    "Euler steps": (ward(stepper="euler", dt=2), days(9, 7), {}, 5, {"mean": "2 weeks"}),
    "discrete steps": (ward(stepper="discrete", dt=2), days(9, 7), {}, 5, LAST),
    "an open week": (ward(), days(35, cases=weekly_values(35)), {"covers": {"cases": 7}}, 24, LAST),
    "an open span": (ward(), days(35, cases=weekly_values(35)), {"covers": {"cases": "span"}}, 24, LAST),
    "part of each row": (ward(), days(9, 7), {"covers": {"cases": 3}}, 5, LAST),
    "weekly counts": (ward(counts=True), days(35, x=weekly_values(35)), {"covers": {"x": 7}}, 21, {"mean": 14}),
    "months": (ward(), MONTHS, {}, 12, LAST),
    "months repeated": (ward(counts=True), MONTHS.assign(x=np.resize([1, 5, 2], 16)), {}, 7, {"repeat": "3 months"}),
    "delays and weekdays": (ward(delay=True), days(30), {}, 19, LAST),
    "a range": (ward(), days(9, cases=["<5", *"34567891"]), {"ranges_include_zero": True}, 5, LAST),
}


@pytest.mark.parametrize(("model", "table", "keys", "kept", "rule"), CASES.values(), ids=CASES)
def test_the_future_is_laid_out_as_the_longer_table_would_be(model, table, keys, kept, rule):
    whole, past = (context_of(model, {"file": each, **keys}).problem for each in (table, table[:kept]))
    horizon = whole.series.final_time - past.series.final_time
    future = extended(model, {"file": table[:kept], **keys}, horizon=horizon, assume={"x": rule})
    assert_same_run(future, whole)
    assert future.origins == (len(past.series) - 1,)
    assert not future.series.is_given("cases")[future.rows].any()

    before, after = pieces(past.spec, past.series), pieces(future.spec, future.series)
    names = protocol.row_names(lay_out(past.spec, past.series).model.spec)
    same = [slot for slot, name in enumerate(names) if not name.startswith("begins\tcases")]
    assert before[:, same].tobytes() == after[: len(before), same].tobytes()


@pytest.mark.parametrize(
    ("options", "every", "holds"),
    [
        ({}, 1, None),
        ({}, 7, "until"),
        ({}, 7, "from"),
        ({"interpolate": True}, 7, None),
        ({"counts": True}, 7, "until"),
    ],
)
@pytest.mark.parametrize("kept", [15, 17])
def test_a_table_of_covariates_that_reaches_on_needs_no_rule(options, every, holds, kept):
    other = pd.DataFrame({"date": pd.date_range("2023-12-31", periods=42, freq=f"{every}D"), "x": CYCLE})
    table, keys = days(30).drop(columns="x"), {"covariates": {"file": other, "holds": holds}}
    future = extended(ward(**options), {"file": table[:kept], **keys}, horizon=30 - kept)
    assert_same_run(future, context_of(ward(**options), {"file": table, **keys}).problem)
    assert future.assumed == {"x": "as in the table under data.covariates"}


@pytest.mark.parametrize("options", [{}, {"counts": True}, {"interpolate": True}])
def test_a_table_of_the_future_joins_the_past(options):
    table = days(30, x=CYCLE[:30])
    future = extended(ward(**options), table[:20], horizon=10, covariates=table[20:])
    assert_same_run(future, context_of(ward(**options), table).problem)
    with pytest.raises(InputError, match=r"'x' is needed for all the time after 2024-01-20 .* up to 2024-01-31"):
        extended(ward(**options), table[:20], horizon=11, covariates=table[20:])


def test_each_unit_goes_on_from_its_own_last_row():
    def table(*lengths):
        return pd.concat(days(count, x=k + 1.0).assign(ward=f"w{k}") for k, count in enumerate(lengths))

    keys = {"panel.by": "ward"}
    future = extended(ward(), table(10, 14), keys, horizon=5, assume={"x": LAST})
    assert_same_run(future, context_of(ward(), table(15, 19), **keys).problem)
    assert future.series.times[future.rows].tolist() == [*range(11, 16), *range(15, 20)]
    assert future.scope["final_time"][future.rows].tolist() == [10] * 5 + [14] * 5
    planned = extended(ward(), table(10, 14), keys, horizon=5, covariates=table(30, 30))
    assert planned.series.fingerprint == future.series.fingerprint


@pytest.mark.parametrize("seed", range(5))
def test_counts_stay_whole_and_keep_their_mean(seed):
    counts = rng(seed).poisson(1.3, 20)
    future = extended(ward(counts=True), days(20, x=counts), horizon=30, assume={"x": {"mean": 7}})
    ahead = future.series.covariates["x"][future.rows]
    assert (ahead % 1 == 0).all()
    assert np.abs(np.cumsum(ahead) - counts[-7:].mean() * np.arange(1, 31)).max() <= 0.5


def test_blank_rows_do_not_shift_a_column_s_weeks():
    table = days(31, cases=np.r_[weekly_values(21), [np.nan] * 10])
    future = extended(ward(), {"file": table, "covers": {"cases": "span"}}, horizon=12, assume={"x": LAST})
    ends = future.rows[future.series.has_period("cases")[future.rows]]
    assert (future.series.periods["cases"][ends].tolist(), future.series.times[ends].tolist()) == ([28, 35], [35, 42])


def test_a_rule_takes_over_from_a_coarser_table_and_extend_is_a_rule():
    other = pd.DataFrame({"date": pd.date_range("2024-01-07", periods=3, freq="7D"), "x": [1, 2, 4]})
    keys = {"file": days(17).drop(columns="x"), "covariates": {"file": other, "holds": "until"}}

    def ahead(data, **settings):
        future = extended(ward(), data, horizon=7, **settings)
        return future.series.covariates["x"][future.rows].tolist()

    assert ahead(keys, assume={"x": {"mean": 6}}) == [3] * 7
    assert ahead(keys, assume={"x": {"repeat": 5}}) == [2, 2, 4, 4, 4, 2, 2]
    assert ahead(keys | {"extend": ["x"]}) == [4] * 7
    with pytest.raises(InputError, match="needs 'x' after the data's last row"):
        ahead(keys)


def test_a_horizon_takes_whole_rows():
    future = extended(ward(covariate=False), days(5, 7), horizon="10 days")
    assert future.series.calendar.date(future.series.final_time) == datetime.date(2024, 2, 12)


def test_the_hospital_asks_for_tests_admissions_and_discharges():
    job = JOBS / "hospital_two_phase.toml"
    with pytest.raises(InputError) as asked:
        extended(job, None, horizon=14)
    lines = tomllib.loads("\n".join(str(asked.value).splitlines()[1:-1]))
    assert lines == {"forecast": {"assume": dict.fromkeys(["pos + neg", "adm", "dd"], WEEK)}}
    for names in (["neg+pos"], ["pos", "neg"]):
        future = extended(job, None, horizon="2 weeks", assume=dict.fromkeys([*names, "adm", "dd"], WEEK))
        tests = future.series.covariates["pos"] + future.series.covariates["neg"]
        assert tests[-14:].tolist() == 2 * tests[-21:-14].tolist()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"horizon": None}, "set forecast.horizon"),
        ({"assume": {"y": 1}}, "has no covariate 'y'"),
        ({"assume": {"x": "latest"}}, 'must be a number, "last"'),
        ({"assume": {"x": {"mean": 2, "repeat": 2}}}, "must be one of"),
        ({"assume": {"x": -1}}, "'x' is a count"),
        ({"assume": {"x": {"mean": "3 weeks"}}}, "known for only 20"),
        ({"assume": {"x": {"repeat": 2.5}}}, "whole number of values"),
        ({"assume": {"x": 1}, "covariates": days(40)}, "Keep one of the two"),
        ({"covariates": days(40).drop(columns="x")}, "holds none of the model's covariates"),
        ({"covariates": {"file": days(9, 7), "holds": "until"}}, "needs a value for every 1 after"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        extended(ward(counts=True), days(20), **{"horizon": 5} | settings)


def test_the_hub_s_quantiles_are_those_of_the_sample():
    sample = rng().poisson(30, (1000, 3))
    assert len(HUB_LEVELS) == 23
    assert np.array_equal(hub_quantiles(sample), np.quantile(sample, HUB_LEVELS, axis=0, method="inverted_cdf"))
