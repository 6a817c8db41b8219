"""R(t) as users call it."""

import io
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LOCAL, cli, cli_json

import epifit as ef

COLUMNS = ["window_start", "window_end", "mean", "q025", "median", "q975"]
WAVE = [8, 20, 45, 90, 150, 190, 160, 110, 60, 30, 14, 6]
OVER = [1, 2, 4, 6, 9, 12, 10, 8, 6, 4, 3, 2, 1, 1] + [0] * 35


def daily(cases, **columns):
    return pd.DataFrame({"day": range(len(cases)), "cases": cases, **columns})


def estimated(data, *moments, column="cases", **settings):
    """The table, and its warnings by code."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = ef.rt(data, column, *moments, **settings)
    return table, {str(each.message).rpartition("[")[2][:-1]: str(each.message) for each in caught}


def test_rt_equals_epiestim(shared):
    reference = pd.read_csv(shared / "reference/rt_hospital_epiestim.csv")
    flags = "--column pos --si-mean 5.8 --si-sd 0.51 --start 2020-03-01 --end 2020-04-30"
    found = pd.DataFrame(cli_json("rt", shared / "data/hospital/posneg_fpt.csv", *flags.split()))
    pd.testing.assert_frame_equal(found[COLUMNS], reference, rtol=1e-6, check_dtype=False)


def test_rt_with_imported_cases_equals_epiestim(shared):
    reference = pd.read_csv(shared / "reference/rt_mers_imported_epiestim.csv")
    flags = "--column local --imported imported --si-mean 6.8 --si-sd 4.1 --window 28"
    found = pd.read_csv(io.StringIO(cli("rt", shared / "data/mers_2014_15.csv", *flags.split()).stdout))
    pd.testing.assert_frame_equal(found[COLUMNS], reference, rtol=1e-8, atol=0)


def test_rt_recovers_steady_growth_and_refuses_a_gap():
    days = daily(np.rint(1e4 * np.exp(0.05 * np.arange(60))))
    shape, scale = 16 / 4, 4 / 4
    assert estimated(days, 5, 2)[0]["mean"].iloc[-1] == pytest.approx(
        np.exp(0.05) * (1 + 0.05 * scale) ** shape, rel=1e-3
    )
    with pytest.raises(ef.InputError, match=r'row 31: .*31 follows .*29.*data.gaps = "zero".*data.gaps = "span"'):
        ef.rt(days.drop(30), "cases", 5, 2)


def test_imported_cases_infect_but_were_not_infected_here():
    data = daily([0, 2, 3, 1], abroad=[4, 0, 5, 7])
    found, said = estimated(data, imported="abroad", si_table=[0, 0.75, 0.25], window=2)
    # Totals are 4, 2, 8, 8, so the pressure on days 1 to 3 is 3, 2.5 and 6.5.
    posterior = stats.gamma([1 + 5, 1 + 4], scale=[1 / (0.2 + 5.5), 1 / (0.2 + 9)])
    np.testing.assert_allclose(found[["mean", "q025"]].T, [posterior.mean(), posterior.ppf(0.025)])
    assert not said and found[COLUMNS[:2]].to_numpy().tolist() == [[1, 2], [2, 3]]


def test_a_column_that_may_include_the_imported_cases_is_named():
    data = daily([5, 3, 8, 6, 2, 4, 7, 3, 5], imported=[5, 1, 2, 0, 2, 1, 3, 0, 1])
    assert "rt_imported_included" in estimated(data, 3, 1, imported="imported")[1]
    assert not estimated(data.rename(columns={"cases": "local"}), 3, 1, column="local", imported="imported")[1]
    with pytest.raises(ef.InputError, match="both the local and the imported"):
        ef.rt(data, "cases", 3, 1, imported="Cases")


@pytest.mark.parametrize(
    "times",
    [
        {"week": range(1, 13)},
        {"week": range(202401, 202413)},
        {"week": [f"2024-W{week:02}" for week in range(1, 13)]},
        {"year": [2023] * 4 + [2024] * 8, "week": [*range(49, 53), *range(1, 9)]},
        {"day": range(7, 85, 7)},
    ],
)
def test_weeks_give_the_same_however_they_are_written(times):
    dates = pd.date_range("2024-01-07", periods=12, freq="7D")
    expected, _ = estimated(pd.DataFrame({"date": dates, "cases": WAVE}), 3, 1.5)
    found, said = estimated(pd.DataFrame({**times, "cases": WAVE}), 3, 1.5)
    pd.testing.assert_frame_equal(found[COLUMNS[2:]], expected[COLUMNS[2:]])
    assert "over 7 days" in said["rt_from_totals"]
    assert [str(day) for day in expected.iloc[0, :2]] == ["2024-01-08", "2024-01-14"]
    # Cases double in the fourth week and are a little slower after: R is near exp(3 log(2) / 7) = 1.35.
    assert expected["mean"][2] == pytest.approx(1.3, abs=0.05)


def test_calendar_months_have_their_own_lengths():
    months = pd.period_range("2024-01", periods=8, freq="M")
    data = pd.DataFrame({"month": months.astype(str), "cases": 1_000_000 * months.days_in_month})
    found, said = estimated(data, 3, 1.5)
    np.testing.assert_allclose(found["mean"], 1, rtol=1e-5)
    assert [str(day) for day in found.iloc[0, :2]] == ["2024-02-01", "2024-02-29"]
    assert "29 to 31 days" in said["rt_from_totals"]


def test_missing_days_are_zeros_or_part_of_a_total_only_when_the_job_says_so():
    cases = np.array([3, 5, 0, 0, 4, 6, 0, 7, 9, 8, 0, 5, 4, 6])
    sparse = daily(cases)[cases > 0]
    with pytest.raises(ef.InputError, match=r"data\.gaps"):
        ef.rt({"file": sparse, "gaps": "missing"}, "cases", 3, 1)
    zeros, _ = estimated({"file": sparse, "gaps": "zero"}, 3, 1)
    pd.testing.assert_frame_equal(zeros, estimated(daily(cases), 3, 1)[0])
    level = sparse.assign(cases=1e6 * np.diff(sparse.day, prepend=-1))
    spans, _ = estimated({"file": level, "gaps": "span"}, si_table=[0, 1], window=3)
    np.testing.assert_allclose(spans["mean"], 1, rtol=1e-5)
    assert spans[COLUMNS[:2]].to_numpy().tolist()[:3] == [[2, 4], [2, 5], [5, 7]]


def test_totals_between_blank_or_zero_days():
    cases = np.full(84, np.nan)
    cases[6::7] = WAVE
    with pytest.raises(ef.InputError, match=r'blank is not taken as 0.*data.gaps = "span"'):
        ef.rt(daily(cases), "cases", 3, 1.5)
    found, _ = estimated({"file": daily(cases), "gaps": "span"}, 3, 1.5)
    pd.testing.assert_frame_equal(found, estimated(daily(cases).dropna(), 3, 1.5)[0])
    assert "once in every 7 rows" in estimated(daily(np.nan_to_num(cases)), 3, 1.5)[1]["rt_batched"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.DataFrame({"day": np.arange(12) / 2, "cases": WAVE}), "whole days"),
        (pd.DataFrame({"day": np.arange(12) * 3.5, "cases": WAVE}), "whole days"),
        ({"file": daily(WAVE), "covers": {"cases": 7}}, "data.covers"),
        (daily([0] * 12), "no cases"),
        (daily(WAVE[:7]), "too few"),
    ],
)
def test_counts_that_cannot_serve_are_refused(data, message):
    with pytest.raises(ef.InputError, match=message):
        estimated(data, 3, 1.5)


def test_a_running_total_is_warned_of_and_the_remedy_works():
    running = daily(np.cumsum(WAVE))
    assert 'data.cumulative = ["cases"]' in estimated(running, 3, 1.5)[1]["column_never_falls"]
    found, said = estimated({"file": running, "cumulative": ["cases"]}, 3, 1.5)
    expected, quiet = estimated(daily(WAVE), 3, 1.5)
    assert found["mean"].iloc[-1] == pytest.approx(expected["mean"].iloc[-1], rel=0.01)
    assert "column_never_falls" not in said and not quiet and not estimated(daily([5] * 12), 3, 1.5)[1]


def test_windows_without_infectors_are_flagged():
    found, said = estimated(daily(OVER), si_table=[0, 0.5, 0.5])
    # The last case is on day 13. From day 15 on, it exerts half a case's pressure.
    assert found.mostly_prior.tolist() == (found.window_start >= 15).tolist()
    assert found["mean"].iloc[-1] == pytest.approx(5) and "28 of 42" in said["rt_mostly_prior"]
    assert estimated(daily(OVER[:14]), 3, 1, prior_mean=1, prior_sd=0.1)[0].mostly_prior.all()
    weeks = pd.DataFrame({"day": range(0, 42, 7), "cases": [0, 0, 40, 50, 0, 0]})
    assert estimated(weeks, si_table=[0, 0.5, 0.5])[0].mostly_prior.tolist() == [True, False, False, True]


@pytest.mark.parametrize(
    "table",
    [
        np.array([0, 0.2, 0, 0.8]),
        [0, 20, 0, 80],
        {"1": 0.2, "3": 0.8},
        pd.Series([1, 4], index=[1, 3]),
        pd.DataFrame({"Day": [3, 1], "Probability": [0.8, 0.2], "source": ["a", "b"]}),
        pd.DataFrame({"days": [-1, 0, 1, 3], "pairs": [0, 0, 2, 8]}),
        {"file": pd.DataFrame({"lag": [1, 3], "a": 1, "b": [2, 8]}), "time": "lag", "columns": {"probability": "b"}},
    ],
)
def test_a_serial_interval_in_any_form(table):
    found, said = estimated(daily(WAVE), si_table=table, window=1)
    assert found["mean"].iloc[-1] == pytest.approx((1 + 6) / (0.2 + 0.2 * 14 + 0.8 * 60)) and not said


def test_a_doubtful_serial_interval_is_warned_of():
    found, said = estimated(daily(WAVE), si_table=[0, 0.1, 0, 0.4], window=1)
    assert found["mean"].iloc[-1] == pytest.approx(7 / 51) and "add up to 0.5" in said["si_rescaled"]
    assert "si_days_skipped" in estimated(daily(WAVE), si_table={2: 0.3, 4: 0.5, 6: 0.2})[1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "either as si_mean and si_sd"),
        ({"si_mean": 3}, "either as si_mean and si_sd"),
        ({"si_sd": 3, "si_table": [0, 1]}, "either as si_mean and si_sd"),
        ({"si_table": []}, "list of them from day 0"),
        ({"si_table": [0.2, 0.5, 0.3]}, "put a 0 before it"),
        ({"si_table": {0: 0.1, 1: 0.9}}, "day 0 a share of 0.1.*Move"),
        ({"si_table": {-1: 0.1, 1: 0.9}}, "below 1 day"),
        ({"si_table": {1.5: 1}}, "whole number"),
        ({"si_table": [0, -0.5, 1.5]}, "below 0"),
        ({"si_table": [0, 0]}, "one must be above"),
        ({"si_table": [0, 0.2, 0.7, 1]}, "cumulative"),
        ({"si_table": pd.DataFrame({"day": [1, 2, 1], "weight": 1})}, "day 1 is repeated"),
        ({"si_table": pd.DataFrame({"week": [1, 2], "weight": 1})}, "needs the columns 'day'"),
        ({"si_table": pd.DataFrame({"day": [1, 2], "a": 1, "b": 1})}, "si_table.columns.probability"),
    ],
)
def test_a_wrong_serial_interval_is_refused(settings, message):
    with pytest.raises(ef.InputError, match=message):
        ef.rt(daily(WAVE), "cases", **settings)


def test_the_command_keeps_warnings_and_the_readers_notes_off_its_output():
    Path("cases.csv").write_bytes(daily(OVER, place="Liège").to_csv(index=False).encode("cp1252"))
    Path("si.csv").write_text("day,probability\n1,0.5\n2,0.5\n")
    done = cli("rt", "cases.csv", "--column", "cases", "--si-table", "si.csv", "--json")
    assert "[encoding_guessed]" in done.stderr and "[rt_mostly_prior]" in done.stderr
    last = json.loads(done.stdout)[-1]
    assert list(last) == [*COLUMNS, "mostly_prior"] and last["mostly_prior"] is True


def test_the_study_warns_draws_its_flags_and_knows_its_files():
    daily(OVER).to_csv("cases.csv", index=False)
    Path("si.csv").write_text("day,probability\n1,0.5\n2,0.5\n")
    Path("job.toml").write_text('study = "rt"\ndata = "cases.csv"\nrt = { column = "cases", si_table = "si.csv" }')
    found = ef.run("job.toml", out="out", **LOCAL)
    assert found.warning_codes == ["rt_mostly_prior"] and found.summary["rt"]["last"]["mostly_prior"] is True
    assert "mostly the prior" in found.plot("rt").legends[0].get_texts()[1].get_text()
    Path("si.csv").write_text("day,probability\n1,0.4\n2,0.6\n")
    with pytest.raises(ef.InputError, match="different job"):
        ef.run("job.toml", out="out", **LOCAL)


@pytest.mark.parametrize("table", [[0, 0.5, 0.5], pd.DataFrame({"day": [1, 2], "weight": 1})])
def test_the_study_takes_a_serial_interval_from_python(table):
    found = ef.study("rt", data=daily(WAVE), column="cases", si_table=table, window=1, **LOCAL)
    assert found.summary["rt"]["last"]["mean"] == pytest.approx(7 / (0.2 + 22))


@pytest.mark.parametrize(
    ("columns", "keys", "message"),
    [
        ({"week": [1, 2], "probability": [0.7, 0.3]}, {"time": "week"}, "counts weeks"),
        ({"day": [1, 2, 3], "cum_percent": [10, 40, 70]}, {}, "named as cumulative"),
        ({"day": range(1, 6), "probability": [10, 40, 70, 90, 97]}, {}, "never falls"),
    ],
)
def test_a_serial_interval_in_weeks_or_in_running_totals_is_refused(columns, keys, message):
    counts = pd.DataFrame({"day": range(1, 21), "cases": 10})
    with pytest.raises(ef.InputError, match=message):
        ef.rt(counts, "cases", si_table={"file": pd.DataFrame(columns), **keys})
