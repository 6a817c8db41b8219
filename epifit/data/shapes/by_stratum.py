"""Spreads a long table, with a row for each time and stratum, into a column for each stratum of the model."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epifit.cautions import Caution
from epifit.data.furniture import is_total
from epifit.data.labels import as_label
from epifit.data.section import DataSection, TimedTable
from epifit.data.shapes.long import Gathering
from epifit.data.shapes.questions import about_repeats
from epifit.data.shapes.stratified_columns import Strata, families, label_column, matching_key
from epifit.data.tables import Table
from epifit.errors import InputError
from epifit.language.dimensions import Key, Stratum, difference, listing

Cells = dict[int, tuple[int, Any]]
"""By the number of a time, a row's number in the file and its cell."""


@dataclass(frozen=True)
class Long:
    """How a long table holds a model's columns, so that simulated ones can be put back.

    `labels` has the headers of the columns of labels for each bare name. `added` are summed over strata they lack.
    """

    strata: Strata = field(default_factory=dict)
    labels: Mapping[str, Key] = field(default_factory=dict)
    added: Collection[str] = ()


class Spreading:
    """`time` numbers the rows' times from 0, in order. `timing` holds the column of times, and any that complete it."""

    def __init__(self, table: Table, section: TimedTable, timing: Sequence[str], times: np.ndarray) -> None:
        self.table, self.section, self.timing, self.times = table, section, timing, times
        _, self.first, self.time = np.unique(times, return_index=True, return_inverse=True)
        self.count: str | None = getattr(section, "count", None)

    def spread(
        self,
        strata: Strata,
        long: Sequence[str],
        columns: Sequence[str],
        levels: Collection[str],
        zeros: Collection[str],
    ) -> tuple[Table, Long]:
        """`long` are the bare names to spread. `levels` are never added up. `zeros` may be 0 for want of a row."""
        table, section = self.table, self.section
        wanted = {bare: own for bare, own in families(strata, columns).items() if bare in long}
        plain = [name for name in columns if name not in strata or strata[name].of not in long]
        taken = [*self.timing, *long, *plain, *filter(None, [section.values_from])]
        headers = {
            bare: tuple(label_column(table, own, axis, taken) for axis in range(len(own[0].labels)))
            for bare, own in wanted.items()
        }
        summed = {*map(table.header_of, section.sum_over)}
        apart = [] if self.count else [h for h in dict.fromkeys(itertools.chain(*headers.values())) if h not in summed]
        levels = {*levels, *(strata[name].of for name in levels if name in strata)}
        found: dict[str, Cells] = {}
        for name in plain:
            if (cells := self._by_labels(name, (), apart, levels, False).get(())) is not None:
                found[table.form.columns.get(name, name) if name not in table else table.header_of(name)] = cells
        for bare, own in wanted.items():
            is_running = own[0].name in getattr(section, "cumulative", ())
            given = self._by_labels(bare, headers[bare], apart, levels, is_running)
            known = [
                {matching_key(each.labels[headers[other].index(header)]) for other in wanted
                 if header in headers[other] for each in wanted[other]}
                for header in headers[bare]
            ]  # fmt: skip
            own_cells = self._matched(own, headers[bare], given, known)
            found |= self._completed(own_cells, is_running) if own[0].name in zeros else own_cells
        own_strata = {each.name: each for own in wanted.values() for each in own}
        return self._table(found, plain), Long(own_strata, headers, [name for name in columns if name not in levels])

    def _by_labels(
        self, name: str, headers: Key, apart: Sequence[str], levels: Collection[str], is_running: bool
    ) -> dict[Key, Cells]:
        """A column's cells by their labels in `headers`. Rows that differ only in the labels of `apart` must agree."""
        splitting = list(dict.fromkeys([*headers, *apart]))
        parts: dict[Key, list[int]] = {}
        for index, key in enumerate(
            zip(*map(self._keys, splitting), strict=True) if splitting else [()] * len(self.table)
        ):
            parts.setdefault(key, []).append(index)
        found: dict[Key, Cells] = {}
        for key, rows in parts.items():
            part, times = self._one_row_a_time(np.array(rows), name, levels, is_running)
            if name not in part:
                continue
            cells, column = found.setdefault(key[: len(headers)], {}), part.header.index(part.header_of(name))
            for time, (number, row), has_value in zip(times.tolist(), part.rows, part.has_values(name), strict=True):
                cell, (other_number, other) = row[column] if has_value else None, cells.get(time, (0, None))
                if other is None:
                    cells[time] = number, cell
                elif cell is not None and not self._are_same(cell, other):
                    between = listing(splitting[len(headers) :])
                    raise InputError(
                        f"{part.label}, row {number}, column {part.header_of(name)!r}: {as_label(cell)} differs from "
                        f"the {as_label(other)} of the same time in row {other_number}, but the model's {name!r} is "
                        f"not by {between}. Stratify it or, to add up its rows, set {self.section.key('sum_over')}."
                    )
        return found

    def _keys(self, header: str) -> list[str]:
        cells = self.table.raw(header)
        keys = {cell: "" if cell is None else matching_key(cell) for cell in set(cells)}
        return [keys[cell] for cell in cells]

    def _are_same(self, cell: Any, other: Any) -> bool:
        try:
            return bool(cell == other or self.table.number(cell) == self.table.number(other))
        except ValueError:
            return False

    def _one_row_a_time(
        self, rows: np.ndarray, name: str, levels: Collection[str], is_running: bool
    ) -> tuple[Table, np.ndarray]:
        part, section = self.table.keep(rows), self.section
        if section.sum_over or section.names_from or self.count:
            times, which = np.unique(self.time[rows], return_inverse=True)
            section = section.model_copy(update={"cumulative": (name,)}) if is_running else section
            return Gathering(part, section, self.timing[0], which).gathered([name], levels), times
        if question := about_repeats(part, section, self.times[rows], self.timing, [name] * (name in part)):
            raise question
        return part, self.time[rows]

    def _matched(
        self, own: Sequence[Stratum], headers: Key, given: Mapping[Key, Cells], known: Sequence[set[str]]
    ) -> dict[str, Cells]:
        """`known` has, for each of the headers, the labels that any column of the model has."""
        table, keys = self.table, {each.name: tuple(map(matching_key, each.labels)) for each in own}
        valued = [key for key, cells in given.items() if any(cell is not None for _, cell in cells.values())]
        for axis, header in enumerate(headers):
            spelt = dict(zip(self._keys(header), map(as_label, table.raw(header)), strict=True))
            for key in (key for key in valued if not key[axis]):
                number = min(number for number, cell in given[key].values() if cell is not None)
                raise InputError(
                    f"{table.label}, row {number}: {header!r} is blank, so its {own[0].of!r} belongs to no stratum. "
                    f"Fill it in, or choose the rows to fit with {self.section.key('where')}."
                )
            extra = {spelt[key[axis]] for key in valued if key[axis] not in known[axis]}
            if totals := set(filter(is_total, extra)):
                text = f"{table.label}: {own[0].of!r} of {listing(totals)} in {header!r} is taken as a total"
                table.note(
                    Caution("rows_left_out", f"{text}, and left out. Choose rows with {self.section.key('where')}.")
                )
            present = {key[axis] for key in given}
            absent = {each.labels[axis] for each in own if matching_key(each.labels[axis]) not in present}
            is_chosen = any(table.header_of(name) == header for name in self.section.where)
            if extra - totals or (absent and (is_chosen or not getattr(self.section, "omits_zeros", False))):
                both = [each.labels[axis] for each in own if each.labels[axis] not in absent]
                cause = difference("the table has", [*both, *extra - totals], "the model has", [*both, *absent])
                raise InputError(
                    f"{table.label}, column {header!r}: the labels of {own[0].of!r} differ from the model's: {cause} "
                    f"Spell them alike, leave rows out with {self.section.key('where')}, or observe fewer strata."
                )
            if absent:
                text = (
                    f"{table.label} has no row with {listing(absent)} in {header!r}, so {own[0].of!r} is 0 throughout."
                )
                table.note(Caution("strata_unmatched", f"{text} If that stratum was not observed, do not observe it."))
        return {name: given.get(key, {}) for name, key in keys.items()}

    def _completed(self, columns: Mapping[str, Cells], is_running: bool) -> dict[str, Cells]:
        """Where one stratum has no row at a time at which another has a value, data.gaps says what that means."""
        section, table = self.section, self.table
        assert isinstance(section, DataSection)
        valued = {time for cells in columns.values() for time, (_, cell) in cells.items() if cell is not None}
        for name, cells in columns.items():
            if section.omits_zeros:
                last = 0
                for time, index in enumerate(self.first):
                    cell = cells.setdefault(time, (table.row_number(index), last))[1]
                    last = cell if is_running and cell is not None else last
            elif section.gaps == "error" and (absent := valued - cells.keys()):
                index = self.first[min(absent)]
                raise InputError(
                    f"{table.label} has no row for {name!r} where {table.header_of(self.timing[0])!r} is "
                    f"{as_label(table.raw(self.timing[0])[index])}, although other strata have one. If rows of 0 were "
                    'left out, set data.gaps = "zero"; if they were not observed, "missing".'
                )
        return dict(columns)

    def _table(self, found: Mapping[str, Cells], plain: Sequence[str]) -> Table:
        table, blank = self.table, (0, None)
        times, numbers = table.raw(self.timing[0]), [table.row_number(index) for index in self.first]
        rows = [
            (numbers[time], [times[index], *(cells.get(time, blank)[1] for cells in found.values())])
            for time, index in enumerate(self.first)
        ]
        wide = table.rebuilt([table.header_of(self.timing[0]), *found], rows)
        if any(name not in wide for name in plain):  # without values, so that a message about a misspelling offers them
            wide = wide.rebuilt([*wide.header, *table.other_headers([*wide.header, *plain])], rows)
        wide.origins = {(numbers[time], header): at[0] for header, cells in found.items() for time, at in cells.items()}
        return wide
