import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import epifit as ef
from epifit.data.reading import open_table, read_series
from epifit.data.section import DataSection
from epifit.errors import Ambiguous, InputError

DAY = datetime.date(2024, 3, 1)
REVISED = pd.DataFrame({"as_of": [2, 2, 3, 3], "day": [1, 2, 2, 3], "cases": [5, 1, 4, 2]})


def observed(table, strata=None, **keys):
    model = ef.Model("plain")
    mean = model.parameter("mean", 3) if strata is None else model.parameter("mean", ef.by_stratum(strata, 3))
    model.flow(None, model.compartment("ill", 0), 1)
    model.observe("cases", ef.Poisson(mean))
    spec, data = model.freeze(), DataSection(frame=table, **keys)
    series = read_series(spec, data, open_table(spec, data)).series
    return {name: values[1:].tolist() for name, values in series.observed.items()}


@settings(max_examples=20)
@given(
    st.dictionaries(st.tuples(st.integers(0, 4), st.integers(0, 3)), st.integers(0, 9)), st.integers(0, 4), st.randoms()
)
def test_changes_alone_say_the_same_as_snapshots(changes, moment, random):
    changes = {(0, day): 1 for day in range(4)} | changes
    state, snapshots = {}, {}
    for version in range(5):
        state |= {day: value for (since, day), value in changes.items() if since == version}
        snapshots |= {(version, day): value for day, value in state.items()}
    for cells in changes, snapshots:
        rows = [(DAY + datetime.timedelta(9 + v), DAY + datetime.timedelta(d), n) for (v, d), n in cells.items()]
        random.shuffle(rows)
        table = pd.DataFrame(rows, columns=["as_of", "date", "cases"])
        found = observed(table, as_of=DAY + datetime.timedelta(9 + moment))
        assert found["cases"] == [snapshots[moment, day] for day in range(4)]


def test_a_job_must_pick_a_version():
    with pytest.raises(Ambiguous, match=r'(?s)several versions.*as_of = "latest"'):
        observed(REVISED)
    assert observed(REVISED, as_of="latest")["cases"] == [5, 4, 2]
    assert observed(REVISED, as_of=2)["cases"] == [5, 1]
    assert observed(REVISED.rename(columns={"as_of": "issue"}), as_of=2, columns={"as_of": "issue"})["cases"] == [5, 1]
    assert observed(REVISED, sum_over="as_of", gaps="zero")["cases"] == [5, 5, 2]
    assert observed(REVISED, where={"as_of": 2})["cases"] == [5, 1]
    assert observed(REVISED.drop(index=1))["cases"] == [5, 4, 2]


def test_a_blank_withdraws_a_value():
    withdrawn = pd.concat([REVISED, pd.DataFrame({"as_of": [4], "day": [2], "cases": [None]})])
    np.testing.assert_equal(observed(withdrawn, as_of="latest")["cases"], [5, np.nan, 2])


def test_a_revision_replaces_only_its_own_stratum():
    table = pd.concat([REVISED.assign(age="old"), REVISED.drop(index=2).assign(age="young")])
    assert observed(table, ["old", "young"], as_of="latest") == {"cases[old]": [5, 4, 2], "cases[young]": [5, 1, 2]}
    assert observed(table, as_of="latest", sum_over="age")["cases"] == [10, 5, 4]


@pytest.mark.parametrize(
    ("table", "as_of", "message"),
    [
        (REVISED, 1, "first version of The data frame is of 2"),
        (REVISED, DAY, "must be a number"),
        (REVISED.drop(columns="as_of"), 2, "has no column 'as_of'"),
        (REVISED.assign(as_of=[2, None, 3, 3]), "latest", "row 2, column 'as_of': the value is missing"),
        (REVISED.assign(as_of=[2, 3, 3, 3]), "latest", "row 3, column 'day': 2 is repeated from row 2"),
    ],
)
def test_bad_versions_are_named(table, as_of, message):
    with pytest.raises(InputError, match=message):
        observed(table, as_of=as_of)
