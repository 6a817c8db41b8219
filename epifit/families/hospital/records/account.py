"""Counts what `prepare` does to the records, and says it."""

from epifit.cautions import Caution
from epifit.data.tables import Table

_LINES = {
    "Read": {"stays": "rows of stays", "patients": "patients", "tests": "rows of tests"},
    "Joined": {
        "ward_spellings": "other spellings of a ward's name",
        "identifiers_matched": "identifiers spelled differently in the two tables",
        "same_ward": "stays that go on in the same ward",
        "transfers": "transfers between wards",
        "nights_bridged": "nights between two wards, counted as in hospital (--longest-gap 0 counts none)",
    },
    "Split": {"readmissions": "readmissions", "identifiers_alike": "identifiers that resemble another patient's"},
    "Changed": {
        "placeholder_ends": "placeholder ends, read as still there",
        "overlaps_trimmed": "stays cut short where the next had begun",
    },
    "Moved": {
        "hospital_tests_moved": "tests to the next day in the hospital's file, as their day began with no patient",
        "ward_tests_moved": "tests to the next day in a ward's file, as their day began with no patient",
    },
    "Left out": {
        "duplicate_stays": "repeated rows of stays",
        "same_day_stays": "stays in a ward that cover no night",
        "same_day_visits": "visits to the hospital that cover no night",
        "wards_without_nights": "wards where nobody spent a night",
        "duplicate_tests": "repeated tests",
        "tests_without_result": "tests without a result",
        "tests_without_date": "tests without a date",
        "tests_without_patient": "tests of patients who have no stay",
        "tests_outside_stays": "tests outside their patient's stays",
        "hospital_tests_unplaced": "tests from the hospital's file, for want of patients",
        "ward_tests_unplaced": "tests from wards' files, for want of patients",
    },
    "Kept": {
        "open_stays": "stays that have not ended",
        "wards_without_tests": "wards without a test, whose files hold only their census",
        "long_stays": "stays of over a year",
        "conflicting_tests": "pairs of a positive and a negative at one time",
    },
    "Result": {
        "wards": "wards",
        "days": "days",
        "admissions": "admissions",
        "patient_days": "patient-days",
        "positives": "positive tests",
        "negatives": "negative tests",
    },
}
_NOBODY = (
    "as nobody was there at the start of that day or the next. If those patients stayed a night, correct the stays"
)
_TESTS_LEFT_OUT = {
    "tests_without_result": "for want of a result. If there is one, fill it in, or map its word in tests.results",
    "tests_without_date": "whose date is blank or a placeholder. If they should count, fill it in",
    "tests_without_patient": "whose identifier has no stay. If they should count, correct it or add the stays",
    "tests_outside_stays": "with a date outside the patient's stays. If they should count, correct the dates or add "
    "the missing stays",
    "hospital_tests_unplaced": f"from the hospital's file, {_NOBODY}",
    "ward_tests_unplaced": f"from their ward's file, {_NOBODY}",
}


class Account:
    def __init__(self, stays: Table, tests: Table) -> None:
        self.stays, self.tests = stays, tests
        self.counts = {kind: 0 for kinds in _LINES.values() for kind in kinds}
        self._first: dict[str, int] = {}

    def add(self, kind: str, count: int = 1) -> None:
        self.counts[kind] += int(count)

    def note(self, kind: str, index: int) -> None:
        """Counts one row of a table."""
        self.counts[kind] += 1
        self._first[kind] = min(index, self._first.get(kind, index))

    def lines(self) -> list[str]:
        """The totals read and written take a line each, and so does each thing that was done."""
        lines = []
        for verb, kinds in _LINES.items():
            if verb in ("Read", "Result"):
                lines.append(f"{verb}: " + "; ".join(f"{words} {self.counts[kind]:,}" for kind, words in kinds.items()))
            else:
                lines += [f"{verb}: {kinds[kind]}: {self.counts[kind]:,}" for kind in kinds if self.counts[kind]]
        return lines

    def warnings(self) -> list[Caution]:
        """Of the counts, those that may show a mistake in the records."""
        stays, tests = self.stays, self.tests
        return [
            *(
                Caution("stays_duplicated", f"{rows} repeating an earlier stay, counted once. Check the export.")
                for rows in self._rows(stays, "duplicate_stays")
            ),
            *(
                Caution(
                    "placeholder_dates",
                    f"{rows} whose end is a placeholder date, read as still there. If they left, give the true dates.",
                )
                for rows in self._rows(stays, "placeholder_ends")
            ),
            *(
                Caution(
                    "stays_long",
                    f"{rows} with a stay of over a year, which is counted. Check for a mistyped year, a placeholder "
                    "or a missing end, and for a mistyped year in that patient's tests.",
                )
                for rows in self._rows(stays, "long_stays")
            ),
            *(
                Caution(
                    "identifiers_alike",
                    f"{rows} whose identifier differs from an earlier one only in case, spaces or leading zeros. "
                    "They are taken as different patients. If they are one, spell them alike.",
                )
                for rows in self._rows(stays, "identifiers_alike")
            ),
            *(
                Caution(
                    "tests_duplicated",
                    f"{rows} repeating an earlier test's patient, time and result, counted once. "
                    "If each is a test of its own, give --set tests.duplicates=keep.",
                )
                for rows in self._rows(tests, "duplicate_tests")
            ),
            *(
                Caution(
                    "tests_conflict",
                    f"{rows} with the opposite result to another test of that patient at that time; both count. "
                    "If they are for different pathogens, choose one with tests.where.",
                )
                for rows in self._rows(tests, "conflicting_tests")
            ),
            *(
                Caution("tests_left_out", f"{rows} left out {why}.")
                for kind, why in _TESTS_LEFT_OUT.items()
                for rows in self._rows(tests, kind)
            ),
        ]

    def _rows(self, table: Table, kind: str) -> list[str]:
        """The opening of a warning, if there is one to give."""
        if not (count := self.counts[kind]):
            return []
        first = table.row_number(self._first[kind])
        return [f"{table.label}: " + (f"{count:,} rows (first row {first})" if count > 1 else f"1 row (row {first})")]
