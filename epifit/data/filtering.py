"""Chooses a table's rows by their labels, and warns where a wanted row may be missed."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

from epifit.cautions import Caution
from epifit.data.labels import as_label, label_key, near_misses
from epifit.errors import InputError, suggest

if TYPE_CHECKING:
    from epifit.data.tables import Table


def rows_where(table: Table, name: str, values: Collection[Any]) -> list[int]:
    key = f"{table.form.key('where')}.{name}"
    if name not in table:
        raise InputError(f"{key}: {table.label} has no such column. {suggest(name, filter(None, table.header))}")
    found = ["" if cell is None else cell for cell in table.raw(name)]
    keys = {cell: label_key(cell) for cell in dict.fromkeys(found)}
    for value in values:
        if label_key(value) not in keys.values():
            offered = suggest(as_label(value), map(as_label, list(keys)[:5000]))
            raise InputError(f"{key}: {table.label} has no row with {as_label(value)!r}. {offered}")
    wanted = set(map(label_key, values))
    note_near_misses(table, name, wanted, set(keys.values()) - wanted)
    kept = [index for index, cell in enumerate(found) if keys[cell] in wanted]
    # A pivot table writes a label only in the first row of its block.
    if "" not in wanted and kept and all(found[index + 1 : index + 2] == [""] for index in kept):
        text = (
            f"{table.label}: rows with a blank {table.header_of(name)!r} are left out, such as row "
            f"{table.row_number(kept[0] + 1)}. If they belong to the label above them, write it in each."
        )
        table.note(Caution("rows_left_out", text))
    return kept


def note_near_misses(table: Table, name: str, used: Collection[str], unused: Iterable[str]) -> None:
    for label, like in near_misses(unused, used):
        text = (
            f"{table.label}: the rows with {label!r} in {table.header_of(name)!r} are not read, though it is much like "
            f"{like!r}. If they mean the same, spell them alike."
        )
        table.note(Caution("labels_alike", text))
