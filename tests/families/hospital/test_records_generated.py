"""Random valid records against a plain count, day by day."""

import datetime
import math
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import assume, given, strategies as st

import epifit as ef
from epifit.families.hospital.model import one_phase

FIRST = datetime.datetime(2023, 12, 27)
MODEL = one_phase()


@st.composite
def records(draw):
    """Stays as (patient, ward, start, end) and tests as (patient, time, result), with clock times or without."""
    unit = draw(st.sampled_from([24, 5]))
    stays, tests = [], set()
    for patient in range(draw(st.integers(1, 5))):
        hour = 0
        for _ in range(draw(st.integers(1, 5))):
            start = hour + unit * draw(st.sampled_from([0, 0, 1, 2, 6, 13]))
            length = draw(st.sampled_from([0, 1, 2, 5, 9]))
            hour = start + unit * length
            stays.append((patient, draw(st.sampled_from("ABC")), start, hour))
            tests |= {(patient, start + unit * k) for k in draw(st.sets(st.integers(0, length), max_size=2))}
        if draw(st.booleans()):
            stays[-1] = (*stays[-1][:3], None)
    nights = [(start // 24, math.inf if end is None else end // 24) for _, _, start, end in stays]
    assume(any(first < hour // 24 <= last for _, hour in tests for first, last in nights))

    def moment(hour):
        return None if hour is None else FIRST + datetime.timedelta(hours=hour)

    return (
        draw(st.permutations([(patient, ward, moment(start), moment(end)) for patient, ward, start, end in stays])),
        [(patient, moment(hour), draw(st.sampled_from(["pos", "neg"]))) for patient, hour in sorted(tests)],
    )


def prepared(stays, tests, longest_gap):
    frames = pd.DataFrame(stays, columns=["patient", "ward", "start", "end"]), pd.DataFrame(tests)
    return ef.prepare(frames[0], frames[1].set_axis(["patient", "date", "result"], axis=1), longest_gap=longest_gap)


def there_that_night(stays, day, wards="ABC"):
    return {
        patient
        for patient, ward, start, end in stays
        if ward in wards and start.date() <= day and (end is None or day < end.date())
    }


@given(records())
def test_the_files_equal_a_plain_count(drawn):
    stays, tests = drawn
    found = prepared(stays, tests, longest_gap=0)
    days = list(found.hospital.Date)
    assert days[0] < min(start for _, _, start, _ in stays).date()
    assert days[-1] >= max(end or start for _, _, start, end in stays).date()
    assert set(found.wards) == {ward for ward in "ABC" if any(there_that_night(stays, day, ward) for day in days)}
    for wards, table in {"ABC": found.hospital, **found.wards}.items():
        nights = [there_that_night(stays, day, wards) for day in days]
        before = [set(), *nights[:-1]]
        assert table.Patients.tolist() == [len(night) for night in nights]
        assert table.adm.tolist() == [len(now - then) for now, then in zip(nights, before, strict=True)]
        assert table.dd.tolist() == [len(then - now) for now, then in zip(nights, before, strict=True)]


@given(records(), st.sampled_from([None, 0, 3]))
def test_nothing_is_lost_unsaid_and_the_model_fits_every_file(drawn, longest_gap):
    stays, tests = drawn
    found = prepared(stays, tests, longest_gap)
    hospital, wards, counts = found.hospital, found.wards.values(), found.counts
    plain = sum(len(there_that_night(stays, day)) for day in hospital.Date)
    assert hospital.Patients.sum() == plain + counts["nights_bridged"]
    assert sum(ward.Patients for ward in wards).equals(hospital.Patients)
    assert (hospital.pos + hospital.neg).sum() + counts["hospital_tests_unplaced"] == len(tests)
    assert sum((ward.pos + ward.neg).sum() for ward in wards) + counts["ward_tests_unplaced"] == len(tests)
    with tempfile.TemporaryDirectory() as folder:
        for file in found.write(Path(folder)):
            fit = ef.loglik(MODEL, file, {"t_init": 1, "v": 0.5}, particles=16, replicates=2, workers=0)
            assert np.isfinite(fit.loglik) and set(fit.warning_codes) <= {"data_say_nothing", "loglik_noisy"}
