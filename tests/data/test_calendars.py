"""Every way of naming a time gives the periods of the same data with dates."""

import calendar
import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from read_back import DAY, codes, counting, periods, read, spaced, table
from scipy import stats

import epifit as ef

SUNDAYS = st.dates(DAY(1950, 1, 1), DAY(2060, 1, 1)).map(lambda day: day + datetime.timedelta(6 - day.weekday()))
COUNTS = list(range(60, 0, -1))
ISO_SPELLINGS = [
    "{y}-W{w:02}",
    "{y}W{w:02}",
    "{y}w{w}",
    "{y}{w:02}",
    "{y}-{w:02}",
    "KW {w}/{y}",
    "Week {w} {y}",
    "{y}.{w:02}",
]


def mmwr(day):
    """The CDC's week, from its definition: it belongs to the year of its Wednesday."""
    wednesday = day + datetime.timedelta(3 - (day.weekday() + 1) % 7)
    return wednesday.year, (wednesday.timetuple().tm_yday - 1) // 7 + 1


@given(SUNDAYS, st.sampled_from(ISO_SPELLINGS), st.booleans())
def test_iso_labels(first, spelling, is_backwards):
    right = spaced(first, 7, COUNTS)
    labels = [spelling.format(y=day.isocalendar().year, w=day.isocalendar().week) for day, _, _ in right]
    reading = read(table(COUNTS, week=labels)[:: -1 if is_backwards else 1])
    assert periods(reading) == right
    assert codes(reading) == ["calendar_assumed"] and "ISO weeks" in reading.warnings[0]


@given(SUNDAYS)
def test_a_year_beside_cdc_weeks(sunday):
    right = spaced(sunday - datetime.timedelta(1), 7, COUNTS)
    years, weeks = zip(*(mmwr(day) for day, _, _ in right), strict=True)
    assert periods(read(table(COUNTS, MMWR_YEAR=years, MMWR_WEEK=weeks))) == right
    stated = read(table(COUNTS, year=years, week=weeks).sample(frac=1, random_state=1), weeks="cdc")
    assert periods(stated) == right and not stated.warnings


def test_week_53_tells_the_conventions_apart():
    assert periods(read(table([1, 2, 3], year=[2014, 2014, 2015], week=[52, 53, 1]))) == spaced(
        DAY(2014, 12, 27), 7, [1, 2, 3]
    )
    assert periods(read(table([1, 2, 3], year=[2015, 2015, 2016], week=[52, 53, 1]))) == spaced(
        DAY(2015, 12, 27), 7, [1, 2, 3]
    )
    with pytest.raises(ef.InputError, match=r"row 2, column 'week': .*2023 has no week 53"):
        read(table([1, 2, 3], year=[2023, 2023, 2024], week=[52, 53, 1]))
    with pytest.raises(ef.InputError, match=r"2021-01-10 \(day 28\) follows 2020-12-27"):
        read(table([1, 2, 3], year=[2020, 2020, 2021], week=[51, 52, 1]))


SEASON = [*range(40, 53), *range(1, 40)]


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({"season": "2022/23", "week": SEASON}, {}),
        ({"Saison": "2022-2023", "Woche": SEASON}, {}),
        ({"week": SEASON}, {"year": 2022}),
        ({"Meldejahr": [2022] * 13 + [2023] * 39, "KW": [f"KW{week}" for week in SEASON]}, {}),
        ({"A": [2022] * 13 + [2023] * 39, "B": SEASON}, {"time": "B", "time_unit": "weeks", "columns": {"year": "A"}}),
    ],
)
def test_a_season_runs_over_new_year(columns, keys):
    assert periods(read(table(COUNTS[:52], **columns), **keys)) == spaced(DAY(2022, 10, 9), 7, COUNTS[:52])


def test_a_season_without_a_year():
    reading = read(table(COUNTS[:52], week=SEASON))
    assert periods(reading) == [(7 * (40 + k), 7, count) for k, count in enumerate(COUNTS[:52])]
    assert "week 1 follows week 52" in reading.warnings[0]
    with pytest.raises(ef.InputError, match="week 1 follows week 52 in the same year"):
        read(table(COUNTS[:52], year=2022, week=SEASON))
    two_years = table(COUNTS, week=[*range(1, 53), *range(1, 9)])
    with pytest.raises(ef.InputError, match=r"(?s)is repeated.*year = "):
        read(two_years)
    assert periods(read(two_years, year=2023)) == spaced(DAY(2023, 1, 8), 7, COUNTS)


@pytest.mark.parametrize(
    ("header", "unit", "length"),
    [("week", "day", 7), ("Semaine", "day", 7), ("day", "week", 1 / 7), ("hours", "day", 1 / 24), ("time", "week", 1),
     ("week", None, 1), ("month", "year", 1 / 12)],
)  # fmt: skip
def test_a_plain_number_takes_its_unit_from_its_header(header, unit, length):
    reading = read(table([4, 5, 6], **{header: [1, 2, 3]}), counting(unit))
    np.testing.assert_allclose(periods(reading), [(length * k, length, k + 3) for k in (1, 2, 3)], atol=1e-9)
    assert codes(reading) == ["time_unit_assumed"] * (length != 1)
    assert reading.frame()[header].tolist() == [1, 2, 3]


def test_a_plain_end_that_may_mean_weeks_is_named():
    (warning,) = read(table(COUNTS, week=range(1, 61)), time_unit="week", end=42).warnings
    assert 'Give data.end its unit: "42 weeks", or "42 days"' in warning


def test_a_start_and_an_end_may_have_a_unit():
    reading = read(table([0, 1, 7, 3, 2], week=range(1, 6)), time_unit="week", start="7 days", end="4 weeks")
    assert periods(reading) == [(14, 7, 1), (21, 7, 7), (28, 7, 3)] and not reading.warnings


def test_a_month_is_not_stretched_over_a_lost_one_in_silence():
    months = table([5, 1, 7], month=["2024-01", "2024-02", "2024-04"])
    for frame in (months, table([5, 1, 7], date=["2024-01-31", "2024-02-29", "2024-04-30"])):
        assert "period_assumed" in codes(read(frame, gaps="span"))
    assert [length for _, length, _ in periods(read(months, gaps="missing"))] == [31, 29, 30]


@pytest.mark.parametrize(
    "columns",
    [{"year": [2022] * 13 + [2023] * 39, "week": SEASON}, {"week": [202200 + w + 100 * (w < 40) for w in SEASON]}],
)
def test_a_model_without_a_unit_counts_weeks(columns):
    assert periods(read(table(COUNTS[:52], **columns), counting(None))) == [(40 + k, 1, 60 - k) for k in range(52)]


def test_weeks_that_run_on_through_new_year_are_not_the_calendars():
    found = periods(read(table([1, 2, 3, 4], year=[2022, 2022, 2023, 2023], week=[1, 2, 3, 4])))
    assert found == [(7 * k, 7, k) for k in (1, 2, 3, 4)]


ENDS = pd.date_range("2023-02-28", periods=15, freq="ME")
MONTHS = [(end.date(), end.day, count) for end, count in zip(ENDS, COUNTS, strict=False)]
FINNISH = "tammikuu helmikuu maaliskuu huhtikuu toukokuu kesäkuu heinäkuu elokuu syyskuu lokakuu marraskuu joulukuu"


@pytest.mark.parametrize(
    "columns",
    [
        {"date": ENDS},
        {"date": ENDS.strftime("%Y-%m-01")},
        {"date": ENDS.strftime("%Y-%m")},
        {"month": ENDS.strftime("%Y%m")},
        {"Period": ENDS.strftime("%b-%y")},
        {"Monat": ENDS.strftime("%m/%Y")},
        {"year": ENDS.year, "month": ENDS.month},
        {"vuosi": ENDS.year, "kuukausi": [FINNISH.split()[month - 1] for month in ENDS.month]},
        {"year": (ENDS.year + ENDS.month / 12).to_numpy().round(2)},
        {"year": (ENDS.year + (ENDS.month - 0.5) / 12).to_numpy().round(3)},
    ],
)
def test_each_month_has_its_own_length(columns):
    frame = table(COUNTS[:15], **columns)
    assert periods(read(frame)) == MONTHS
    assert periods(read(frame.drop(index=7), gaps="missing", start=DAY(2022, 6, 10))) == MONTHS[:7] + MONTHS[8:]
    assert periods(read(frame, start=DAY(2023, 2, 1))) == MONTHS[1:]
    with pytest.raises(ef.InputError, match="rows are 1 month apart"):
        read(frame.drop(index=7))


def test_monthly_covariates_hold_over_their_months():
    frame = table(COUNTS[:15], date=ENDS.strftime("%Y-%m"), level=np.arange(1, 16) / 10)
    exact = stats.poisson.logpmf(frame.cases, 3 * frame.level * ENDS.day).sum()
    other = {"file": frame.drop(columns="level"), "covariates": frame.drop(columns="cases")}
    for data in (frame, other):
        found = ef.loglik(counting(covariate="level"), data, particles=16, replicates=1, workers=0)
        assert found.loglik == pytest.approx(exact, abs=1e-4)


def test_dates_may_be_first_days():
    mondays = table([1, 2, 3], week_start=pd.date_range("2024-01-01", periods=3, freq="7D"))
    assert "seems to hold first days" in read(mondays).warnings[0]
    reading = read(mondays, dated_by="start")
    assert periods(reading) == spaced(DAY(2024, 1, 7), 7, [1, 2, 3]) and periods(
        read(reading.frame(), dated_by="start")
    ) == periods(reading)
    firsts = table([1, 2, 3], date=["2024-02-01", "2024-03-01", "2024-04-01"])
    assert periods(read(firsts, dated_by="end")) == [
        (DAY(2024, 2, 1), 31, 1),
        (DAY(2024, 3, 1), 29, 2),
        (DAY(2024, 4, 1), 31, 3),
    ]


@given(st.integers(2, 6), st.integers(0, 51), st.sampled_from([12, 52]))
def test_rounded_fractions_of_a_year(places, first, in_a_year):
    years = 2015 + (first + np.arange(60)) / in_a_year
    found = np.array(periods(read(table(COUNTS, time=years.round(places)), counting("year"))))
    np.testing.assert_allclose(found[:, :2], np.c_[years, np.full(60, 1 / in_a_year)], rtol=0, atol=2e-6)


@given(SUNDAYS, st.integers(2, 6), st.sampled_from([1, 7]))
def test_dates_printed_as_decimal_years(first, places, days):
    right = spaced(first, days, COUNTS)
    years = [day.year + (day.timetuple().tm_yday - 1) / (365 + calendar.isleap(day.year)) for day, _, _ in right]
    found = periods(read(table(COUNTS, year=np.round(years, max(places, 3 * (days == 1))))))
    assert [each[1:] for each in found] == [each[1:] for each in right]
    assert abs((found[0][0] - first).days) <= (places == 2)


def test_years_under_another_header_are_asked_about():
    with pytest.raises(ef.InputError, match=r'time_unit = "year"'):
        read(table(COUNTS, time=(2015 + np.arange(60) / 52).round(3)))


@pytest.mark.parametrize(
    ("spelt", "month"),
    [
        ("{} février 2024", 2),
        ("{}. März 2024", 3),
        ("{}. Mrz 24", 3),
        ("{}. marraskuuta 2024", 11),
        ("{} de enero de 2024", 1),
        ("{} maggio 2024", 5),
        ("{} out. 2024", 10),
        ("{} mrt 2024", 3),
        ("{} października 2024", 10),
        ("{} juil. 2024", 7),
        ("{} juin 2024", 6),
        ("{}. července 2024", 7),
        ("{}. června 2024", 6),
        ("lundi {} aout 2024", 8),
        ("Sept {}th, 2024", 9),
    ],
)
def test_month_names(spelt, month):
    frame = table([1, 2, 3], date=[spelt.format(day) for day in (8, 9, 10)])
    keys = {"date_format": "day-first"} if spelt.endswith(" 24") else {}
    assert periods(read(frame, **keys)) == spaced(DAY(2024, month, 8), 1, [1, 2, 3])


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["8 marzipan 2024"], "is not a date"),
        (["8 listopada 2024"], "not the same month in all languages"),
        (["24-01-12", "24-01-13"], r"(?s)could be year or day first.*year-first.*2024-01-12"),
        (["Jan 24", "Jan 25", "Jan 26"], "a day without its year"),
        (["202401", "202402"], r'(?s)time_unit = "week".*time_unit = "month"'),
        (["2024-W01", "2024-01-14"], "row 2, column 'date': '2024-01-14' is not a time like '2024-W01'"),
    ],
)
def test_what_is_ambiguous_is_not_guessed(dates, message):
    with pytest.raises(ef.InputError, match=message):
        read(table(1, date=dates))


def test_a_column_settles_what_one_date_cannot():
    polish = table([1, 2], date=["31 października 2024", "1 listopada 2024"])
    assert periods(read(polish)) == spaced(DAY(2024, 10, 31), 1, [1, 2])
    assert periods(read(table([1, 2], date=["13/01/24", "14/01/24"]))) == spaced(DAY(2024, 1, 13), 1, [1, 2])
    short = table([1, 2], date=["24-01-12", "24-01-13"])
    assert periods(read(short, date_format="year-first")) == spaced(DAY(2024, 1, 12), 1, [1, 2])
    split = table([1, 2, 3], year=[2023, 2023, 2024], month=["Dec", "Dec", "Jan"], day=[30, 31, 1])
    assert periods(read(split)) == spaced(DAY(2023, 12, 30), 1, [1, 2, 3])


def test_midnight_in_paris_is_not_the_day_before():
    midnights = pd.date_range("2024-03-30", periods=3, tz="Europe/Paris")
    table([1, 2, 3], date=midnights.tz_convert("UTC")).to_parquet("utc.parquet")
    with pytest.raises(ef.InputError, match='time_zone = "Europe/Paris"'):
        read(Path("utc.parquet"))
    right = spaced(DAY(2024, 3, 30), 1, [1, 2, 3])
    assert (
        periods(read("utc.parquet", time_zone="Europe/Paris"))
        == periods(read(table([1, 2, 3], date=midnights)))
        == right
    )


SEASON_KEYS = {"year": 2023, "weeks": "iso"}


def test_a_regions_weeks_are_of_the_whole_files_season():
    frame = table([3, 3, 3, 2, 4, 5], week=[51, 52, 1, 2, 1, 2], region=[*"AAAABB"])
    assert periods(read(frame, where={"region": "B"}, **SEASON_KEYS)) == spaced(DAY(2024, 1, 7), 7, [4, 5])
    assert periods(read(frame, where={"region": "B"})) == [(53 * 7, 7, 4), (54 * 7, 7, 5)]


def test_the_order_of_a_line_list_does_not_choose_the_season():
    cases, keys = pd.DataFrame({"week": [1, 52, 51, 2, 52, 1]}), SEASON_KEYS | {"count": "cases"}
    with pytest.raises(ef.InputError, match="season_start = 51"):
        read(cases, **keys)
    assert periods(read(cases, season_start=51, **keys)) == spaced(DAY(2023, 12, 24), 7, [1, 2, 2, 1])
    with pytest.raises(ef.InputError, match="starts again"):
        read(pd.DataFrame({"week": [*range(1, 53)] * 2}), **keys)


def test_a_financial_year_is_asked_about():
    frame = table([3, 4, 2], year="2023/24", month=["April", "May", "June"])
    with pytest.raises(ef.InputError, match="season_start = 4"):
        read(frame)
    assert periods(read(frame, season_start=4))[0] == (DAY(2023, 4, 30), 30, 3)


@pytest.mark.parametrize(
    ("labels", "lengths"),
    [
        (["2024-W01", "2024-W03", "2024-W05", "2024-W07"], [7] * 4),
        (["2024-01", "2024-03", "2024-05", "2024-07"], [31] * 4),
        (["2023-Q1", "2023-Q3", "2024-Q1", "2024-Q3"], [90, 92, 91, 92]),
    ],
)
def test_a_label_covers_its_own_period_whichever_are_missing(labels, lengths):
    assert [days for _, days, _ in periods(read(table([5, 1, 7, 3], date=labels), gaps="missing"))] == lengths


@pytest.mark.parametrize("header", ["ISO_WEEKSTARTDATE", "w/c", "week of", "Wochenbeginn"])
def test_a_header_of_first_days_is_noticed(header):
    assert codes(read(table([5, 1, 7], **{header: pd.date_range("2024-01-01", periods=3, freq="7D")}))) == [
        "calendar_assumed"
    ]


def test_covariates_are_not_left_on_another_calendar_than_the_data():
    model, mondays = counting(covariate="x"), pd.date_range("2024-01-01", periods=5, freq="7D")
    data, levels = table([5, 1, 7], date=mondays[1:4]), pd.DataFrame({"date": mondays, "x": [9, 1, 2, 3, 9]})
    with pytest.raises(ef.InputError, match='dated_by = "start"'):
        read(data, model, dated_by="start", covariates=levels)
    for holds in ({}, {"holds": "from"}):
        found = read(data, model, dated_by="start", covariates={"file": levels, "dated_by": "start"} | holds)
        assert found.series.covariates["x"][1:].tolist() == [1, 2, 3]
    months = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=5, freq="MS"), "x": 1})
    found = read(table([5, 1, 7], month=["2024-01", "2024-02", "2024-03"]), model, covariates=months)
    assert codes(found) == ["calendar_assumed"]
    with pytest.raises(ef.InputError, match='time_unit = "week"'):
        read(table([5, 1, 7], week=[1, 2, 3]), model, covariates=pd.DataFrame({"time": range(40), "x": 1}))
