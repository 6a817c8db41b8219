"""Sizes and matrices are matched by label, whatever their order and their source."""

import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epifit as ef

SIZES = "age,pop\n0-4,100\n5-9,200\n10+,300\n"
MATRIX = ",0-4,5-9,10+\n0-4,1,2,3\n5-9,4,5,6\n10+,7,0,9.5\n"


def written(text, name="table.csv"):
    Path(name).write_text(text)
    return name


def frozen(sizes, contacts):
    N, model = ef.read_strata(sizes), ef.Model("m")
    S, I = model.compartments(S=N, I=ef.by_stratum(N, 1))
    model.flow(S, I, model.parameter("beta", 1, strata=N) * S * (I / N).mixed(ef.read_matrix(contacts)))
    model.observe("cases", ef.Poisson(I / N.sum()))
    return model.freeze()


def test_a_row_of_the_matrix_is_the_stratum_that_receives():
    mixed = ef.read_strata(written(SIZES)).mixed(ef.read_matrix(written(MATRIX)))
    assert dict(zip(mixed.labels, mixed, strict=True)) == {"0-4": 1400, "5-9": 3200, "10+": 3550}


def test_every_source_and_order_gives_one_model():
    sizes, matrix = pd.read_csv(written(SIZES, "s.csv")), pd.read_csv(written(MATRIX, "m.csv"), index_col=0)
    wanted, rng = frozen("s.csv", "m.csv").fingerprint, np.random.default_rng(2)
    for _ in range(4):
        own, mixing = sizes.iloc[rng.permutation(3)], matrix.iloc[rng.permutation(3), rng.permutation(3)]
        own.to_csv("s.csv", index=False)
        mixing.to_csv("m.csv", sep=";", decimal=",")
        assert frozen("s.csv", "m.csv").fingerprint == wanted
        assert frozen(ef.Table(Path("s.csv")), ef.Table(Path("m.csv"))).fingerprint == wanted
        assert frozen(own, mixing).fingerprint == wanted
        assert frozen(own.set_index("age")["pop"], mixing.reset_index()).fingerprint == wanted
    assert frozen(sizes, matrix.T).fingerprint != wanted


def test_two_dimensions_and_a_matrix_with_an_entry_a_line():
    sizes = ef.read_strata(written("place,age,n\nb,old,1\na,old,2\nb,young,3\na,young,4\n"))
    assert (sizes["young", "b"], list(sizes.sum("age"))) == (3, [4, 6])
    roads = ef.read_matrix(written("from,to,n\na,b,0.5\nb,b,2\n"), row="from", column="to", value="n")
    assert roads.to_dict("index") == {"a": {"a": 0, "b": 0.5}, "b": {"a": 0, "b": 2}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SIZES + "5-9,1\n", "row 5: '5-9' is repeated from row 3"),
        (SIZES.replace("200", ""), "row 3, column 'pop': the value is missing"),
        (SIZES.replace("5-9", ""), "row 3, column 'age': the value is missing"),
        (SIZES.replace("5-9", "05-Sep"), "row 3, column 'age': '05-Sep' may be a label .* spreadsheet"),
        ("age,men,women\na,1,2\nb,3,4\n", "several columns of numbers, 'men', 'women'"),
        ("age,place,n\na,x,1\nb,x,1\na,y,1\n", "no row for 'b,y'"),
    ],
)
def test_faults_in_sizes(text, message):
    with pytest.raises(ef.InputError, match=f"table.csv.*{message}"):
        ef.read_strata(written(text))


def test_a_label_stored_as_a_date_is_refused():
    with pytest.raises(ef.InputError, match="spreadsheet took for a date"):
        ef.read_strata(pd.DataFrame({"age": ["0-4", datetime.datetime(2024, 9, 5)], "n": [1, 2]}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MATRIX.replace(",5,", ",-5,"), "row 3, column '5-9': .* cannot be negative"),
        (MATRIX.replace(",5,", ",,"), "row 3, column '5-9': the value is missing"),
        (MATRIX.replace(",5,", ",x,"), "row 3, column '5-9': 'x' is not a number"),
        (MATRIX.rpartition("10+")[0], "has 2 rows, and 3 columns"),
        (MATRIX.replace("5-9", "9-May", 1), "only the header has '9-May'. A spreadsheet"),
        (MATRIX.replace("0-4,5-9", "X0.4,X5.9"), "check.names"),
        (",01,02\n1,1,2\n2,3,4\n", "turned labels such as 01 into numbers"),
        (MATRIX.replace("10+", "10-14"), "only the matrix has '10-14'; only the strata have '10\\+'"),
    ],
)
def test_faults_in_a_matrix(text, message):
    with pytest.raises(ef.InputError, match=f"table.csv.*{message}"):
        frozen(written(SIZES, "sizes.csv"), written(text))


def test_the_real_files_are_read_as_pandas_reads_them(shared):
    sizes, contacts = (shared / "data" / name for name in ("sl_population_wpp2019.csv", "sl_contacts_prem2017.csv"))
    expected = pd.read_csv(contacts, index_col=0).to_numpy() @ pd.read_csv(sizes)["pop"].to_numpy()
    assert list(ef.read_strata(sizes).mixed(ef.read_matrix(contacts))) == pytest.approx(expected)
