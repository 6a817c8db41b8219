"""Follows one patient through their stays: which are transfers, and which are readmissions."""

from collections.abc import Iterable, Iterator

from epifit.data.tables import Table
from epifit.families.hospital.records.account import Account
from epifit.families.hospital.records.clocks import DAY
from epifit.families.hospital.records.stays import OPEN, Stay

# Two wards' clerks record one move a little apart, and sometimes on either side of midnight.
_CLERICAL_OVERLAP = 6 * 3600


def follow_patient(stays: list[Stay], longest_gap: float, table: Table, account: Account) -> list[Stay]:
    """The stays in order, with no night in two of them and no gap at a transfer."""
    stays.sort(key=lambda stay: (stay.start, stay.end, stay.arrived or 0, stay.left or 0))
    path = stays[:1]
    for after in stays[1:]:
        before = path[-1]
        if after.start < before.end and after.start == after.end:
            account.add("same_day_stays")  # such as the theatre, while the bed is kept
            continue
        if after.start < before.end:
            _trim(before, after, table, account)
        elif after.start > before.end and after.ward != before.ward and _gap(before, after) <= longest_gap:
            _bridge(before, after, account)
        if after.start == before.end and after.ward == before.ward:
            account.add("same_ward")
            before.end, before.left = after.end, after.left
        else:
            account.add("transfers" if after.start == before.end else "readmissions")
            path.append(after)
    return path


def _gap(before: Stay, after: Stay) -> float:
    if before.left is None or after.arrived is None:
        return after.start - before.end
    return (after.arrived - before.left) / DAY


def _bridge(before: Stay, after: Stay, account: Account) -> None:
    """The move is put in the middle of the gap."""
    account.add("nights_bridged", after.start - before.end)
    day = (before.end + after.start) // 2
    before.left = before.left if day == before.end else None
    before.end = after.start = day
    after.arrived = None


def _trim(before: Stay, after: Stay, table: Table, account: Account) -> None:
    if before.left is None or after.arrived is None or before.left - after.arrived > _CLERICAL_OVERLAP:
        remedy = ", which has no end. Give its end" if before.end == OPEN else ". Correct the dates of one"
        cause = f"the stay overlaps the same patient's in row {table.row_number(before.index)}{remedy}"
        raise table.error(after.index, f"{cause}, or remove a row")
    account.add("overlaps_trimmed")
    before.end, before.left = after.start, after.arrived


def unbroken(stays: Iterable[Stay]) -> Iterator[tuple[int, int]]:
    """The first and last day of each run of one patient's stays that follow at once."""
    run = None
    for stay in stays:
        if run and run[1] != stay.start:
            yield run
            run = None
        run = (run[0] if run else stay.start, stay.end)
    if run:
        yield run
