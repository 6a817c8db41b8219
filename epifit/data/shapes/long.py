"""Tables with several rows for a time: strata to add up, measures to spread into columns, or cases to count."""

from collections.abc import Collection

import numpy as np

from epifit.cautions import Caution
from epifit.data.calendars.words import words_of
from epifit.data.filtering import note_near_misses
from epifit.data.labels import as_label, plain
from epifit.data.section import TimedTable
from epifit.data.shapes.strata import codes, not_the_sum
from epifit.data.tables import Table
from epifit.errors import InputError, suggest

_ID_WORDS = frozenset({"id", "case", "patient", "record"})
_COUNT_WORDS = frozenset({"count", "counts", "cases", "n", "freq", "frequency", "anzahl", "nombre", "casos", "aantal"})


def with_summed_columns(table: Table, section: TimedTable) -> Table:
    """A sum is missing if any of its parts is."""
    for name, parts in section.sum_columns.items():
        table = table.with_column(name, sum(table.numbers(part, required=False) for part in parts).tolist())  # type: ignore[union-attr]
    return table


def first_repeat(keys: np.ndarray) -> tuple[int, int] | None:
    """The first row whose key an earlier one has, and that one."""
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    later = np.flatnonzero(first[which] != np.arange(len(keys)))
    return (int(later[0]), int(first[which[later[0]]])) if len(later) else None


def is_all_ones(table: Table, name: str) -> bool:
    return set(map(as_label, set(table.raw(name)))) == {"1"}


def counted_once(table: Table, count: str) -> Table:
    """A line list with a column of ones."""
    if count in table and not is_all_ones(table, count):
        raise InputError(
            f"data.count would count the rows of {table.label}, but it has a column {table.header_of(count)!r} "
            "already. To add that up, use data.sum_over; to count the rows, map the model's column to a new name."
        )
    if any(_ID_WORDS.intersection(words_of(header)) for header in table.header):
        seen: dict[tuple[str, ...], int] = {}
        again = [number for number, row in table.rows if seen.setdefault(tuple(map(str, row)), number) != number]
        if again:
            table.note(
                Caution(
                    "rows_repeated",
                    f"{table.label}: {len(again)} rows repeat an earlier one in every cell, first row {again[0]}. "
                    "Each is counted as a case. If they are copies, delete them.",
                )
            )
    for header in table.other_headers(()):
        if _COUNT_WORDS.intersection(words_of(header)) and _holds_counts(table, header):
            text = (
                f"{table.label}: each row is counted as one case, although {header!r} may say how many it stands for. "
                "If it does, remove data.count, name that column in data.columns, and add it up with data.sum_over."
            )
            table.note(Caution("rows_counted_once", text))
    return table.with_column(count, [1] * len(table))


def _holds_counts(table: Table, header: str) -> bool:
    """Unlike a case's number, counts recur."""
    if table.header.count(header) > 1 or not table.holds_numbers(header):
        return False
    values = table.raw(header)
    return 1 < len(set(values)) <= max(0.9 * len(values), 5)


class Gathering:
    """Makes one row of all those that share a time. `time` numbers the times from 0, in order."""

    def __init__(self, table: Table, section: TimedTable, column: str, time: np.ndarray) -> None:
        self.table, self.section, self.column, self.time = table, section, column, time
        self.count: str | None = getattr(section, "count", None)
        self.omits_zeros: bool = getattr(section, "omits_zeros", False)
        self.first = np.unique(time, return_index=True)[1]
        self.stratum, self.strata = codes(table, section.sum_over)
        self.measure, self.measures = codes(table, [section.names_from] if section.names_from else [])

    def gathered(self, columns: Collection[str], levels: Collection[str]) -> Table:
        """With the `columns` that the table has. `levels` are not added up, but must agree."""
        table, section = self.table, self.section
        if not self.count:
            self._refuse_repeats()
        wanted = {plain(section.columns.get(name, name)): name for name in columns}
        values: dict[str, np.ndarray] = {}
        for number, label in enumerate(self.measures if section.names_from else ()):
            if plain(label) in wanted:
                rows, name = np.flatnonzero(self.measure == number), wanted[plain(label)]
                values[label] = self._column(self._values_column(), rows, name, is_added=name not in levels)
        if section.names_from:
            note_near_misses(table, section.names_from, values, set(self.measures) - values.keys())
        for name in columns:
            if name in table and plain(table.header_of(name)) not in map(plain, values):
                is_added = name not in levels and not (self.count and table.header_of(name) != self._counts_header())
                values[table.header_of(name)] = self._beside_measures(name, is_added)
        times = table.raw(self.column)
        cells = [[None if value != value else value for value in each.tolist()] for each in values.values()]
        rows_made = [
            (table.row_number(index), [times[index], *row]) for index, *row in zip(self.first, *cells, strict=True)
        ]
        # Without values, so that a message about a misspelt column can offer them.
        unread = [label for label in self.measures if label and label not in values]
        unread += [header for header in table.other_headers([self.column, *values]) if not section.names_from]
        is_complete = len(values) >= len(wanted)
        return table.rebuilt([table.header_of(self.column), *values, *([] if is_complete else unread)], rows_made)

    def _counts_header(self) -> str:
        return self.table.header_of(str(self.count))

    def _values_column(self) -> str:
        if (name := self.count or self.section.values_from or self.section.across) is None:
            offered = suggest("value", filter(None, self.table.header))
            raise InputError(f"{self.section.key('names_from')} needs {self.section.key('values_from')}. {offered}")
        return name

    def _refuse_repeats(self) -> None:
        keys = (self.time * len(self.strata) + self.stratum) * len(self.measures) + self.measure
        if repeat := first_repeat(keys):
            row, earlier = repeat
            labels = ", ".join(filter(None, [self.strata[self.stratum[row]], self.measures[self.measure[row]]]))
            raise self.table.error(
                row,
                f"{self.table.raw(self.column)[row]} with {labels!r} is repeated from row "
                f"{self.table.row_number(earlier)}. If another column tells them apart, name it in "
                f"{self.section.key('sum_over')} or {self.section.key('where')}",
                self.column,
            )

    def _beside_measures(self, name: str, is_added: bool) -> np.ndarray:
        """A column of its own in a long table says the same in each measure's row, and counts once."""
        rows = np.arange(len(self.table))
        if self.section.names_from and not (self.count and is_added):
            cell = self.time * len(self.strata) + self.stratum
            given = self.table.numbers(name, required=False)
            self._agreed(name, rows, given, cell)
            valued = np.argsort(np.isnan(given), kind="stable")
            rows = np.sort(valued[np.unique(cell[valued], return_index=True)[1]])
        return self._column(name, rows, name, is_added=is_added)

    def _column(self, name: str, rows: np.ndarray, known_as: str, *, is_added: bool) -> np.ndarray:
        """A range such as <5 is passed on as text where it stands alone; in a sum it is an error."""
        ranges, times = self.table.keep(rows).ranges(name), self.time[rows]
        if not ranges or (np.bincount(times)[times[list(ranges)]] > 1).any():
            return self._numbers(name, rows, known_as, is_added=is_added)
        column = self._numbers(name, rows, known_as, is_added=is_added, ranges=True).astype(object)
        column[times[list(ranges)]] = [each.text for each in ranges.values()]
        return column

    def _numbers(
        self, name: str, rows: np.ndarray, known_as: str, *, is_added: bool, ranges: bool = False
    ) -> np.ndarray:
        given = self.table.keep(rows).numbers(name, required=False, ranges=ranges)
        if not is_added:
            return self._agreed(name, rows, given, self.time[rows])[: len(self.first)]
        if not self.count:
            for column in self.section.sum_over:
                kept = not_the_sum(self.table.keep(rows), column, self.time[rows], given)
                rows, given = rows[kept], given[kept]
        present = np.bincount(self.time[rows], minlength=len(self.first))
        if self.omits_zeros and known_as in getattr(self.section, "cumulative", ()):
            return self._carried_forward(rows, given)
        if self.omits_zeros:
            return np.bincount(self.time[rows], given, len(self.first))
        self._require_strata(rows, present)
        return np.where(present > 0, np.bincount(self.time[rows], given, len(self.first)), np.nan)

    def _carried_forward(self, rows: np.ndarray, given: np.ndarray) -> np.ndarray:
        """The sum of running totals. A stratum without a row had no new case, so its total stands."""
        order = np.lexsort((self.time[rows], self.stratum[rows]))
        valued = order[~np.isnan(given[order])]
        is_first = np.diff(self.stratum[rows][valued], prepend=-1) > 0
        rises = np.where(is_first, given[valued], np.diff(given[valued], prepend=0))
        totals = np.bincount(self.time[rows][valued], rises, len(self.first)).cumsum()
        totals[self.time[rows][np.isnan(given)]] = np.nan
        return totals

    def _require_strata(self, rows: np.ndarray, present: np.ndarray) -> None:
        strata = np.unique(self.stratum[rows])
        for time in np.flatnonzero((present > 0) & (present < len(strata)))[:1]:
            own = rows[self.time[rows] == time]
            absent = self.strata[np.setdiff1d(strata, self.stratum[own])[0]]
            raise self.table.error(
                own[0],
                f"{self.table.raw(self.column)[own[0]]} has no row for {absent!r}, so its sum is not known. If rows "
                'of 0 were left out, set data.gaps = "zero"; if not, add the row with a blank value',
            )

    def _agreed(self, name: str, rows: np.ndarray, given: np.ndarray, group: np.ndarray) -> np.ndarray:
        found, valued = np.full(max(group.max() + 1, len(self.first)), np.nan), np.flatnonzero(~np.isnan(given))
        found[group[valued[::-1]]] = given[valued[::-1]]
        for index in valued[given[valued] != found[group[valued]]][:1]:
            cause = f"{given[index]:g} differs from the {found[group[index]]:g} in another row of the same time"
            raise self.table.error(rows[index], f"{cause}, and this column is not one to add up", name)
        return found
