"""The groups into which a long table's labels put its rows, and those that are totals of the others."""

from collections.abc import Sequence

import numpy as np

from epifit.cautions import Caution
from epifit.data.furniture import is_total
from epifit.data.labels import label_key
from epifit.data.section import TimedTable
from epifit.data.tables import Table

# A published total also holds the cases whose age or region is unknown.
_UNASSIGNED = 0.15


def codes(table: Table, columns: Sequence[str]) -> tuple[np.ndarray, list[str]]:
    """Each row's group by its labels in these columns, and each group's name as it is first spelt."""
    labels = [["" if cell is None else cell for cell in table.raw(name)] for name in columns]
    spelt = list(zip(*labels, strict=True)) if labels else [()] * len(table)
    keys = {each: tuple(map(label_key, each)) for each in dict.fromkeys(spelt)}
    first = {key: each for each, key in reversed(keys.items())}
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys.values()))}
    names = [", ".join(f"{cell:g}" if isinstance(cell, float) else str(cell) for cell in first[key]) for key in numbers]
    return np.array([numbers[keys[each]] for each in spelt], int), names


def without_total_strata(table: Table, section: TimedTable) -> np.ndarray:
    """Marks the rows that no word such as Total or All shows to be a sum of others."""
    keep = np.ones(len(table), bool)
    for name in section.sum_over:
        labels = table.raw(name)
        distinct = set(labels)
        if (totals := {label for label in distinct if is_total(label)}) and totals != distinct:
            keep &= [label not in totals for label in labels]
            table.note(_total_left_out(table, name, sorted(totals)[0]))
    return keep


def _total_left_out(table: Table, column: str, label: str) -> Caution:
    return Caution(
        "rows_left_out",
        f"{table.label}: {label!r} in {table.header_of(column)!r} is taken as the total of the others, and is left out "
        f"of their sum. To use it alone, or to list what is to be summed, set {table.form.key('where')}.",
    )


def not_the_sum(table: Table, column: str, time: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Marks the rows to keep: not those of a label, such as a country among its regions, that sums the others."""
    (stratum, labels), known = codes(table, [column]), np.nan_to_num(given)
    totals, everything = np.bincount(stratum, known), np.ones(len(known), bool)
    if np.count_nonzero(totals) < 3:
        return everything
    is_own, label = stratum == totals.argmax(), labels[totals.argmax()]
    own, others = (np.bincount(time, known * each) for each in (is_own, ~is_own))
    if np.count_nonzero(own) < 4:
        return everything
    if np.array_equal(own, others):
        table.note(_total_left_out(table, column, label))
        return np.asarray(~is_own)
    if abs(own.sum() / others.sum() - 1) <= _UNASSIGNED and np.mean(own >= 0.98 * others) >= 0.9:
        text = (
            f"{table.label}: {label!r} in {table.header_of(column)!r} is always close to the sum of the others, and is "
            f"added to them. If it is their total, that doubles the counts: set {table.form.key('where')}."
        )
        table.note(Caution("total_among_strata", text))
    return everything
