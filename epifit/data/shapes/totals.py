"""Turns running totals into the count of each row's period."""

import numpy as np

from epifit.cautions import Caution
from epifit.data.section import DataSection
from epifit.data.tables import Table

_COMPARED_ROWS = 4


def differenced(table: Table, name: str) -> Table:
    """For a table in order of time. A blank row stays blank, and the next value then holds its share."""
    totals = table.numbers(name, required=False)
    valued = np.flatnonzero(~np.isnan(totals))
    totals[valued] = counts = np.diff(np.r_[0, given := totals[valued]])
    for k in np.flatnonzero(counts[1:] < 0)[:1] + 1:
        raise table.error(
            valued[k],
            f"a running total cannot fall, but {given[k]:g} follows {given[k - 1]:g} in row "
            f"{table.row_number(valued[k - 1])}. Correct the totals, or blank those that were later revised",
            name,
        )
    return table.with_column(name, totals.tolist())


def begins_earlier(table: Table, name: str) -> bool:
    """Whether the first row of a differenced column holds far more than one row's worth."""
    counts = table.numbers(name, required=False)
    following = counts[1:][~np.isnan(counts[1:])][:_COMPARED_ROWS]
    return bool(len(following) and counts[0] > 2 * following.max() + 5)


def never_falls_warnings(name: str, values: np.ndarray, data: DataSection, fewest_rises: int) -> list[Caution]:
    """For a column that is taken as each row's own count. A few rises in a row may be chance."""
    changes = np.diff(values[~np.isnan(values)])
    is_settled = (
        data.count or name in data.cumulative or ("cumulative" in data.model_fields_set and not data.cumulative)
    )
    if is_settled or (changes < 0).any() or np.count_nonzero(changes) < fewest_rises:
        return []
    text = (
        f"{name!r} never falls, like a running total, but is taken as the new cases of each row. If it is a running "
        f'total, transmission comes out too high: set data.cumulative = ["{name}"]. If not, set data.cumulative = [].'
    )
    return [Caution("column_never_falls", text)]
