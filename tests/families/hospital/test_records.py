"""Daily files from records of stays and tests."""

import datetime
import json
import math
import re
import shlex
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from support import cli

import epifit as ef
from epifit.cli import records
from epifit.job.keys import parse_assignment

STAYS = "patient,ward,start,end\n"
TESTS = "patient,date,result\n"
TWO = "a,A,2024-01-02,2024-01-08\nb,A,2024-01-02,2024-01-09"
ONE = "a,2024-01-04,positive"


def prepare(stays=TWO, tests=ONE, **keys):
    """From rows of text, under the usual header unless they bring their own."""
    for name, header, rows in (("stays.csv", STAYS, stays), ("tests.csv", TESTS, tests)):
        Path(name).write_text(rows if re.search(",(start|result)", rows) else header + rows, encoding="utf-8")
    return ef.prepare("stays.csv", "tests.csv", **keys)


def refusal(*tables, **keys):
    with pytest.raises(ef.InputError) as raised:
        prepare(*tables, **keys)
    return str(raised.value)


def offered(message):
    """The setting that a message gives, as a shell would pass it."""
    (assignment,) = shlex.split(re.search(r"--set ('[^']*')", message)[1])
    return dict([parse_assignment(assignment, "--set")])


def by_day(table, column):
    """The values that are not 0, by the day of the month."""
    return {date.day: count for date, count in zip(table.Date, table[column], strict=True) if count}


def test_the_command_writes_files_and_says_what_it_did():
    Path("stays.csv").write_text(
        "MRN,Unit,start,end\nsecret-1,A,2020-03-01,2020-03-03\nsecret-1,B/2,2020-03-07,2020-03-08\n"
        "secret-2,A,2020-03-02,\nsecret-3,A,2020-03-01,2020-03-02\nsecret-3,A,2020-03-04,2020-03-06\n"
    )
    rows = [("secret-1", 5, "Positive"), ("secret-1", 6, "neg"), ("secret-3", 3, "neg"), ("secret-2", 3, "invalid")]
    tests = [(patient, f"2020-03-0{day}", result) for patient, day, result in rows]
    pd.DataFrame(tests, columns=["patient", "date", "result"]).to_excel("tests.xlsx", index=False)
    flags = "--out daily --longest-gap 4 --set columns.ward=Unit --set stays.columns.patient=MRN"
    done = cli("prepare", "stays.csv", "tests.xlsx", *flags.split())
    assert [Path(line).name for line in done.stdout.splitlines()] == ["hospital.csv", "ward_A.csv", "ward_B_2.csv"]
    hospital, a, b = map(pd.read_csv, done.stdout.splitlines())
    assert hospital.Date[0] == "2020-02-29" and hospital.Patients.tolist() == [0, 2, 2, 2, 3, 3, 2, 2, 1]
    assert (hospital.adm.sum(), hospital.dd.sum()) == (4, 3), "a transfer is no admission to the hospital"
    assert a.dd[5] == b.adm[5] == 1, "the gap from the 3rd to the 7th is split on the 5th"
    assert a.pos[5] == b.neg[6] == 1 and hospital.neg.sum() == 1
    for line in ("Joined: transfers between wards: 1", "Split: readmissions: 1", "Left out: tests without a result: 1"):
        assert line in done.stderr.splitlines()
    assert not any("secret" in text for text in [done.stderr, *(path.read_text() for path in Path("daily").iterdir())])


def test_json_has_the_counts(capsys):
    prepare()
    records.prepare(Path("stays.csv"), Path("tests.csv"), as_json=True)
    printed = json.loads(capsys.readouterr().out)
    assert len(printed["files"]) == 2 and printed["warnings"] == printed["warning_codes"] == []
    assert printed["counts"]["patient_days"] == 6 + 7 and "patient-days 13" in printed["account"][-1]


@pytest.mark.parametrize(
    ("end", "start", "ward", "longest_gap", "patient_days", "admissions"),
    [
        ("05", "18", "B", None, 3 + 2, 2),
        ("05", "18", "B", 13, 18, 1),
        ("05", "18", "B", 12, 3 + 2, 2),
        ("05", "07", "B", None, 3 + 13, 2),
        ("05", "06", "B", None, 18, 1),
        ("05", "06", "B", 0, 3 + 14, 2),
        ("05", "06", "A", None, 3 + 14, 2),
        ("05", "05", "A", None, 18, 1),
        ("05 23:50", "06 00:20", "B", None, 18, 1),
        ("05 08:00", "06 22:00", "B", None, 3 + 14, 2),
        ("06 00:10", "05 23:50", "B", None, 18, 1),
    ],
)
def test_a_gap_is_a_transfer_or_a_readmission(end, start, ward, longest_gap, patient_days, admissions):
    found = prepare(f"a,A,2024-01-02,2024-01-{end}\na,{ward},2024-01-{start},2024-01-20", longest_gap=longest_gap)
    assert (found.hospital.Patients.sum(), found.hospital.adm.sum()) == (patient_days, admissions)
    assert sum(table.Patients.sum() for table in found.wards.values()) == patient_days


def test_a_new_bed_or_a_trip_to_the_theatre_is_no_admission_to_the_ward():
    rows = [("A", 2, 4), ("A", 4, 6), ("Theatre", 6, 6), ("A", 6, 9), ("Theatre", 7, 7)]
    found = prepare("\n".join(f"a,{ward},2024-01-0{start},2024-01-0{end}" for ward, start, end in rows))
    assert list(found.wards) == ["A"] and found.counts["same_day_stays"] == 2
    assert (by_day(found.wards["A"], "adm"), by_day(found.wards["A"], "dd")) == ({2: 1}, {9: 1})


@pytest.mark.parametrize(
    ("time", "ward"), [("03 07:00", "A"), ("03 09:00", "A"), ("03 15:00", "B"), ("03 22:30", "C"), ("03", "A")]
)
def test_clock_times_place_a_test(time, ward):
    stays = ["B,2024-01-03 14:00,2024-01-03 20:00", "C,2024-01-03 20:00,2024-01-05 10:00"]
    stays += ["A,2024-01-03 08:00,2024-01-03 14:00"]
    others = [f"{name}{name},{name},2024-01-01 09:00,2024-01-09 09:00" for name in "ABC"]
    found = prepare("\n".join([*(f"a,{stay}" for stay in stays), *others]), f"a,2024-01-{time},pos")
    assert {name: by_day(table, "pos") for name, table in found.wards.items() if table.pos.any()} == {ward: {3: 1}}


def test_clock_times_in_columns_of_their_own():
    stays = "patient,ward,start,In,end\na,A,2024-01-02,9:00,2024-01-04\na,B,2024-01-04,2:30 PM,\nb,B,2024-01-01,,"
    tests = "patient,date,result,At\na,2024-01-04,neg,14h29\na,2024-01-04,pos,14:31:00"
    keys = {"stays.columns.start_time": "In", "tests.columns.time": "At"}
    wards = prepare(stays, tests, set=keys).wards
    assert by_day(wards["A"], "neg") == by_day(wards["B"], "pos") == {4: 1}
    assert "row 2, column 'At': '25h29' is not a clock time" in refusal(stays, tests.replace("14h", "25h"), set=keys)


def test_a_test_in_an_empty_ward_moves_to_the_next_day_and_the_model_takes_it():
    stays = "a,A,2024-01-02,2024-01-08\nb,A,2024-01-04,2024-01-05\nc,B,2024-01-04,2024-01-06\nd,B,2024-01-02,2024-01-02"
    found = prepare(stays, "a,2024-01-02,neg\nb,2024-01-04,neg\nc,2024-01-04,neg\nd,2024-01-02,neg")
    assert by_day(found.hospital, "neg") == {3: 2, 4: 2} and by_day(found.hospital, "adm") == {2: 1, 4: 2}
    assert by_day(found.wards["A"], "neg") == {3: 1, 4: 1} and by_day(found.wards["B"], "neg") == {5: 1}
    counts = [found.counts[kind] for kind in ("hospital_tests_moved", "ward_tests_moved", "ward_tests_unplaced")]
    assert counts == [2, 2, 1] and found.warning_codes == ["tests_left_out"]
    # With nobody infected before the last day, each test is negative with the specificity.
    for file, tests in zip(found.write("daily"), (4, 2, 1), strict=True):
        fit = ef.loglik("hospital_one_phase", file, parameters={"t_init": datetime.date(2024, 1, 8)}, particles=16)
        assert fit.loglik == pytest.approx(tests * math.log(0.99))


def test_a_ward_without_tests_has_a_file_that_says_nothing():
    found = prepare(f"{TWO}\nc,B,2024-01-03,2024-01-05")
    assert [file.name for file in found.write("daily")] == ["hospital.csv", "ward_A.csv", "ward_B.csv"]
    assert found.wards["B"].Patients.sum() == 2 and found.counts["wards_without_tests"] == 1
    fit = ef.loglik("hospital_one_phase", "daily/ward_B.csv", {"t_init": 2}, particles=16, workers=0)
    assert fit.loglik == 0 and fit.warning_codes == ["data_say_nothing"]


def test_wards_that_differ_in_case_or_spacing_are_one():
    names = ["ward 7", "Ward 7", "WARD  7", "Ward7", "Ward 7", "Ward 1 1", "Ward 11"]
    found = prepare("\n".join(f"{'abcdefg'[k]},{name},2024-01-02,2024-01-08" for k, name in enumerate(names)))
    assert {name: table.adm.sum() for name, table in found.wards.items()} == {"Ward 7": 5, "Ward 1 1": 1, "Ward 11": 1}
    assert found.counts["ward_spellings"] == 3


def with_identifiers(in_stays, in_tests):
    """The k-th patient is in ward k."""
    stays = "\n".join(f'"{name}",W{k},2024-01-02,2024-01-08' for k, name in enumerate(in_stays))
    return stays, "\n".join(f'"{name}",2024-01-0{3 + k},pos' for k, name in enumerate(in_tests))


@pytest.mark.parametrize(
    ("in_stays", "in_tests", "positives"),
    [
        (["00407", "00408"], ["407", "407.0", "408"], [2, 1]),
        (["407.0", "4070"], ["00407"], [1, 0]),
        (["ab12", "943 476 5919"], ["AB12", "9434765919"], [1, 1]),
        (["123456789012", "1234"], ["1.23456789012E+11", "1,234", "1.234"], [1, 2]),
        (["aB", "Ab"], ["Ab"], [0, 1]),
        (["00407", "407"], ["407", "407", "00407"], [1, 2]),
        (["12E4", "120000"], ["12E4"], [1, 0]),
    ],
)
def test_identifiers_are_matched(in_stays, in_tests, positives):
    found = prepare(*with_identifiers(in_stays, in_tests))
    assert [table.pos.sum() for table in found.wards.values()] == positives


@pytest.mark.parametrize(
    ("in_stays", "in_tests", "message"),
    [
        (["00407", "0407"], ["407"], "row 2, column 'patient': the identifier could be any of 2 patients"),
        (["00407", "407"], ["407"], "could be any of 2 patients"),
        (["aB", "Ab"], ["AB"], "could be any of 2 patients"),
        (["407"], ["0407", "00407"], "could both be one patient"),
        (["123456789012"], ["1.23E+11"], "tests.csv, row 2, column 'patient': the identifier is written like"),
        (["1.23E+11"], ["1.23E+11"], "stays.csv, row 2, column 'patient': the identifier is written like"),
        (["H-407"], ["407"], "Those of the tests look like '999' and those of the stays like 'A-999'"),
        (["407", "#N/A"], ["407"], "row 3, column 'patient': '#N/A' is no patient"),
    ],
)
def test_doubtful_identifiers_are_refused_and_not_shown(in_stays, in_tests, message):
    found = refusal(*with_identifiers(in_stays, in_tests))
    assert message in found and "407" not in found


def test_patients_with_like_identifiers_stay_apart_with_a_warning():
    found = prepare(*with_identifiers(["a", "0407", "407"], ["a"]))
    assert found.hospital.adm.sum() == 3 and found.warning_codes == ["identifiers_alike"]


def test_repeated_rows_count_once():
    tests = f"{ONE}\n{ONE}\nb,2024-01-04 08:00,pos\nb,2024-01-04 16:00,pos"
    found = prepare(f"{TWO}\n{TWO}", tests)
    assert (found.hospital.Patients.sum(), found.hospital.pos.sum()) == (13, 3)
    assert found.warning_codes == ["stays_duplicated", "tests_duplicated"]
    assert prepare(TWO, tests, set={"tests.duplicates": "keep"}).hospital.pos.sum() == 4
    assert prepare(TWO, f"{ONE}\na,2024-01-04,neg").warning_codes == ["tests_conflict"]


@pytest.mark.parametrize(
    "end",
    [
        "2099-12-31",
        "9999-12-31 23:59:59",
        "31/12/9999",
        "1900-01-01",
        "1899-12-30",
        "1970-01-01",
        "0000-00-00",
        "00/01/1900",
        "0",
        "2958465",
    ],
)
def test_a_placeholder_end_means_still_there(end):
    found = prepare(f"a,A,2024-01-02,{end}\nb,A,2024-01-02,2024-01-09")
    assert found.hospital.Patients.tolist() == [0, *[2] * 7, 1] and found.warning_codes == ["placeholder_dates"]


def test_true_dates_are_no_placeholders():
    found = prepare("a,A,2099-12-20,2099-12-31\nb,A,2099-12-30,2100-01-01", "a,2099-12-31,pos")
    assert found.hospital.Patients.sum() == 11 + 2 and not found.warnings
    assert prepare("a,A,2024-01-02,2042-01-08").warning_codes == ["stays_long"]


def test_tests_that_cannot_count_are_left_out_by_cause():
    rows = ["b,2024-01-05,", "b,1900-01-01,pos", "b,,pos", ",2024-01-05,pos", "z,2024-01-05,pos", "b,2024-01-10,pos"]
    found = prepare(TWO, "\n".join([ONE, *rows]))
    kinds = "without_result", "without_date", "without_patient", "outside_stays"
    assert [found.counts[f"tests_{kind}"] for kind in kinds] == [1, 2, 2, 1] and found.hospital.pos.sum() == 1
    assert "2 rows (first row 6) left out whose identifier has no stay" in found.warnings[2]


@pytest.mark.parametrize(
    ("stays", "tests", "message"),
    [
        (f"{TWO}\na,B,2024-01-07,2024-01-09", ONE, "row 4: the stay overlaps the same patient's in row 2"),
        (f"{TWO}\na,A,2024-01-02,", ONE, "row 4: the stay overlaps the same patient's in row 2"),
        ("a,A,2024-01-02,\na,A,2024-02-02,2024-02-09", ONE, "in row 2, which has no end"),
        ("a,A,2024-01-02,2024-01-01", ONE, "row 2: the stay ends before it starts"),
        (f"{TWO}\nc,A,1900-01-01,2024-01-04", ONE, "row 4, column 'start': the start is a placeholder"),
        (f"{TWO}\nc,A,2024-01-02,#N/A", ONE, "row 4, column 'end': '#N/A' is no date"),
        (f"{TWO}\nc,A,2024-01-02,#REF!", ONE, "row 4, column 'end': '#REF!' is no date"),
        (f"{TWO}\nc,#NV,2024-01-02,", ONE, "row 4, column 'ward': '#NV' is no ward"),
        ("a,A,2024-01-04,2024-01-04", ONE, "every stay ends on the day it starts"),
        (f"{TWO}\nc,A,2024-02-02,2024-02-02", "c,2024-02-02,pos", "nobody was on the day of any test or the next"),
        (TWO, "a,2024-04-01,pos", "tests run from 2024-04-01 to 2024-04-01 and the stays from 2024-01-02"),
        ("a,A,24-01-12,24-01-18\nb,A,24-01-13,24-01-19", "a,24-01-14,pos", "could be year or day first"),
        ("MRN,ward,start,end\na,A,2024-01-02,", ONE, "stays.columns.patient"),
    ],
)
def test_mistakes_are_named(stays, tests, message):
    assert message in refusal(stays, tests)


def test_a_formula_without_a_value_is_not_still_there():
    book = openpyxl.Workbook()
    for row in (STAYS.strip().split(","), ["a", "A", datetime.date(2024, 1, 2), "=C2+6"]):
        book.active.append(row)
    book.save("stays.xlsx")
    Path("tests.csv").write_text(TESTS + ONE)
    with pytest.raises(ef.InputError, match="row 2, column 'end'"):
        ef.prepare("stays.xlsx", "tests.csv")


def test_a_section_overrides_the_shared_keys():
    keys = {"stays.columns.patient": "MRN", "tests.date_format": "month-first"}
    stays, tests = "MRN,Unit,start,end\na,A,02/01/2024,08/01/2024", "Id,date,result\na,01/04/2024,pos"
    found = prepare(stays, tests, columns={"patient": "Id", "ward": "Unit"}, date_format="day-first", set=keys)
    assert by_day(found.hospital, "pos") == {4: 1} and found.hospital.Patients.sum() == 6
    assert "stays: unknown key 'colums'" in refusal(set={"stays.colums.ward": "Unit"})


def with_results(*words):
    return "\n".join(f"a,2024-01-04 10:{minute:02},{word}" for minute, word in enumerate(words))


@pytest.mark.parametrize(
    ("words", "positives", "negatives"),
    [
        (["POSITIF", "Négatif", "NON DETECTE", "non détecté", "Détecté", "Equivocal", ""], 2, 3),
        (["nachgewiesen", "nicht nachgewiesen", "Not-Detected", "no detectado", "niet aangetoond", "ungültig"], 1, 4),
        (["+", "-", "+/-", "NA", "neg"], 1, 2),
        (["1.0", "0.0", "0", "TRUE"], 2, 2),
    ],
)
def test_results_in_many_languages(words, positives, negatives):
    found = prepare(TWO, with_results(*words))
    assert (found.hospital.pos.sum(), found.hospital.neg.sum()) == (positives, negatives)
    assert found.counts["tests_without_result"] == len(words) - positives - negatives


@pytest.mark.parametrize("word", ["positive control", "detected?", "ND", "-", "2", "pas d'ARN"])
def test_an_unknown_result_gets_its_setting(word):
    tests = with_results("negative", word)
    message = refusal(TWO, tests)
    assert "row 3, column 'result'" in message
    assert prepare(TWO, tests, set=offered(message.replace("MEANING", "positive"))).hospital.pos.sum() == 1


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [("Pathogen", "X", "Y"), ("Libellé (lab.)", "SARS-CoV-2 PCR", "Grippe A"), ("Test name", "T1", "T2")],
)
def test_several_pathogens_are_refused_with_the_filter(header, first, second):
    rows = [f"{name},2024-01-04,{result}" for name in "ab" for result in (f"neg,{first}", f"pos,{second}")]
    tests = "\n".join([f"patient,date,result,{header}", *rows])
    found = prepare(TWO, tests, set=offered(refusal(TWO, tests)))
    assert (found.hospital.pos.sum(), found.hospital.neg.sum()) == (0, 2)


def test_other_columns_are_no_pathogens():
    rows = f"{ONE},COVID symptoms,3.5,AB\nb,2024-01-04,pos,Screening,6.1,CD"
    assert prepare(TWO, f"patient,date,result,Test reason,Virus load,Analyst\n{rows}").hospital.pos.sum() == 2


def test_two_assays_for_one_pathogen_count_together():
    tests = f"patient,date,result,Test,Site\n{ONE},SARS-CoV-2 PCR,nose\nb,2024-01-04,pos,COVID-19 antigen,throat"
    assert prepare(TWO, tests).hospital.pos.sum() == 2


def test_a_night_in_a_ward_that_is_filtered_out_is_not_bridged():
    stays = "a,A,2024-01-01,2024-01-03\na,B,2024-01-03,2024-01-04\na,C,2024-01-04,2024-01-07"
    found = prepare(stays, "a,2024-01-02,neg", set={"stays.where.ward": ["A", "C"]})
    assert [table.Patients.sum() for table in found.wards.values()] == [2, 3]


def test_a_column_of_clock_times_needs_no_setting():
    stays = "a,A,2024-01-01 10:00,2024-01-03 08:00\na,B,2024-01-03 08:00,2024-01-06 10:00"
    found = prepare(stays, "patient,date,time,result\na,2024-01-03,15:00,pos")
    assert [table.pos.sum() for table in found.wards.values()] == [0, 1]
