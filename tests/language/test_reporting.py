"""Delays in reporting, weekday effects and incomplete rows, against plain convolutions and the real calendar."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support import rng

import epifit as ef
from epifit.data.reading import Clock, open_table, read_series
from epifit.data.section import DataSection
from epifit.errors import InputError, ModelError
from epifit.inference.simulate import simulate
from epifit.kernels.clock.timetable import lay_out
from epifit.language.evaluate import evaluate
from epifit.language.lags import gamma_chances, gamma_reach

TABLE = [0.1, 0.4, 0.3, 0.2]


def read(model, frame, **keys):
    spec, data = model.freeze(), DataSection(file=frame, **keys)
    return read_series(spec, data, open_table(spec, data), Clock(model.step, model.time_unit)).series


def source(stepper="ode", dt=None, unit="day"):
    model = ef.Model("source", stepper=stepper, dt=dt, time_unit=unit)
    waiting, onsets = model.compartment("waiting", model.parameter("size", 5000)), model.counter("onsets")
    model.flow(waiting, None, 0.1 * waiting, count=onsets)
    return model, onsets


def slow_chances(mean, sd, size):
    delay = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    return np.diff([0, *(integrate.quad(delay.cdf, lag, lag + 1)[0] for lag in range(size))])


@pytest.mark.parametrize(("mean", "sd"), [(5, 3), (0.4, 0.9), (12, 0.3), (3, 3)])
def test_a_gamma_delay_keeps_its_mean_in_whole_lags(mean, sd):
    size = int(gamma_reach(mean, sd)) + 3
    chances = gamma_chances(mean, sd, size)
    assert chances[:-1] == pytest.approx(slow_chances(mean, sd, size - 1), abs=1e-7)
    assert (chances.sum(), chances @ np.arange(size)) == pytest.approx((1, mean), rel=2e-3)


def reported(stepper, dt=None):
    """Each curve is a delay. The columns are daily and weekly."""
    model, onsets = source(stepper, dt)
    mean, sd = model.rates(mean=4, sd=2)
    (early,) = model.probabilities(early=0.3)
    gamma = model.derive("gamma", model.delayed(onsets, mean=mean, sd=sd))
    model.derive("twice", model.delayed(model.delayed(onsets, mean=2, sd=1), probabilities=[early, 0, 1 - early]))
    model.derive("so_far", model.reported_so_far(onsets, mean=mean, sd=sd))
    model.observe("daily", ef.Poisson(gamma))
    model.observe("weekly", ef.Poisson(model.derive("table", model.delayed(onsets, probabilities=TABLE))))
    return model


def counts(days=28):
    frame = pd.DataFrame({"day": np.arange(1, days + 1), "daily": 150.0, "weekly": np.nan})
    frame.loc[6::7, "weekly"] = 1000
    return frame


KEYS = {"covers": {"weekly": 7}, "gaps": "missing", "start": 0, "step": 1}


def late(onsets, chances):
    return np.convolve(onsets, chances)[: len(onsets)]


@pytest.mark.parametrize(
    ("stepper", "dt", "size"),
    [
        ("euler", 0.4, 5000),
        *(
            pytest.param(*each, marks=pytest.mark.validation)
            for each in [("exact", None, 5000), ("exact", None, 9e6), ("discrete", 0.5, 5000), ("ode", None, 5000)]
        ),
    ],
)
def test_reports_are_the_convolution_of_each_run(stepper, dt, size):
    model, frame = reported(stepper, dt), counts()
    frame.loc[21:, ["daily", "weekly"]] = np.nan  # rows for a forecast
    spec, means, sds = model.freeze(), np.array([4, 1.5, 6]), np.array([2, 2.5, 0.4])
    values = spec.defaults | {"mean": means, "sd": sds, "size": size}
    found = simulate(spec, read(model, frame, **KEYS), values, 3, rng())
    for run, (mean, sd) in enumerate(zip(means, sds, strict=True)):
        onsets, chances = found.states["onsets"][run, 1:], slow_chances(mean, sd, 28)
        expected = {
            "gamma": late(onsets, chances),
            "table": late(onsets, TABLE),
            "twice": late(late(onsets, slow_chances(2, 1, 28)), [0.3, 0, 0.7]),
            "so_far": onsets * np.r_[np.cumsum(chances)[20::-1], np.ones(7)],
        }
        for name, curve in expected.items():
            assert found.curves[name][run, 1:] == pytest.approx(curve, rel=1e-3 if name == "twice" else 1e-5, abs=1e-3)


@pytest.mark.validation
def test_the_likelihood_is_the_same_convolution_whatever_rows_there_are():
    model, whole = reported("ode"), counts()
    onsets = -np.diff(5000 * np.exp(-0.1 * np.arange(29)))
    daily = stats.poisson.logpmf(150, late(onsets, slow_chances(4, 2, 28)))
    weekly = stats.poisson.logpmf(1000, late(onsets, TABLE).reshape(4, 7).sum(axis=1))
    kept = np.array([2, 3, 6, 13, 14, 20, 27])
    blank = whole.assign(daily=whole.daily.where(whole.index.isin(kept)))
    for frame in (blank, whole.loc[kept]):
        found = ef.loglik(model, {"file": frame, **KEYS}, workers=0).loglik
        assert found == pytest.approx(daily[kept].sum() + weekly.sum(), rel=1e-6)
    both = pd.concat([whole.assign(place="a"), whole[:14].assign(place="b")])
    found = ef.loglik(model, {"file": both, **KEYS}, panel={"by": "place"}, workers=0).loglik
    assert found == pytest.approx(daily.sum() + weekly.sum() + daily[:14].sum() + weekly[:2].sum(), rel=1e-6)


@pytest.mark.validation
def test_weekly_rows_are_incomplete_day_by_day():
    model, onsets = source()
    model.observe("cases", ef.Poisson(model.reported_so_far(onsets, mean=6, sd=4, as_of=datetime.date(2024, 1, 31))))
    frame = pd.DataFrame({"date": pd.date_range("2024-01-07", periods=4, freq="7D"), "cases": [2500, 1200, 600, 200]})
    shares = np.cumsum(slow_chances(6, 4, 31))[:2:-1]
    means = (-np.diff(5000 * np.exp(-0.1 * np.arange(29))) * shares).reshape(4, 7).sum(axis=1)
    assert ef.loglik(model, frame, workers=0).loglik == pytest.approx(stats.poisson.logpmf(frame.cases, means).sum())


def test_the_data_are_as_of_their_last_value_wherever_the_run_ends():
    model, frame = reported("ode"), counts()
    frame.loc[24:, ["daily", "weekly"]] = np.nan
    for end in (14, 28):
        assert set(read(model, frame, **KEYS, end=end).covariates["time of the last value"]) == {24}


def test_a_delay_that_cannot_be_right_is_refused():
    model, onsets = source()
    (share,) = model.probabilities(share=0.5)
    for arguments, message in [
        ({"probabilities": [0.5, 0.3]}, "add up to 1"),
        ({"probabilities": [share, 0.5]}, "whatever the parameters"),
        ({"probabilities": [1.2, -0.2]}, "cannot be negative"),
        ({"probabilities": pd.Series([0.5, 0.5], [1, 2])}, "labelled 0, 1, 2"),
        ({"mean": 3}, "either a mean and an sd"),
        ({"mean": 3 + model.time, "sd": 1}, "only on parameters"),
        ({"mean": 300, "sd": 100}, "the limit is 400"),
        ({"mean": 5, "sd": 3, "longest": 10}, "higher `longest`"),
    ]:
        with pytest.raises(ModelError, match=message):
            model.delayed(onsets, **arguments)
    with pytest.raises(ModelError, match="not the compartment 'waiting'"):
        model.delayed(model["waiting"], mean=3, sd=1)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda m, n: ef.Poisson(m.delayed(n, mean=5, sd=2, every=2)), r"0\.5 lags later"),
        (lambda m, n: ef.Binomial(m.delayed(n, mean=5, sd=2), 0.5), "no whole number"),
        (lambda m, n: ef.Poisson(m.reported_so_far(n, mean=5, sd=2, as_of=20)), "has a value on time 21"),
        (lambda m, n: ef.Poisson(m.reported_so_far(n, mean=5, sd=2, as_of=28.5)), "a whole number"),
        (lambda m, n: m.flow(None, m["waiting"], m.delayed(n, mean=5, sd=2)) or ef.Poisson(n), "only a law"),
    ],
)
def test_a_delay_that_does_not_suit_its_use_is_refused(law, message):
    model, onsets = source()
    model.observe("daily", law(model, onsets))
    with pytest.raises(InputError, match=message):
        lay_out(model.freeze(), read(model, counts()))


def weekly_pattern(unit="day", **options):
    model, onsets = source(unit=unit)
    model.observe("cases", ef.Poisson(onsets * model.weekday_effect(days={"Saturday": 0.5, "Sunday": 0.1}, **options)))
    return model


def effects(model, frame, **keys):
    series = read(model, frame, **keys)
    (observation,) = lay_out(spec := model.freeze(), series).model.spec.observations
    return evaluate(observation.law.mean(), series.scope() | spec.defaults | {"onsets": 1})[1:]


SIZES = np.array([1, 1, 1, 1, 1, 0.5, 0.1]) / 0.8


@pytest.mark.parametrize("unit", [None, "day", "week", "year"])
def test_weekdays_come_from_the_dates(unit):
    model = weekly_pattern(unit)
    for first in pd.date_range("2024-02-20", periods=7):
        dates = pd.date_range(first, periods=400)
        assert effects(model, pd.DataFrame({"date": dates, "cases": 1})) == pytest.approx(SIZES[dates.day_of_week])
    spec = model.freeze()
    assert list(spec.quantity_values(spec.defaults, 0).values()) == pytest.approx(SIZES[4:])


def test_weekdays_are_never_guessed():
    plain, dates = pd.DataFrame({"day": np.arange(1, 15), "cases": 1}), pd.date_range("2024-01-01", periods=14)
    assert effects(weekly_pattern(monday=3), plain) == pytest.approx(SIZES[(plain.day - 3) % 7])
    assert effects(weekly_pattern(), plain, origin=datetime.date(2023, 12, 31)) == pytest.approx(
        SIZES[dates.day_of_week]
    )
    with pytest.raises(InputError, match="no dates"):
        effects(weekly_pattern(), plain)
    with pytest.raises(InputError, match="2024-01-03, a Wednesday"):
        effects(weekly_pattern(monday=3), pd.DataFrame({"date": dates, "cases": 1}))
    with pytest.raises(InputError, match="covers more than one day"):
        effects(weekly_pattern(), pd.DataFrame({"date": dates[::7], "cases": 1}))


@pytest.mark.validation
def test_many_strata_are_delayed_each_on_its_own():
    model, labels = ef.Model("strata", stepper="euler", dt=0.5), list("abcdefghijkl")
    onsets, mean = model.counter("onsets", strata=labels), model.parameter("mean", 3)
    model.stay("E", mean=2 * mean, sd=3, to=None, initial=ef.by_stratum(labels, range(500, 6500, 500)), count=onsets)
    model.derive("late", model.delayed(onsets, mean=mean, sd=2))
    model.derive("all", model.reported_so_far(ef.total(onsets), probabilities=TABLE))
    table = ef.simulate(model, end=20, states=True, seed=1).astype(float)
    for size, label in zip(range(500, 6500, 500), labels, strict=True):
        own = table[f"onsets[{label}]"].to_numpy()
        assert (table[f"E[{label}]"] == size - own.cumsum()).all()
        assert table[f"late[{label}]"].to_numpy() == pytest.approx(
            late(own, slow_chances(3, 2, 20)), rel=1e-5, abs=1e-3
        )
    shares = np.r_[np.ones(16), np.cumsum(TABLE)[::-1]]
    assert table["all"].to_numpy() == pytest.approx(table.filter(like="onsets[").sum(axis=1) * shares)


@pytest.mark.validation
@pytest.mark.parametrize("stepper", ["exact", "euler", "ode"])
def test_a_rate_has_the_same_weekdays_as_a_law(stepper):
    model = ef.Model("admissions", stepper=stepper, dt=0.25)
    admitted, week = model.counter("admitted"), model.weekday_effect(days={"Saturday": 0.5, "Sunday": 0.1})
    model.flow(None, model.compartment("ward"), 1e4 * week, count=admitted)
    table = ef.simulate(model, {"origin": datetime.date(2024, 5, 1)}, end=15, states=True, seed=1)
    expected = 1e4 * SIZES[pd.to_datetime(table.date).dt.day_of_week]
    assert (np.abs(table.admitted - expected) < 4.5 * np.sqrt(expected)).all()


@pytest.mark.validation
def test_units_of_a_panel_share_the_date_or_have_their_own():
    frame = pd.concat([counts()[:20].assign(place="a"), counts()[:16].assign(place="b")]).drop(columns="weekly")
    onsets = -np.diff(5000 * np.exp(-0.1 * np.arange(21)))

    def expected(rows, as_of, mean):
        shares = np.cumsum(slow_chances(mean, 2, as_of))[::-1][:rows]
        return stats.poisson.logpmf(150, onsets[:rows] * shares).sum()

    for is_stated in (False, True):
        model, counter = source()
        as_of = model.parameter("taken", 22, "time") if is_stated else None
        so_far = model.reported_so_far(counter, mean=model.parameter("lag", 4), sd=2, as_of=as_of)
        model.observe("daily", ef.Poisson(so_far))
        own = {"lag": 3, "taken": 17} if is_stated else {"lag": 3}
        found = ef.loglik(model, frame, panel={"by": "place", "units": {"b": {"parameters": own}}}, workers=0).loglik
        first, second = (22, 17) if is_stated else (20, 20)
        assert found == pytest.approx(expected(20, first, 4) + expected(16, second, 3), rel=1e-6)
