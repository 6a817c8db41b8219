"""Turns a hospital's records of stays and tests into daily totals. No identifier leaves this package.

Messages name rows, never patients, since they end up in logs.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from epifit.data.tables import Table
from epifit.families.hospital.records.account import Account
from epifit.families.hospital.records.daily import daily_tables
from epifit.families.hospital.records.moves import follow_patient
from epifit.families.hospital.records.prepared import Prepared as Prepared
from epifit.families.hospital.records.settings import read_settings
from epifit.families.hospital.records.stays import STAY_COLUMNS, last_day, read_stays
from epifit.families.hospital.records.swabs import TEST_COLUMNS, read_swabs


def prepare_records(stays: Path | pd.DataFrame, tests: Path | pd.DataFrame, settings: Mapping[str, Any]) -> Prepared:
    """`settings` holds `longest_gap`, a table's keys for both tables, and the sections `stays` and `tests`."""
    given = read_settings(settings)
    stay_table = Table(stays, given.stays, STAY_COLUMNS, "The stays" if isinstance(stays, pd.DataFrame) else None)
    test_table = Table(tests, given.tests, TEST_COLUMNS, "The tests" if isinstance(tests, pd.DataFrame) else None)
    account = Account(stay_table, test_table)
    recorded = read_stays(stay_table, account)
    last = last_day(recorded.values())  # before stays are joined, which hides some dates
    by_patient = {
        patient: follow_patient(own, given.longest_gap, stay_table, account) for patient, own in recorded.items()
    }
    swabs = read_swabs(test_table, given.tests, by_patient, account)
    hospital, wards = daily_tables(by_patient.values(), swabs, last, account)
    warnings = [*stay_table.notes, *test_table.notes, *account.warnings()]
    return Prepared(hospital, wards, warnings, account.counts, account.lines())
