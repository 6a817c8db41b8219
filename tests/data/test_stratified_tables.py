"""One observation for all strata, read from a table of any shape, and simulated back into it."""

import itertools

import numpy as np
import pandas as pd
import pytest
from read_back import codes, read

import epifit as ef

AGES, PLACES = ["1-4", "14", "75+"], ["north", "south"]
COUNTS = {"1-4": [1, 5, 2, 0], "14": [3, 0, 4, 1], "75+": [7, 6, 8, 2]}


def counting(like=None, more=lambda model, new: None):
    model, like = ef.Model("counting", stepper="ode"), like if like is not None else ef.strata(age=AGES)
    new = model.counter("new", strata=like)
    model.flow(None, model.compartment("X", like), model.parameter("rate", 30, strata=like), count=new)
    model.observe("cases", ef.Poisson(new))
    more(model, new)
    return model


def long(**columns):
    rows = [(day + 1, age, count) for age, counts in COUNTS.items() for day, count in enumerate(counts)]
    return pd.DataFrame(rows, columns=["day", "age", "cases"]).assign(**columns)


def wide(header="cases[{}]"):
    return pd.DataFrame({"day": [1, 2, 3, 4]} | {header.format(age): counts for age, counts in COUNTS.items()})


def observed(table, model=None, **keys):
    found = read(table, model or counting(), **keys).series.observed
    return {name.removeprefix("cases[").removesuffix("]"): values[1:].tolist() for name, values in found.items()}


SHAPES = {
    "long": (long(), {}),
    "shuffled": (long().sample(frac=1, random_state=1), {}),
    "renamed": (long().rename(columns={"age": "group", "cases": "n"}), {"columns": {"cases": "n"}}),
    "other dashes": (long().replace("1-4", "1 \u2013 4"), {}),
    "wide": (wide(), {}),
    "wide with a stem": (wide("Cases_{}").iloc[:, ::-1], {}),
    "wide by labels": (wide("{}"), {}),
    "across": (
        long().pivot(index="age", columns="day", values="cases").reset_index(),
        {"across": "cases", "time": "day"},
    ),
    "measures": (long(what="cases").rename(columns={"cases": "n"}), {"names_from": "what", "values_from": "n"}),
    "summed": (pd.concat([long(sex="f"), long(sex="m", cases=0)]), {"sum_over": "sex"}),
    "chosen": (pd.concat([long(sex="f"), long(sex="m", cases=9)]), {"where": {"sex": "f"}}),
    "running": (long(cases=long().groupby("age").cases.cumsum()), {"cumulative": "cases"}),
    "without zeros": (long().query("cases > 0"), {"gaps": "zero"}),
    "running without zeros": (
        long(cases=long().groupby("age").cases.cumsum())[long().cases > 0],
        {"cumulative": "cases", "gaps": "zero"},
    ),
    "line list": (long().loc[long().index.repeat(long().cases), ["day", "age"]], {"count": "cases", "end": 4}),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_is_read_alike(shape):
    table, keys = SHAPES[shape]
    assert observed(table, **keys) == COUNTS


def test_simulated_data_have_the_shape_of_the_real_ones():
    model = counting()
    wanted = observed(ef.simulate(model, end=4, seed=4))
    assert all(10 < count < 60 for counts in wanted.values() for count in counts)
    for shape, (table, keys) in SHAPES.items():
        simulated = ef.simulate(model, {"file": table, **keys}, seed=4)
        assert set(simulated.columns) == set(map(str, table.columns)), shape
        assert observed(simulated, **keys) == wanted, shape


def test_absent_rows_follow_the_gaps_and_are_said_once():
    table = long().query("cases > 0")
    with pytest.raises(ef.InputError, match=r"no row for 'cases\[1-4\]' where 'day' is 4"):
        observed(table)
    reading = read(table, counting(), gaps="missing")
    assert np.isnan([reading.series.observed["cases[1-4]"][4], reading.series.observed["cases[14]"][2]]).all()
    assert codes(reading) == ["values_missing"]
    assert reading.warnings[0].endswith("Likewise for '14'.")
    reading = read(long().query("age != '14'"), counting(), gaps="zero")
    assert (codes(reading), reading.series.observed["cases[14]"][1:].tolist()) == (["strata_unmatched"], [0] * 4)


def test_a_total_is_left_out_with_a_warning():
    table = pd.concat([long().groupby("day", as_index=False).cases.sum().assign(age="All ages"), long()])
    assert (observed(table), codes(read(table, counting()))) == (COUNTS, ["rows_left_out"])
    assert codes(read(wide().assign(**{"cases[80+]": 1}), counting())) == ["strata_unmatched"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (long().replace("75+", "75-79"), "only the table has '75-79'; only the model has '75\\+'"),
        (long().replace("1-4", "04-Jan"), "spreadsheet"),
        (long().query("age != '14'"), "only the model has '14'"),
        (pd.concat([long(), long(age="unknown").head(1)]), "only the table has 'unknown'"),
        (pd.concat([long(), long(age=None).head(1)]), "row 13: 'age' is blank"),
        (pd.concat([long(), long().iloc[[5]]]), "row 13, column 'day': 2 is repeated from row 6"),
        (pd.concat([long(sex="f"), long(sex="m")]), 'sum_over = "sex"'),
        (long().replace(8, -8), "row 11, column 'cases\\[75\\+\\]': a count must be"),
        (long().drop(columns="age"), "has no column of them.* data.columns.age"),
        (wide().drop(columns="cases[14]"), "none for 'cases\\[14\\]'"),
        (wide("n {}"), "no column 'cases', nor one for each stratum"),
    ],
)
def test_faults_are_named(table, message):
    with pytest.raises(ef.InputError, match=message):
        observed(table)


def test_a_suppressed_cell_stays_a_range():
    table = long().astype({"cases": object}).replace({"cases": {4: "<5"}})
    assert (
        read(table, counting()).series.sha256
        == read(wide().astype(object).replace({"cases[14]": {4: "<5"}}), counting()).series.sha256
    )
    assert read(table, counting()).series.is_given("cases[14]")[3]


def test_columns_by_two_dimensions_by_one_and_by_none_share_a_table():
    def more(model, new):
        tests = model.covariate("tests", strata=ef.strata(place=PLACES))
        model.observe("positive", ef.Poisson(tests * new.sum("age")))
        model.observe("deaths", ef.Poisson(new.sum()))

    model, cells = counting(ef.strata(age=AGES, place=PLACES), more), list(itertools.product([1, 2], AGES, PLACES))
    table = pd.DataFrame(cells, columns=["day", "age", "region"]).assign(cases=range(12))
    table = table.assign(tests=(table.region == "south") + 1, positive=table.day * 3, deaths=table.day)
    series = read(table, model).series
    assert series.observed["cases[14,south]"][1:].tolist() == [3, 9]
    assert (series.covariates["tests[south]"][1], series.observed["deaths"][2]) == (2, 2)
    summed = read(table, model, sum_over=["age", "region"]).series
    assert (
        summed.observed["positive[north]"][1],
        summed.observed["deaths"][2],
        summed.covariates["tests[south]"][1],
    ) == (9, 12, 2)
    with pytest.raises(ef.InputError, match=r"row 2, column 'deaths': 1 differs .* set data\.sum_over"):
        read(table.assign(deaths=range(12)), model)


def test_a_stratified_covariate_may_have_its_own_table():
    model = counting(more=lambda model, new: model.covariate("cover", strata=new, interpolate=True))
    cover = pd.DataFrame({"day": [0] * 3 + [4] * 3, "age": AGES[::-1] * 2, "cover": [0, 0, 0, 4, 8, 12]})
    assert read(long(), model, covariates=cover).series.covariates["cover[1-4]"].tolist() == [0, 3, 6, 9, 12]
