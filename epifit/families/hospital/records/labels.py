"""Reads the columns of patients and wards, where a spreadsheet's error must not pass for a name."""

import re
import unicodedata
from collections import Counter
from typing import Any

from epifit.data.tables import Table
from epifit.families.hospital.records.account import Account

# Excel translates its errors, but keeps their shape. "#407" and "#B" are names.
_ERROR = re.compile(r"#(N/?[ADBV]|N\.A\.|I/T|SAKNAS!|PUUTTUU!|Н/Д|[^\W\d]\D*[!?]|DIV/0!|#+)|Err:\d{3}", re.I)
_NO_NAME = frozenset({"null", "nan", "<na>", "\\n"})


def is_error(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell))


def read_names(table: Table, column: str) -> list[str]:
    names = table.text(column)
    for name in dict.fromkeys(names):
        if is_error(name) or name.lower() in _NO_NAME:
            raise table.error(names.index(name), f"{name!r} is no {column}. Fill in the cell", column)
    return names


def read_wards(table: Table, account: Account) -> list[str]:
    """Names that differ only in case or spacing become the commonest of them."""
    names = read_names(table, "ward")
    chosen: dict[str, str] = {}
    commonest_first = (name for name, _ in Counter(names).most_common())
    spelling = {name: chosen.setdefault(_ward_key(name), " ".join(name.split())) for name in commonest_first}
    account.add("ward_spellings", len(spelling) - len(chosen))
    return [spelling[name] for name in names]


def _ward_key(name: str) -> str:
    """A space between digits stays: floor 1, ward 1 is not ward 11."""
    spaced = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return re.sub(r"(?<!\d) | (?!\d)", "", spaced)
