"""Daily files from records of stays and tests."""

import datetime

import pandas as pd
import pytest
from hypothesis import given, strategies as st
from support import cli

import epifit as ef

STAYS = pd.DataFrame(
    [
        ("secret-1", "A", "2020-03-01", "2020-03-03"),
        ("secret-1", "B/2", "2020-03-07", "2020-03-08"),
        ("secret-2", "A", "2020-03-02", None),
        ("secret-3", "A", "2020-03-01", "2020-03-02"),
        ("secret-3", "A", "2020-03-04", "2020-03-06"),
    ],
    columns=["patient", "ward", "start", "end"],
)
TESTS = pd.DataFrame(
    [
        ("secret-1", "2020-03-05", "Positive"),
        ("secret-1", "2020-03-06", "neg"),
        ("secret-3", "2020-03-03", "neg"),
        ("secret-2", "2020-03-03", "invalid"),
    ],
    columns=["patient", "date", "result"],
)


def test_transfers_and_gaps(tmp_path):
    STAYS.to_csv("stays.csv", index=False)
    TESTS.to_excel("tests.xlsx", index=False)
    done = cli("prepare", "stays.csv", "tests.xlsx", "--out", "daily")
    hospital, a, b = (pd.read_csv(f"daily/{name}.csv") for name in ("hospital", "ward_A", "ward_B_2"))
    assert hospital.Date[0] == "2020-02-29" and hospital.Patients.tolist() == [0, 2, 2, 2, 3, 3, 2, 2, 1]
    assert (hospital.adm.sum(), hospital.dd.sum()) == (4, 3), "a transfer is no admission to the hospital"
    assert a.dd[5] == b.adm[5] == 1, "the gap from the 3rd to the 7th is split on the 5th"
    assert a.pos[5] == b.neg[6] == 1 and hospital.neg.sum() == 1
    assert "1 tests have no result" in done.stderr and "1 tests fall outside" in done.stderr
    assert not any(
        "secret" in text for text in [done.stderr, *(path.read_text() for path in (tmp_path / "daily").iterdir())]
    )
    assert ef.prepare(STAYS, TESTS, longest_gap=2).hospital.adm.sum() == 5
    assert ef.loglik("hospital_one_phase", "daily/hospital.csv", particles=16).loglik == pytest.approx(-4.615, abs=1e-3)


def test_mistakes_name_their_rows():
    for stays, tests, message in [
        (STAYS.replace("2020-03-07", "2020-03-02"), TESTS, "row 2: the stay overlaps the same patient's in row 1"),
        (STAYS.replace("2020-03-08", "2020-03-06"), TESTS, "row 2: the stay ends before it starts"),
        (STAYS, TESTS.replace("Positive", "maybe"), "row 1, column 'result': 'maybe' is not positive"),
    ]:
        with pytest.raises(ef.InputError, match=message):
            ef.prepare(stays, tests)


@given(
    st.lists(
        st.tuples(st.integers(0, 3), st.sampled_from("ABC"), st.integers(0, 5), st.integers(0, 9)),
        min_size=1,
        max_size=12,
    )
)
def test_wards_add_up_to_the_hospital(records):
    rows, free = [], dict.fromkeys(range(4), datetime.date(2020, 3, 1))
    for patient, ward, gap, length in records:
        start = free[patient] + datetime.timedelta(gap)
        free[patient] = start + datetime.timedelta(length)
        rows.append((patient, ward, start, free[patient]))
    found = ef.prepare(pd.DataFrame(rows, columns=STAYS.columns), TESTS)
    assert sum(ward.Patients for ward in found.wards.values()).equals(found.hospital.Patients)
    assert found.hospital.Patients.min() == found.hospital.Patients.iloc[-1] == 0
