"""Cells such as <5, from the table to what the studies make of them. Nothing here is compiled."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import rng

import epifit as ef
from epifit.data.ranges import rough_counts
from epifit.data.reading import open_table, read_series
from epifit.data.section import DataSection
from epifit.inference.benchmarks import NoBenchmark, fit_benchmarks
from epifit.sampling.runs import with_simulated

INF = np.inf


def observing(law=ef.Poisson, columns="y"):
    model = ef.Model("arrivals")
    X, new = model.compartment("X", 0), model.counter("new")
    model.flow(None, X, model.parameter("rate", 5), count=new)
    model.observe(columns, law(new))
    return model.freeze()


def read(cells, spec=None, **keys):
    table = cells if isinstance(cells, pd.DataFrame) else pd.DataFrame({"time": 1 + np.arange(len(cells)), "y": cells})
    spec, data = spec or observing(), DataSection(frame=table, **keys)
    return read_series(spec, data, open_table(spec, data))


def ends(reading, column="y"):
    return [*zip(*(each[1:].tolist() for each in reading.series.bounds(column)), strict=True)]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["<5", "< 5", "<=4", "\u22644", "\uff1c5", "0-4"], (0, 4)),
        (["1-4", "1 - 4", "1\u20134", "1 to 4"], (1, 4)),
        ([">100", ">=101", "\u2265101", "101+"], (101, INF)),
        (["<1", "0-0"], (0, 0)),
    ],
)
def test_spellings(cells, expected):
    assert set(ends(read(cells))) == {expected}


def test_measurements_keep_their_ends():
    reading = read(["<0.5", "1e-3", "-2--1.5", ">3"], observing(lambda mean: ef.Normal(mean, 1)))
    assert ends(reading) == [(-INF, 0.5), (1e-3, 1e-3), (-2, -1.5), (3, INF)]


@pytest.mark.parametrize(
    ("cells", "setting", "least"),
    [
        (["<5", 0, 7], None, 1),
        (["<5", 6, 7], None, 0),
        (["<5", 0, 3], None, 0),
        (["<5", 0], True, 0),
        (["<5"], False, 1),
    ],
)
def test_whether_a_range_includes_zero(cells, setting, least):
    reading = read([*cells, 9], ranges_include_zero=setting)
    assert ends(reading)[0] == (least, 4)
    notes = [each for each in reading.warnings if each.code == "range_assumed"]
    assert [f"is taken as {least} to 4" in each for each in notes] == [True] * (setting is None)
    assert "values_missing" not in [each.code for each in reading.warnings]


def test_a_range_is_neither_a_value_nor_a_blank():
    variants = [read([7, cell, 9, 8]) for cell in ("1-3", "1-4", "0-4", 2, None)]
    assert len({each.series.fingerprint for each in variants}) == 5
    assert read(variants[0].frame()).series.sha256 == variants[0].series.sha256
    assert read([7, "<5", 9, 8], missing=["<5"]).series.sha256 == variants[-1].series.sha256
    assert variants[0].series.informative(observing()).tolist() == [False, *[True] * 4]


def test_a_first_look_takes_a_count_within_each_range():
    table = ef.Table(pd.DataFrame({"y": ["<5", 7, "10-13", ">20"]}))
    assert rough_counts(table, "y").tolist() == [2, 7, 12, 21]


def test_a_range_ends_a_period():
    reading = read([None, 7, None, "<5", None, 9], covers={"y": "span"}, start=0)
    assert reading.series.periods["y"][2::2].tolist() == [0, 2, 4]


LONG = pd.DataFrame({"time": [1, 1, 2, 2], "what": ["y", "z"] * 2, "count": ["1-4", "8", "6", ">9"]})


def test_long_tables_pass_ranges_on():
    assert ends(read(LONG, names_from="what", values_from="count")) == [(1, 4), (6, 6)]
    spec = observing(lambda mean: ef.Poisson(ef.strata(what=["y", "z"]) + mean), "count")
    assert ends(read(LONG, spec), "count[z]") == [(8, 8), (10, INF)]


@pytest.mark.parametrize(
    ("cells", "law", "keys", "message"),
    [
        ([3, "4-1"], ef.Poisson, {}, "row 2, column 'y': '4-1' is not a number"),
        ([3, "<0"], ef.Poisson, {}, "the range '<0' holds no count"),
        ([3, ">50000"], ef.Poisson, {}, "a sum over more than 10,000 counts"),
        (["<5", 8], ef.Poisson, {"cumulative": ["y"]}, "row 1.*be part of a running total"),
        (LONG.rename(columns={"count": "y"}), ef.Poisson, {"sum_over": ["what"]}, "cannot be added to other cells"),
        ([3, "<5"], lambda mean: ef.Screening(9, 0.5), {}, "is a range, but a Screening law"),
        ([3, "<5"], lambda mean: ef.Custom(lambda y, m: 0.0, counts=False, m=mean), {}, "no distribution function"),
        ([3, 0], lambda mean: ef.LogNormal(mean, 1), {}, "row 2.*only values above 0"),
    ],
)
def test_what_cannot_be_a_range_gets_a_message(cells, law, keys, message):
    with pytest.raises(ef.InputError, match=message):
        read(cells, observing(law), **keys)


SHARES = observing(lambda new: ef.Multinomial(10, [new, 1]), ["a", "b"])


@pytest.mark.parametrize(
    ("cell", "message"), [(8, "add up to 11 on"), (6, "add up to 9 .* as other="), ("<5", "takes no ranges")]
)
def test_a_multinomials_columns_must_fit_its_trials(cell, message):
    with pytest.raises(ef.InputError, match=message):
        read(pd.DataFrame({"time": [1, 2], "a": [3, 3], "b": [7, cell]}), SHARES)


def test_simulated_data_are_hidden_as_the_real_ones():
    real = read(["1-4", 0, 12, "10-20", "10-20", None]).series
    found = with_simulated(real, {"y": np.array([np.nan, 9, 2, 15, 15, 30, 3])})
    assert [found.shown("y", row) for row in range(1, 7)] == ["9", "1 to 4", "15", "10 to 20", "30", None]


@pytest.mark.parametrize("is_share", [False, True])
def test_benchmarks_sum_over_ranges(is_share):
    def law(first, size):
        if is_share:
            return stats.betabinom(30, first, size)
        return stats.nbinom(size, size / (size + first))

    values = law(4, 12).rvs(40, random_state=rng())
    is_hidden = values < 6
    spec = observing(lambda mean: ef.Binomial(30, 1 / (1 + mean))) if is_share else observing()
    data = read(np.where(is_hidden, "0-5", values.astype(str)), spec).series

    def misfit(point):
        own = law(*np.exp(point))
        return -np.log(np.where(is_hidden, own.cdf(5), own.pmf(values))).sum()

    independent, autoregressive = fit_benchmarks(spec, data, spec.defaults, ())["y"]
    assert independent.loglik == pytest.approx(-optimize.minimize(misfit, [1, 2], method="Nelder-Mead").fun, abs=1e-3)
    assert independent.n_values == 40 and autoregressive.loglik >= independent.loglik


def test_benchmarks_of_the_other_laws():
    with pytest.raises(NoBenchmark, match="no upper end"):
        fit_benchmarks(observing(), read([3, ">9", 4]).series, {}, ())
    values, spec = rng().lognormal(1, 2, 30), observing(lambda mean: ef.LogNormal(mean, 1))
    exact = stats.lognorm(*stats.lognorm.fit(values, floc=0)).logpdf(values).sum()
    assert fit_benchmarks(spec, read(values, spec).series, {}, ())["y"][0].loglik == pytest.approx(exact)
    table = pd.DataFrame({"time": [1, 2, 3], "a": [3, 9, 1], "b": [7, 1, 9]})
    assert list(fit_benchmarks(SHARES, read(table, SHARES).series, {}, ())) == ["a"]
