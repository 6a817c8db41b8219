"""What calamine does not tell about a sheet: it reads error cells and formulas without a result as blanks or zeros."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from epifit.data.cells import Doubtful

Place = tuple[int, int]
"""A row and a column, from 0."""

ERROR_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
"""As the binary formats store them."""

# LibreOffice keeps a stored 0 when it opens a file, so opening and saving is not enough.
RECALCULATE = "Open the file in a spreadsheet program, recalculate it (Ctrl+Shift+F9 in LibreOffice) and save it"


def address(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        column, letter = divmod(column, 26)
        letters, column = chr(ord("A") + letter) + letters, column - 1
    return f"{letters}{row + 1}"


def is_bare_number(markup: bytes) -> bool:
    """Whether it reads as a number once its tags are gone."""
    return bool(re.fullmatch(rb"\s*[+-]?\d[\d\s.,]*", re.sub(rb"<[^<>]*>", b"", markup)))


class Span(NamedTuple):
    """A range of cells, with both ends."""

    top: int
    left: int
    bottom: int
    right: int

    def __str__(self) -> str:
        return f"{address(self.top, self.left)}:{address(self.bottom, self.right)}"


@dataclass
class Survey:
    """`lowest` and `widest` are the filled cells farthest from A1. A sheet known to be small may leave them there."""

    corrections: dict[Place, Any] = field(default_factory=dict)
    spreads: list[tuple[Span, Any]] = field(default_factory=list)
    """Corrections of whole ranges, which are spelt out only once the sheet's size has been checked."""
    merges: list[Span] = field(default_factory=list)
    lowest: Place = (0, 0)
    widest: Place = (0, 0)
    stored_cells: int = 0
    zeros: list[Place] = field(default_factory=list)
    """Formulas stored as 0."""
    results: Counter[int] = field(default_factory=Counter)
    """By column, how many formulas are stored as anything else."""

    def reach(self, row: int, column: int) -> None:
        self.stored_cells += 1
        if row > self.lowest[0]:
            self.lowest = row, column
        if column > self.widest[1]:
            self.widest = row, column

    def error(self, place: Place, shown: str) -> None:
        cause = f"cell {address(*place)} holds the error {shown:.30}. Correct it, or clear it if the value is unknown"
        self.corrections[place] = shown if shown == "#N/A" else Doubtful(cause)

    def unstored(self, place: Place) -> None:
        cause = f"cell {address(*place)} holds a formula whose value is not stored in the file. {RECALCULATE}"
        self.corrections[place] = Doubtful(cause)

    def marked(self, place: Place) -> None:
        cause = f"cell {address(*place)} holds digits in two styles, as of a number and its footnote. Remove the mark"
        self.corrections[place] = Doubtful(cause)

    def doubt_zeros(self) -> None:
        """For a file that asks to be recalculated. Programs that do store results may ask too: their columns tell."""
        in_column = Counter(column for _, column in self.zeros)
        for place in self.zeros:
            if in_column[place[1]] >= self.results[place[1]]:
                cause = f"cell {address(*place)} holds a formula that was never calculated, so its 0 is no result"
                self.corrections[place] = Doubtful(f"{cause}. {RECALCULATE}")

    def suspect_zeros(self) -> list[Place]:
        """Columns of nothing but 0, where most formulas are: such a file, once LibreOffice has saved it unchanged."""
        zeros = [place for place in self.zeros if not self.results[place[1]] and place not in self.corrections]
        return zeros if len(zeros) > max(1, self.results.total()) else []


class Surveyor(NamedTuple):
    """`survey` takes a sheet's place and name. `at_opening` has all sheets, if calamine loads all as it opens."""

    survey: Callable[[int, str], Survey]
    serial_shift: int = 0
    at_opening: tuple[tuple[str, Survey], ...] = ()


SHIFT_1904 = 1462
