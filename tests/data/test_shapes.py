"""Every shape of table gives the counts of the plain one, and a message whose lines make it do so."""

import collections
import datetime
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from read_back import DAY, codes, counting, periods, read, spaced, table

import epifit as ef

FIRST = DAY(2024, 1, 8)
DATES = [FIRST + datetime.timedelta(k) for k in range(6)]
YOUNG, OLD = np.array([1, 0, 5, 9, 4, 2]), np.array([2, 0, 3, 11, 7, 1])
CASES = (YOUNG + OLD).tolist()
RIGHT = spaced(FIRST, 1, CASES)
BY_AGE = pd.concat([table(YOUNG, date=DATES, age="0-17"), table(OLD, date=DATES, age="18+")])
BY_REGION = pd.concat([table(CASES, date=DATES, region="North"), table(OLD, date=DATES, region="South")])
LONG = pd.concat(
    pd.DataFrame({"date": DATES, "measure": m, "value": v}) for m, v in (("Cases", CASES), ("deaths", OLD))
)
WIDE = BY_REGION.pivot(index="region", columns="date", values="cases").rename(columns=str).reset_index()
LINES = pd.DataFrame({"onset": np.repeat(DATES, CASES), "id": range(sum(CASES)), "sex": ["f", "m", "f"] * 15})

SHAPES = {
    "strata": (BY_AGE, {"sum_over": "age"}),
    "one region": (BY_REGION, {"where": {"region": "north"}}),
    "long": (LONG, {"names_from": "measure", "values_from": "value"}),
    "wide": (WIDE, {"across": "cases", "where": {"region": "North"}}),
    "columns": (pd.DataFrame({"date": DATES, "a": YOUNG, "b": OLD}), {"sum_columns": {"cases": ["a", "b"]}}),
    "line list": (LINES, {"count": "cases", "end": DATES[-1]}),
    "running totals": (table(np.cumsum(CASES), date=DATES), {"cumulative": "cases"}),
    "no zeros": (table(CASES, date=DATES).query("cases > 0"), {"gaps": "zero"}),
    "wide totals by age": (
        BY_AGE.pivot(index="age", columns="date", values="cases").cumsum(axis=1).reset_index(),
        {"across": "cases", "sum_over": "age", "cumulative": "cases"},
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_each_shape_is_read_and_simulated(name):
    frame, keys = SHAPES[name]
    frame.sample(frac=1, random_state=1).to_csv("shaped.csv", index=False)
    reading = read("shaped.csv", **keys)
    assert periods(reading) == RIGHT and not reading.warnings
    simulated = ef.simulate(counting(), {"file": "shaped.csv", **keys}, {"rate": 50})
    plain = ef.simulate(counting(), table(CASES, date=DATES), {"rate": 50})
    assert periods(read(simulated, **keys)) == periods(read(plain))


@pytest.mark.parametrize("name", ["strata", "one region", "long", "wide", "line list", "no zeros"])
def test_the_first_line_of_each_message_leads_to_the_right_counts(name):
    keys = {}
    for _ in range(3):
        try:
            assert periods(read(SHAPES[name][0], **keys)) == RIGHT and keys
            return
        except ef.InputError as error:
            lines = re.search(r"(?m)^  .*(\n  .*with the line above)*", str(error))
            keys |= tomllib.loads(lines[0])
    pytest.fail(f"Still refused with {keys}")


@pytest.mark.parametrize(
    "foot",
    [
        "Total,45\n\nSource: laboratory\n",
        "Gesamt,45\n* provisional figures, subject to change, see the notes\n",
        ",45\n",
        "Data were extracted on 3 February 2024\n",
        "Note:,late reports are added weekly\n",
    ],
)
def test_totals_and_footnotes_are_left_out_with_a_note(foot):
    Path("foot.csv").write_text(table(CASES, date=DATES).to_csv(index=False) + foot)
    reading = read("foot.csv")
    assert periods(reading) == RIGHT and set(codes(reading)) == {"rows_left_out"} and "row 8" in reading.warnings[0]


@pytest.mark.parametrize("last", [",44", "14 Janvir 2024,3", "unknown,3"])
def test_a_last_row_that_may_be_data_is_not_dropped(last):
    Path("foot.csv").write_text(table(CASES, date=DATES).to_csv(index=False) + last)
    with pytest.raises(ef.InputError, match="row 8, column 'date'"):
        read("foot.csv")


@pytest.mark.parametrize("label", ["Total", "All ages", "England"])
def test_a_total_among_the_strata_is_not_counted_twice(label):
    frame = pd.concat([BY_AGE, table(CASES, date=DATES, age=label)])
    reading = read(frame, sum_over="age")
    assert periods(reading) == RIGHT and repr(label) in reading.warnings[0]
    assert periods(read(frame, where={"age": label})) == RIGHT


def test_a_sum_with_a_part_missing_is_not_a_smaller_sum():
    with pytest.raises(ef.InputError, match=r"2024-01-09 has no row for '0-17'"):
        read(BY_AGE.query("cases > 0 or age == '18+'"), sum_over="age")
    assert periods(read(BY_AGE.query("cases > 0"), sum_over="age", gaps="zero")) == RIGHT
    blank = read(BY_AGE.assign(cases=BY_AGE.cases.where(BY_AGE.cases != 9)), sum_over="age")
    assert periods(blank) == RIGHT[:3] + RIGHT[4:] and codes(blank) == ["values_missing"]
    with pytest.raises(ef.InputError, match=r"row 13.*with '0-17' is repeated from row 1\."):
        read(pd.concat([BY_AGE, BY_AGE[:1]]), sum_over="age")


def test_a_level_is_not_added_up_over_strata():
    model = counting(covariate="level")
    reading = read(BY_AGE.assign(level=0.5), model, sum_over="age")
    assert reading.series.covariates["level"][1:].tolist() == [0.5] * 6
    with pytest.raises(ef.InputError, match="not one to add up"):
        read(BY_AGE.assign(level=np.arange(12)), model, sum_over="age")


def test_a_filter_that_keeps_nothing_is_refused():
    with pytest.raises(ef.InputError, match=r"data\.where\.region: .* no row with 'Nort'\. Did you mean 'North'"):
        read(BY_REGION, where={"region": "Nort"})


@given(
    st.lists(st.tuples(st.integers(0, 70), st.sampled_from(["cases", "deaths"])), min_size=1),
    st.sampled_from(["day", "week", "month"]),
)
def test_a_line_list_is_counted_as_by_hand(events, period):
    events = [(FIRST + datetime.timedelta(day), kind) for day, kind in [*events, (3, "cases"), (9, "deaths")]]
    rows = pd.DataFrame(events, columns=["date", "kind"])
    keys = {"count": "n", "count_by": period, "names_from": "kind", "start": DAY(2023, 12, 31), "end": DAY(2024, 3, 31)}
    reading = read(rows, counting(columns=["cases", "deaths"]), **keys)
    for name in ("cases", "deaths"):
        found, days = periods(reading, name), collections.Counter(day for day, kind in events if kind == name)
        assert sum(length for _, length, _ in found) == 91 and len(found) == {"day": 91, "week": 13, "month": 3}[period]
        for end, length, count in found:
            assert count == sum(days[end - datetime.timedelta(back)] for back in range(int(length)))


def test_a_line_list_says_what_it_leaves_out_and_assumes():
    rows = pd.concat([LINES, LINES[:1], pd.DataFrame({"onset": [None], "id": [99], "sex": ["f"]})])
    assert codes(read(rows, count="cases")) == ["rows_left_out", "rows_repeated", "end_assumed"]


def test_running_totals_with_holes_and_an_earlier_history():
    totals = table(np.cumsum(CASES), date=DATES)
    assert periods(read(totals.drop(index=2), cumulative="cases")) == [*RIGHT[:2], (DATES[3], 2, 28), *RIGHT[4:]]
    assert periods(read(totals, cumulative="cases", start=DATES[2])) == RIGHT[3:]
    late = read(totals.assign(cases=totals.cases + 5000), cumulative="cases")
    assert periods(late) == RIGHT[1:] and late.series.times[0] == 0 and codes(late) == ["rows_left_out"]
    with pytest.raises(ef.InputError, match="row 4, column 'cases': a running total cannot fall, but 9 follows 11"):
        read(totals.replace(31, 9), cumulative="cases")
    with pytest.raises(ef.InputError, match="lies between two running totals"):
        read(totals.drop(index=2), cumulative="cases", start=DATES[2])


def test_a_wide_table_is_a_panel():
    keys = {"panel.by": "region", "run.tracking": False, "run.report": False}
    found = [
        ef.study("loglik", counting(), data, particles=16, replicates=1, workers=0, quiet=True, set=keys).loglik
        for data in ({"file": WIDE, "across": "cases"}, BY_REGION)
    ]
    assert found[0] == found[1]


def test_years_down_and_weeks_across():
    rows = pd.DataFrame([[2022, *range(52), 0], [2023, *range(52, 104), 0]], columns=["Year", *range(1, 53), "Total"])
    with pytest.raises(ef.InputError, match='time = "week"'):
        read(rows, across="cases")
    assert periods(read(rows, across="cases", time="week")) == spaced(DAY(2022, 1, 9), 7, range(104))


def test_a_fit_warns_of_a_column_that_never_falls():
    rising = table(np.cumsum([1, 2, 4, 7, 9, 6, 3, 1]), day=range(1, 9))
    assert codes(read(rising)) == ["column_never_falls"]
    assert not read(rising, cumulative=[]).warnings and not read(rising, cumulative="cases").warnings


def test_what_a_models_own_table_leaves_out_reaches_the_job():
    Path("wards.csv").write_text("ward,beds\nA,10\nB,20\nC,5\nTotal,35\n")

    def model(wards: ef.Table):
        assert wards.numbers("beds").sum() == 35
        return counting()

    keys = {"model.tables.wards": "wards.csv", "run.tracking": False, "run.report": False}
    found = ef.study("loglik", model, table(CASES, date=DATES), particles=1, workers=0, set=keys)
    assert found.warning_codes == ["rows_left_out"]


@pytest.mark.parametrize(("name", "column"), [("one region", "region"), ("long", "measure")])
def test_a_mistyped_label_does_not_lose_its_row_in_silence(name, column):
    frame, keys = SHAPES[name]
    frame = frame.reset_index(drop=True)
    frame.loc[2, column] += "."
    assert "labels_alike" in codes(read(frame, gaps="zero", **keys))


def test_a_stratum_without_a_row_keeps_its_running_total():
    frame = table([3, 13, 23, 33, 5, 6], date=[*DATES[:4], DATES[0], DATES[2]], region=[*"AAAABB"])
    keys = {"cumulative": "cases", "sum_over": "region", "gaps": "zero"}
    assert periods(read(frame, **keys)) == spaced(FIRST, 1, [8, 10, 11, 10])


def test_a_total_that_is_not_quite_the_sum_is_named():
    total = table(np.add(CASES, [0, 0, 0, 1, 0, 0]), date=DATES, age="00+")
    assert codes(read(pd.concat([BY_AGE, total]), sum_over="age")) == ["total_among_strata"]


def test_a_total_is_found_within_one_of_several_columns_of_strata():
    ages = pd.concat([BY_AGE, table(CASES, date=DATES, age="00+")])
    frame = pd.concat([ages.assign(sex="f"), ages.assign(sex="m")])
    assert periods(read(frame, sum_over=["sex", "age"])) == spaced(FIRST, 1, np.multiply(CASES, 2))


def test_labels_that_head_a_block_are_noticed():
    frame = table([3, 4, 1, 2], date=DATES[:2] * 2, region=["A", None, "B", None])
    assert "rows_left_out" in codes(read(frame, where={"region": "A"}))


def test_a_line_list_with_a_placeholder_or_a_column_of_counts():
    with pytest.raises(ef.InputError, match="1900-01-01 lies 45,297 days from any other row"):
        read(pd.DataFrame({"date": [*DATES, DAY(1900, 1, 1)]}), count="cases")
    counted = pd.DataFrame({"date": DATES * 2, "AnzahlFall": [1, 2, 5] * 4})
    assert codes(read(counted, count="cases", end=DATES[-1])) == ["rows_counted_once"]


def test_a_panel_warns_of_its_labels_and_its_zeros():
    frame = pd.concat([BY_REGION, table(OLD[:4], date=DATES[:4], region="north"), table(OLD, date=DATES, region="All")])
    keys = {"panel.by": "region", "data.gaps": "zero", "run.tracking": False, "run.report": False}
    found = ef.study("loglik", counting(), frame, particles=1, workers=0, set=keys)
    assert found.warning_codes == ["labels_alike", "total_among_strata", "end_assumed"]
