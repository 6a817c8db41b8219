"""Files as people save them give the clean file's result, or a message that names the cause."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from support import JOBS

import epifit as ef
from epifit import limits
from epifit.data import cells
from epifit.data.reading import open_table, read_series
from epifit.data.section import DataSection

DATES = [datetime.date(2020, 3, 10) + datetime.timedelta(days) for days in range(5)]
CASES, LEVELS = [3, 0, 1200, 7, 2], [0.5, 1.25, 2, 10.75, 0]


def model(counter=False, covariate=True):
    model = ef.Model("reader")
    X = model.compartment("X", 1)
    model.observe("new_cases", ef.Poisson(model.counter("new") if counter else X))
    if covariate:
        model.covariate("level")
    return model.freeze()


def read(source, spec=None, **keys):
    data, spec = (
        DataSection(**{"frame" if isinstance(source, pd.DataFrame) else "file": source}, **keys),
        spec or model(),
    )
    return read_series(spec, data, open_table(spec, data), None)


def text(date="%Y-%m-%d", delimiter=",", header=("date", "new_cases", "level"), number=str, order=range(5)):
    rows = [(DATES[k].strftime(date), str(CASES[k]), number(LEVELS[k])) for k in order]
    return "\n".join(delimiter.join(row) for row in [header, *rows]) + "\n"


MESSY = {
    "bom": text().encode("utf-8-sig"),
    "utf16 tabs": text(delimiter="\t").encode("utf-16"),
    "utf16 unmarked": text().encode("utf-16-le"),
    "code page title": (
        "Hôpital Général;;\r\n\r\n" + text("%d/%m/%Y", ";", number=lambda x: str(x).replace(".", ","))
    ).encode("cp1252"),
    "headers": text(header=(" Date", "New Cases ", "LEVEL")).encode(),
    "month first": text("%m/%d/%y").encode(),
    "month names": text("%d-%b-%Y").encode(),
    "clock times": text("%Y-%m-%d 00:00:00").encode(),
    "compact": text("%Y%m%d").encode(),
    "unsorted with empty rows": text(order=[3, 0, 4, 2, 1]).replace("\n", "\n,,\n\n").encode(),
    "excel hint": ("sep=;\n" + text(delimiter=";")).encode(),
    "thousands": text().replace("1200", '"1,200"').encode(),
    "old mac": text().replace("\n", "\r").encode(),
}


def assert_clean(series):
    assert [series.calendar.date(time) for time in series.times[1:]] == DATES
    assert series.observed["new_cases"][1:].tolist() == CASES and series.covariates["level"][1:].tolist() == LEVELS


@pytest.mark.parametrize("name", MESSY)
def test_messy_text(name, tmp_path):
    (tmp_path / "data.csv").write_bytes(MESSY[name])
    assert_clean(read("data.csv").series)


def test_a_stray_byte_does_not_turn_utf8_into_a_code_page(tmp_path):
    (tmp_path / "data.csv").write_bytes(("Hôpital Général\n" + text()).encode() + b"\xff")
    with pytest.raises(ef.InputError, match="row 8 holds a byte"):
        read("data.csv")


def test_other_containers():
    frame = pd.DataFrame({"date": DATES, "new_cases": CASES, "level": LEVELS})
    with pd.ExcelWriter("data.xlsx") as book:
        pd.DataFrame({"notes": ["exported on Monday"]}).to_excel(book, sheet_name="About")
        frame.to_excel(book, sheet_name="Cases", index=False, startrow=2)
    frame.to_parquet("data.parquet")
    indexed = frame.set_index(pd.to_datetime(frame.pop("date")))
    serial = indexed.reset_index(drop=True).assign(Date=range(43900, 43905))
    for source in ("data.xlsx", "data.parquet", indexed, serial):
        assert_clean(read(source).series)
    assert_clean(
        read(
            serial.rename(columns={"level": "Niveau", "Date": "Jour"}), columns={"level": "Niveau"}, time="Jour"
        ).series
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text().replace(",7,", ",-7,"), "row 5, column 'new_cases': a count must be a whole number from 0, not -7"),
        (text().replace(",7,", ",7.5,"), "row 5, column 'new_cases': a count must be a whole"),
        (text().replace(",7,", ",~5,"), "row 5, column 'new_cases': '~5' is not a number"),
        (text().replace(",1.25", ","), "row 3, column 'level': the value is missing, and a blank is not taken as 0"),
        (text(order=[0, 1, 2, 1]), "row 5, column 'date': 2020-03-11 is repeated from row 3"),
        (text(order=[0, 1, 3, 4]), r"row 4: rows are 1 apart, but 2020-03-13 \(day 4\) follows 2020-03-11"),
        (
            text("%d/%m/%Y", order=[0, 1, 2]),
            "row 2, column 'date': '10/03/2020' could be day or month first.*\n  date_format = .day-first.",
        ),
        (
            text(delimiter=";", number=lambda x: "1.500"),
            "'1.500' could be a fraction or thousands. Give the setting data.decimal",
        ),
        (text().replace("03-12", "02-31"), "row 4, column 'date': '2020-02-31' is not a date"),
        (text().replace("level", "levle"), "no column 'level'. Did you mean 'levle'"),
        (text().replace(",7,", ",7,8,"), "row 5: 4 cells under 3 headers"),
        ("date,new_cases,level\n", "no rows of data"),
    ],
)
def test_bad_tables_name_file_row_and_cause(content, message, tmp_path):
    (tmp_path / "data.csv").write_text(content)
    with pytest.raises(ef.InputError, match=f"data.csv.*{message}"):
        read("data.csv")


@pytest.mark.parametrize("blank", ["", "NA", "n/a", "-", "#N/A", "NULL"])
def test_a_missing_observation_is_left_out_aloud(blank, tmp_path):
    (tmp_path / "data.csv").write_text(text().replace(",7,", f",{blank},"))
    reading = read("data.csv")
    assert np.isnan(reading.series.observed["new_cases"][4]) and "first in row 5" in reading.warnings[0]


def test_each_count_has_an_explicit_interval():
    frame, spec = pd.DataFrame({"day": [5, 6, 9, 10], "new_cases": 1}), model(counter=True, covariate=False)
    with pytest.raises(ef.InputError, match=r"data\.gaps"):
        read(frame, spec)
    series = read(frame, spec, gaps="missing", start=0).series
    observed = series.informative(spec)
    assert series.times[0] == 0 and (series.times - series.starts)[observed].tolist() == [1, 1, 1, 1]
    assert np.diff(read(frame, spec, gaps="span").series.times).tolist() == [1, 1, 3, 1]


@given(st.floats(-1e9, 1e9), st.sampled_from([(".", ","), (",", "."), (",", " "), (".", "")]))
def test_numbers_in_any_locale(value, marks):
    spelt = f"{value:,.4f}".translate({ord("."): marks[0], ord(","): marks[1]})
    assert cells.to_number(spelt, marks[0]) == pytest.approx(value, abs=1e-4)


def test_limits_refuse_at_once(monkeypatch, tmp_path):
    (tmp_path / "data.csv").write_text(text())
    for limit, message in (
        ("FILE_BYTES", "MiB; the limit"),
        ("TABLE_ROWS", "more than 3 rows"),
        ("SERIES_ROWS", "5 times"),
    ):
        with monkeypatch.context() as patch, pytest.raises(ef.InputError, match=message):
            patch.setattr(limits, limit, 3)
            read("data.csv")
    with pytest.raises(ef.InputError, match=r"loglik\.particles"):
        ef.loglik(JOBS / "seir.toml", particles=10**9)
    with pytest.raises(ef.InputError, match="grid points; the limit"):
        ef.check(
            JOBS / "seir.toml", set={"study": "profile", "profile.points": 200, "profile.surfaces": [["beta", "rho"]]}
        )
