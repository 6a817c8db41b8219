"""What `epifit new` finds in a table, what it asks, and what it writes."""

import datetime
import os
import pty
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from outbreaks import save
from support import EPIFIT, JOBS, cli, cli_json

import epifit as ef
from epifit.driver.checking import check_job
from epifit.driver.loading import read_job
from epifit.starter.new import start

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CURVE = [1, 2, 4, 9, 15, 24, 30, 26, 17, 10, 6, 3, 1, 1]
KNOWN = {"population": 500, "latent": 2, "infectious": 3}
FLAGS = [f"--{name}={value}" for name, value in KNOWN.items()]
DAYS = pd.date_range("2024-01-01", periods=len(CURVE)).date


def table(name="simulated.csv", **columns):
    pd.DataFrame(columns).to_csv(name, index=False)
    return name


def written(file, **flags):
    return tomllib.loads(ef.new(file, **KNOWN | flags).read_text())


def problem(job):
    return check_job(read_job(job)).context.problem


def counts_read(job):
    counts = problem(job).series.observed["cases"]
    return counts[1:].tolist()


def refusal(file, **flags):
    with pytest.raises(ef.InputError) as caught:
        ef.new(file, "refused", **flags)
    assert not Path("refused").exists()
    return str(caught.value)


def test_it_says_what_it_found_and_overwrites_nothing():
    said = cli("new", save(CURVE), *FLAGS).stdout
    for part in ("daily", "2024-01-01 to 2024-01-14", "149 in all", "a peak of 30 at 2024-01-07", "Nobody is immune"):
        assert part in said
    assert said.splitlines()[-1] == "epifit run simulated_fit/job.toml"
    Path("simulated_fit/job.toml").unlink()
    Path("simulated_fit/model.py").write_text("mine")
    with pytest.raises(ef.InputError, match="not overwritten"):
        ef.new("simulated.csv", **KNOWN)
    assert [each.read_text() for each in Path("simulated_fit").iterdir()] == ["mine"]


def test_without_a_terminal_it_names_all_that_is_missing():
    file = table(t=range(14), north=CURVE, south=CURVE)
    error = cli("new", file, status=2, stdin=subprocess.DEVNULL).stderr
    for flag in ("--column north", "--column south", "data.time_unit=", "--counts ill", *(f"--{k}" for k in KNOWN)):
        assert error.count(flag) >= 1
    assert os.listdir() == [file]


def test_at_a_terminal_it_asks_until_it_understands():
    file = table(date=DAYS, north=CURVE[::-1], south=CURVE)
    ours, theirs = pty.openpty()
    os.write(ours, b"3\n2\n2\nmany\n1,200\n0\n1 week\n")
    done = subprocess.run([*EPIFIT, "new", file], stdin=theirs, stderr=theirs, stdout=subprocess.PIPE, timeout=300)
    for end in (ours, theirs):
        os.close(end)
    assert done.returncode == 0
    job = tomllib.loads(Path("simulated_fit/job.toml").read_text())
    assert job["data"]["columns"] == {"cases": "south"}
    assert job["parameters"] == {"population": 1200, "immune": 0, "infectious": 7, "background": 0.01}
    assert "mean=reported * I" in Path("simulated_fit/model.py").read_text()


def test_users_text_stays_text():
    header, name = 'x"\n[run]\naddress = "here" # \'\\ {{ 1 }} \x1b[0m', 'it\'s "$HOME" \n#.csv'
    file = table(name, date=DAYS, **{header: CURVE})
    about = cli_json("new", file, *FLAGS, "--counts=new", "--out=-a b'$x\n")
    job = Path(about["job"])
    assert "run" not in tomllib.loads(job.read_text())
    assert counts_read(job) == CURVE
    assert job.with_name("model.py").read_text() == ef.new(save(CURVE), **KNOWN).with_name("model.py").read_text()
    words = subprocess.run(["bash", "-c", f'epifit() {{ printf %s "$2"; }}; {about["command"]}'], capture_output=True)
    assert words.stdout.decode() == f"./{job}"
    assert "\n" not in about["command"]


SHAPES = {
    "ages": lambda: table(
        date=np.repeat(DAYS, 2), age=["young", "old"] * 14, cases=np.c_[[1] * 14, np.array(CURVE) - 1].ravel()
    ),
    "line list": lambda: table(id=range(149), onset=np.repeat(DAYS, CURVE), age=np.arange(149) % 7 * 10),
    "across": lambda: table(town=["A"], **{str(day): [count] for day, count in zip(DAYS, CURVE, strict=True)}),
    "beside other times": lambda: table(date=DAYS, day=range(14), year=2024, population=500, cases=CURVE),
    "ISO weeks": lambda: table(week=[f"2024-W{k:02}" for k in range(1, 15)], cases=CURVE),
    "week numbers": lambda: save(CURVE, time="week"),
    "months": lambda: table(date=pd.date_range("2020-01-01", periods=14, freq="MS"), cases=CURVE),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_evident_shapes_need_no_flag(shape):
    started = start(Path(SHAPES[shape]()), None, KNOWN | {"counts": "new"}, None)
    assert counts_read(started.job) == CURVE
    assert {each.code for each in started.warnings} <= {"end_assumed"}


DOUBTS = {
    "regions": (
        lambda: table(date=np.repeat(DAYS, 2), region=["N", "S"] * 14, cases=np.repeat(CURVE, 2)),
        """--set 'data.where={ region = "N" }'""",
        {"data.where": {"region": "N"}},
    ),
    "running totals": (
        lambda: table(date=DAYS, confirmed=np.cumsum(CURVE)),
        """--set 'data.cumulative=["cases"]'""",
        {"data.cumulative": ["confirmed"]},
    ),
    "no unit": (lambda: save(CURVE, time="t"), """--set 'data.time_unit="week"'""", {"data.time_unit": "week"}),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_is_answered_by_the_flag_that_it_names(doubt):
    make, flag, keys = DOUBTS[doubt]
    assert flag in refusal(make(), **KNOWN)
    assert counts_read(ef.new("simulated.csv", set=keys, **KNOWN)) == CURVE


def test_missing_rows_are_not_taken_as_zeros_unasked():
    file = table(date=np.delete(DAYS, 12), cases=np.delete(CURVE, 12))
    assert 'data.gaps="zero"' in refusal(file, **KNOWN)
    assert counts_read(ef.new(file, set={"data.gaps": "zero"}, **KNOWN))[-3:] == [3, 0, 1]


@pytest.mark.parametrize("header", ["cases", "people"])
def test_a_repeated_row_does_not_make_counts_a_line_list(header):
    refusal(table(date=[*DAYS, DAYS[3]], **{header: [*CURVE, 9]}), counts="new", **KNOWN)


def test_the_fit_begins_after_zeros_and_stray_cases():
    job = ef.new(save([0, 0, 1, *[0] * 30, *CURVE]), **KNOWN)
    assert counts_read(job) == CURVE
    assert "1 stray case" in job.read_text()
    kept = ef.new("simulated.csv", "kept", set={"data.start": datetime.date(2024, 1, 1)}, **KNOWN)
    assert len(counts_read(kept)) == 46


def test_a_case_after_extinction_does_not_make_the_likelihood_zero():
    assert np.isfinite(ef.loglik(ef.new(save([*CURVE, *[0] * 200, 1]), **KNOWN), particles=64, workers=0).loglik)


def test_a_series_that_is_under_way_gives_no_r0_and_the_report_is_told():
    found = problem(ef.new(save(CURVE[5:]), **KNOWN))
    assert list(found.quantities({})) == ["R_start"]
    assert [each.code for each in found.reading.warnings] == ["outbreak_under_way"]


def test_changes_have_an_unmistakable_time():
    file = save(CURVE, time="week")
    assert "'week 12'" in refusal(file, change=6, **KNOWN)
    assert "no dates" in refusal(file, change="2024-01-05", **KNOWN)
    assert "no data" in refusal(file, change="week 15", **KNOWN)
    assert "twice" in refusal(file, change=["week 2", "day 8"], **KNOWN)
    fixed = written(file, change=["week 9", "day 30"])["parameters"]
    assert (fixed["change1"], fixed["change2"]) == (30, 57)
    assert "has dates" in refusal(save(CURVE), change="week 1", **KNOWN)


def test_estimated_changes_are_kept_in_order():
    found = problem(ef.new(save(CURVE, step=7), changes=2, **KNOWN))
    assert found.spec.allows(found.values)
    assert not found.spec.allows(found.values | {"change1": 60, "change2": 40})
    assert list(found.quantities({})) == ["R0", "R_phase2", "R_phase3"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"population": "38.000"}, "whole number of people"),
        ({"population": 100}, "add up to 149"),
        ({"latent": -1}, "days from 0"),
        ({"infectious": 0}, "days above 0"),
        ({"infectious": "soon"}, "2 weeks"),
        ({"immune": 1}, "immune"),
        ({"column": "case"}, "Did you mean 'cases'"),
        ({"changes": 3}, "too few"),
        ({"changes": 1, "change": "2024-01-05"}, "either"),
        ({"set": {"search.starts": 3}}, "how to read the table"),
        ({"popluation": 3}, "population"),
    ],
)
def test_bad_flags_are_named(flags, cause):
    assert cause in refusal(save(CURVE), **KNOWN | flags)


@pytest.mark.parametrize(("counts", "cause"), [([0] * 9, "all 0"), ([0, 0, 3, 1], "too few"), ([1.5] * 9, "whole")])
def test_tables_with_nothing_to_fit_are_refused(counts, cause):
    assert cause in refusal(save(counts), **KNOWN)


def hospital(years=4):
    frame = pd.read_csv(JOBS / "data/hospital_simulated.csv", parse_dates=["Date"])
    frame.Date += pd.Timedelta(days=1461 * years // 4)
    frame.columns = ["Date", "Negative tests", "Positive", "Census", "Admitted", "Discharges"]
    frame.to_csv("tests.csv", index=False)
    return "tests.csv", frame.Date[frame.Positive > 0].min().date()


@pytest.mark.parametrize("flags", [{}, {"change": "2024-03-24"}, {"changes": 1}])
def test_daily_tests_get_the_hospital_model_with_their_own_times(flags):
    file, first_positive = hospital()
    path = ef.new(file, **flags)
    job = tomllib.loads(path.read_text())
    assert job["model"]["name"] == ("hospital_two_phase" if flags else "hospital_one_phase")
    earliest, latest = job["estimate"]["t_init"]
    assert job["data"]["start"] < earliest < first_positive <= latest
    assert ("t_inflect" in job["estimate"]) == ("changes" in flags)
    assert not problem(path).reading.warnings
    assert os.listdir(path.parent) == ["job.toml"]


def test_the_hospital_model_ignores_no_flag():
    file, _ = hospital()
    assert "no use for --latent" in refusal(file, latent=3)
    assert "one change" in refusal(file, changes=2)
    assert written(file, column="Positive", counts="new")["model"] == {"file": "model.py"}


@pytest.mark.parametrize("header", ["newly ill", "Became ill", "Reported sick", "open cases", "cases in hospital"])
def test_a_header_that_may_mean_either_is_asked_about(header):
    assert "--counts ill" in refusal(save(CURVE, column=header), **KNOWN)


@pytest.mark.parametrize("header", ["cases per 100,000", "case_rate", "% ill"])
def test_a_rate_is_not_fitted_as_a_count(header):
    assert "is a rate" in refusal(save(CURVE, column=header), **KNOWN)


def test_part_of_a_first_week_does_not_pass_for_the_outbreaks_beginning():
    file = save([3, *CURVE[5:]], step=7)
    (warning,) = problem(ef.new(file, **KNOWN)).reading.warnings
    assert warning.code == "outbreak_under_way" and "--set data.start=2024-01-07" in warning
    among_many = problem(ef.new(file, "many", **KNOWN | {"population": 10**6})).reading.warnings
    assert [each.code for each in among_many] == ["outbreak_under_way", "decline_needs_immunity"]
    later = ef.new(file, "later", set={"data.start": datetime.date(2024, 1, 7)}, **KNOWN)
    assert list(problem(later).quantities({})) == ["R_start"]


def test_a_change_is_in_the_tables_own_weeks_and_months():
    season = table(week=[*range(46, 53), *range(1, 8)], cases=CURVE)
    assert written(season, change="week 3")["parameters"]["change1"] == 54 * 7 + 1
    months = table("months.csv", month=range(1, 15), cases=CURVE)
    assert written(months, change="month 4")["parameters"]["change1"] == 3 * 365.25 / 12 + 1


def test_a_line_list_may_have_a_column_of_ones():
    assert counts_read(ef.new(table(date=np.repeat(DAYS, CURVE), cases=1), **KNOWN)) == CURVE


def test_a_hospitals_table_that_lacks_a_column_is_named_as_such():
    pd.read_csv(hospital()[0]).drop(columns="Negative tests").to_csv("tests.csv", index=False)
    assert "no column of negative tests" in refusal("tests.csv")


def test_a_share_reported_that_the_counts_cannot_show_gets_a_warning_and_no_interval():
    flags = KNOWN | {"population": 10**6, "change": "2024-01-07"}
    job = ef.new(save(CURVE), **flags)
    assert [each.code for each in problem(job).reading.warnings] == ["reported_unknown"]
    assert "reported" not in tomllib.loads(job.read_text())["profile"]["over"]
    known = problem(ef.new("simulated.csv", "known", reported=0.4, **flags))
    assert known.fixed["reported"] == 0.4 and not known.reading.warnings
