"""Rows of means and quantiles, as the report's sentences and tables give them."""

from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from epifit.report.display import Display, number

MOST_SENTENCES = 3
OF_PATHS = ("paths_collapsed", "sets_lost", "region_rough", "doubt_left_out")
"""The warnings that bear on whatever is taken from paths given the data."""


def amount(value: float) -> str:
    """Counts of people need no decimals, except the smallest."""
    return number(value + 0.0, 2) if abs(value) < 10 else f"{value:,.0f}"


def ends(row: Any, worded: Callable[[float], str] = amount) -> str:
    return f"{worded(row.q025)} to {worded(row.q975)}"


def with_interval(centre: str, row: Any, worded: Callable[[float], str] = amount) -> str:
    """Without the interval where that is a single point."""
    return centre if worded(row.q025) == worded(row.q975) else f"{centre} (95% interval {ends(row, worded)})"


def of_the_whole(table: pd.DataFrame) -> pd.DataFrame:
    """A panel's rows for all its units together, which come first."""
    return table[table.unit == table.unit.iloc[0]] if "unit" in table else table


def headline(display: Display, names: Iterable[str]) -> list[str]:
    """Those worth a sentence: no stratum beside its sum, and none that the model calls technical."""
    names = list(names)
    whole = [name for name in names if "[" not in name or name.partition("[")[0] not in names]
    return [name for name in whole if display.described(name).role != "technical"]
