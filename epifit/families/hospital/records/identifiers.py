"""Matches patients' identifiers, which a spreadsheet may have changed in one table and not in the other."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from decimal import Decimal

from epifit.data.tables import Table
from epifit.errors import InputError
from epifit.families.hospital.records.account import Account

_WHOLE = re.compile(r"(\d+)[.,]0{1,2}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([,.'’]\d{3})+")
_SCIENTIFIC = re.compile(r"\d(?:[.,](\d+))?[eE]\+(\d\d)")
# A spreadsheet keeps 15 digits of a number.
_ROUNDED_FROM = 1e15
_EXPORT_AS_TEXT = "Export the identifiers as text, and do not save the file from a spreadsheet"


def read_identifiers(table: Table, names: list[str]) -> list[str]:
    """Undoes what loses nothing, such as 407.0 for 407, and refuses an identifier that has lost digits."""
    for index, cell in enumerate(table.raw("patient")):
        if isinstance(cell, float) and abs(cell) >= _ROUNDED_FROM:
            cause = f"the identifier is stored as a number of over 15 digits, so it has lost some. {_EXPORT_AS_TEXT}"
            raise table.error(index, cause, "patient")
    restored = {}
    for name in dict.fromkeys(names):
        text = name.removeprefix("'")
        if whole := _WHOLE.fullmatch(text):
            text = whole[1]
        elif scientific := _SCIENTIFIC.fullmatch(text):
            if len(scientific[1] or "") < int(scientific[2]):
                cause = f"the identifier is written like 1.23E+11, so it has lost digits. {_EXPORT_AS_TEXT}"
                raise table.error(names.index(name), cause, "patient")
            text = f"{Decimal(text.replace(',', '.')).normalize():f}"
        restored[name] = text
    return [restored[name] for name in names]


def _key(name: str) -> str:
    """Without what two systems may write differently: case, spaces, thousands marks and leading zeros."""
    text = "".join(unicodedata.normalize("NFKC", name).casefold().split())
    text = re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else text
    return text.lstrip("0") or "0" if text.isdecimal() else text


def _by_key(names: Iterable[str]) -> dict[str, list[str]]:
    alike: dict[str, list[str]] = {}
    for name in names:
        alike.setdefault(_key(name), []).append(name)
    return alike


def _is_padded(name: str) -> bool:
    return len(name) > 1 and name[0] == "0" and name.isdecimal()


def note_alike(first_rows: dict[str, int], account: Account) -> None:
    """Within the stays, 00407 and 407 may be two people, so they stay apart."""
    for alike in _by_key(first_rows).values():
        for name in alike[1:]:
            account.note("identifiers_alike", first_rows[name])


def match_patients(table: Table, names: list[str], patients: Collection[str], account: Account) -> list[str | None]:
    """For each test, the identifier in the stays, or None."""
    known, spellings = _by_key(patients), dict.fromkeys(names)
    keeps_zeros = any(map(_is_padded, spellings))
    matched: dict[str, str] = {}
    for key, alike in _by_key(spellings).items():
        candidates = known.get(key, [])
        for name in alike if candidates else ():
            may_have_lost_zeros = name.isdecimal() and not keeps_zeros and any(map(_is_padded, candidates))
            if name in candidates and not may_have_lost_zeros:
                matched[name] = name
                continue
            if len(candidates) > 1:
                cause = f"the identifier could be any of {len(candidates)} patients in {account.stays.label}"
            elif sum(map(_is_padded, alike)) > 1:
                cause = f"this identifier and another could both be one patient in {account.stays.label}"
            else:
                matched[name] = candidates[0]
                account.add("identifiers_matched")
                continue
            cause += f", since they differ only in case, spaces or leading zeros. {_EXPORT_AS_TEXT}"
            raise table.error(names.index(name), cause, "patient")
    if not matched:
        raise InputError(
            f"No identifier in {table.label}, column {table.header_of('patient')!r}, is in {account.stays.label}, "
            f"column {account.stays.header_of('patient')!r}. Those of the tests look like {_shape(spellings)} and "
            f"those of the stays like {_shape(patients)} (9 is a digit, A a letter). Name columns that hold the same "
            "identifier with tests.columns.patient and stays.columns.patient, or export them again as text."
        )
    return [matched.get(name) for name in names]


def _shape(names: Iterable[str]) -> str:
    shapes = Counter(re.sub(r"[^\W\d_]", "A", re.sub(r"\d", "9", name)) for name in names)
    return repr(shapes.most_common(1)[0][0][:40])
