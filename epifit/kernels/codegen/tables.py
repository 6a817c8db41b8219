"""Rolls a large model's statements up into a loop, so that its code does not grow with its strata.

Strata repeat the same few statements with other slots and constants. Each form of statement is written once, and a
table lists the forms in order, each with its numbers. Tables and intermediate values lie in the `out` buffer.
"""

import re
from collections.abc import Sequence

import numpy as np

from epifit.kernels.vectors.lanes import LANES

_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)(?![\w.])")
_LOCAL = re.compile(r"\blocal(\d+)\b")


class Tables:
    """The part of `out` from `first` on."""

    def __init__(self, first: int) -> None:
        self._first = self._end = first
        self._filled: list[tuple[int, np.ndarray]] = []

    def slot(self) -> int:
        """Room for one value in lanes."""
        slot = -(-self._end // LANES)
        self._end = (slot + 1) * LANES
        return slot

    def put(self, numbers: Sequence[float]) -> int:
        """Where they begin. An int is to be read through `as_indexes`."""
        cells, is_whole = np.array(numbers, float), np.array([isinstance(each, int) for each in numbers], bool)
        cells.view(np.int64)[is_whole] = cells[is_whole]
        self._filled.append((self._end, cells))
        self._end += len(cells)
        return self._end - len(cells)

    @property
    def contents(self) -> np.ndarray:
        contents = np.zeros(self._end - self._first)
        for start, cells in self._filled:
            contents[start - self._first :][: len(cells)] = cells
        return contents

    def loop(self, statements: Sequence[str]) -> list[str]:
        """The lines of a loop that runs the statements in order. One may have several lines."""
        parsed = [_parse(statement) for statement in statements]
        uses: dict[_Form, list[list[float]]] = {}
        for form, numbers in parsed:
            uses.setdefault(form, []).append(numbers)
        varying = {
            form: [place for place, column in enumerate(zip(*rows, strict=True)) if len(set(column)) > 1]
            for form, rows in uses.items()
        }
        codes = {form: code for code, form in enumerate(uses)}
        table = [cell for form, numbers in parsed for cell in (codes[form], *(numbers[at] for at in varying[form]))]
        start = self.put(table)
        lines = [f"table, at = as_indexes(out), {start}", f"while at < {start + len(table)}:", "    form = table[at]"]
        for form, code in codes.items():
            body = _LOCAL.sub(rf"local{start}_{code}_\1", _written(form, uses[form][0], varying[form]))
            lines.append(f"    {'elif' if code else 'if'} form == {code}:")
            lines += [f"        {line}" for line in [*body.split("\n"), f"at += {1 + len(varying[form])}"]]
        return lines


_Form = tuple[tuple[str, ...], tuple[type, ...]]
"""The text around a statement's numbers, and their types."""


def _parse(statement: str) -> tuple[_Form, list[float]]:
    parts = _NUMBER.split(statement)
    numbers = [int(text) if text.lstrip("-").isdigit() else float(text) for text in parts[1::2]]
    return (tuple(parts[::2]), tuple(map(type, numbers))), numbers


def _written(form: _Form, example: list[float], varying: list[int]) -> str:
    """A number that is the same in every use stays in the code."""
    texts, kinds = form
    numbers = list(map(repr, example))
    for cell, place in enumerate(varying, 1):
        numbers[place] = f"{'table' if kinds[place] is int else 'out'}[at + {cell}]"
    return "".join(text + number for text, number in zip(texts, [*numbers, ""], strict=True))
