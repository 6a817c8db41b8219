"""Reads an observed column in which some cells are ranges, such as <5, 1-4 or >100."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epifit.cautions import Caution
from epifit.data.cells import Range
from epifit.data.section import DataSection
from epifit.data.tables import Table
from epifit.language.ranges import MOST_TERMS, range_text, stand_in
from epifit.language.spec import Observation


@dataclass(frozen=True)
class Bounded:
    """By row of the table, the least and the most that a column can be. They are equal, except in a range."""

    low: np.ndarray
    high: np.ndarray
    assumed: tuple[str, float, float] | None = None
    """A cell of which the job does not say whether it includes 0, and the ends that it was given."""

    @property
    def is_range(self) -> np.ndarray:
        return np.asarray(self.low < self.high)


def read_bounded(observation: Observation, table: Table, data: DataSection, is_fitted: np.ndarray) -> Bounded:
    name, law = observation.name, observation.law
    shown = table.numbers(name, counts=law.counts, required=False, ranges=True)
    if problem := law.row_problem(shown):
        raise table.error(*problem, name)
    low, high, assumed = shown.copy(), shown.copy(), None
    for index, cell in table.ranges(name).items():
        if reason := law.range_problem():
            raise table.error(index, f"{cell.text!r} is a range, but {reason}", name)
        least, most = _whole_ends(cell) if law.counts else (cell.low, cell.high)
        if law.counts and cell.low == -math.inf and most >= 1:
            with_zero = data.ranges_include_zero
            least = float(_zeros_are_shown(shown[is_fitted], most) if with_zero is None else not with_zero)
            assumed = assumed or ((cell.text, least, most) if with_zero is None else None)
        if least > most:
            raise table.error(index, f"the range {cell.text!r} holds no count", name)
        if law.counts and (least if most == math.inf else most - least) > MOST_TERMS and _is_summed(observation):
            cause = f"the range {cell.text!r} takes a sum over more than {MOST_TERMS:,} counts. Use RoundedNormal"
            raise table.error(index, f"{cause} for counts so large, or leave the cell blank", name)
        low[index], high[index] = least, most
    return Bounded(low, high, assumed)


def rough_counts(table: Table, name: str, *, counts: bool = True) -> np.ndarray:
    """For a first look at a column: a count within each range stands for it."""
    values = table.numbers(name, counts=counts, required=False, ranges=True)
    for index, cell in table.ranges(name).items():
        values[index] = np.ceil(stand_in(*_whole_ends(cell)))
    return values


def _whole_ends(cell: Range) -> tuple[float, float]:
    least = np.floor(cell.low) + 1 if cell.is_strict else np.ceil(cell.low)
    most = np.ceil(cell.high) - 1 if cell.is_strict else np.floor(cell.high)
    return max(float(least), 0.0), float(most)


def _zeros_are_shown(shown: np.ndarray, most: float) -> bool:
    """Whether the source hides the counts from 1 to `most` and prints its zeros, as many agencies do."""
    return bool((shown == 0).any() and not ((shown > 0) & (shown <= most)).any())


def _is_summed(observation: Observation) -> bool:
    return observation.law.log_range(observation.symbol, observation.symbol) is None


def zero_warnings(label: str, columns: Mapping[str, Bounded]) -> list[Caution]:
    """One for the columns whose ranges were taken to include 0, and one for the others."""
    warnings = []
    for least, why in ((0, "does not show 0 apart from its other small counts"), (1, "shows its zeros")):
        found = {name: each.assumed for name, each in columns.items() if each.assumed and each.assumed[1] == least}
        for name, (text, low, high) in list(found.items())[:1]:
            others = f" So it is in {len(found) - 1} more of the columns." * (len(found) > 1)
            warnings.append(
                Caution(
                    "range_assumed",
                    f"{label}: {text!r} in {name!r} is taken as {range_text(low, high)}, since the column {why}."
                    f"{others} Set data.ranges_include_zero to true or false to say whether such a cell can be 0.",
                )
            )
    return warnings
