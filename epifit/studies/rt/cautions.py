"""Signs that the counts are not what R(t) takes them for, or say too little."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from epifit.cautions import Caution
from epifit.data.section import DataSection
from epifit.data.shapes.totals import never_falls_warnings
from epifit.inference.rt import Counts
from epifit.studies.rt.settings import Rt


def about_counts(counts: Counts, data: DataSection, settings: Rt) -> Iterator[Caution]:
    for name, values in zip(settings.columns, (counts.local, counts.imported), strict=False):
        yield from never_falls_warnings(name, values, data, fewest_rises=3)
    if (every := _reporting_interval(counts.total)) > 1:
        yield Caution(
            "rt_batched",
            f"{settings.column!r} has cases only once in every {every} rows, and the zeros between were taken as "
            'counts. If each value is the total since the one before, remove those rows and set data.gaps = "span".',
        )
    if settings.imported and "local" not in settings.column.lower() and _may_include_imported(counts):
        yield Caution(
            "rt_imported_included",
            f"{settings.column!r} was taken as the local cases alone, but is never below {settings.imported!r}. If "
            "it includes the imported cases, R is too high: subtract them first.",
        )
    if (counts.days > 1).any():
        shortest, longest = counts.days.min(), counts.days.max()
        length = f"{shortest} to {longest}" if shortest < longest else f"{longest}"
        yield Caution(
            "rt_from_totals",
            f"Rows were taken as totals over {length} days, and daily cases were reconstructed. After a sudden change "
            "R may zigzag about the truth, so read the intervals, and use daily counts if there are any. "
            'If these are daily counts without their zeros, set data.step = 1 and data.gaps = "zero".',
        )


def about_windows(table: pd.DataFrame) -> Iterator[Caution]:
    ends = table.window_end[table.mostly_prior]
    if len(ends):
        first, last = (f"day {end:g}" if isinstance(end, float) else end for end in ends.iloc[[0, -1]])
        where = f"ending on {first}" if len(ends) == 1 else f"the first ending on {first} and the last on {last}"
        yield Caution(
            "rt_mostly_prior",
            f"In {len(ends)} of {len(table)} windows, {where}, so few earlier cases could infect anyone that R comes "
            "mostly from the prior. They have mostly_prior set: do not report them. Use a longer window, and give "
            "cases from elsewhere as imported.",
        )


def _reporting_interval(values: np.ndarray) -> int:
    """1 unless the rows with cases keep to a grid, and hold too many for that to be chance."""
    rows = np.flatnonzero(values)
    return int(np.gcd.reduce(np.diff(rows))) if len(rows) >= 4 and np.median(values[rows]) >= 4 else 1


def _may_include_imported(counts: Counts) -> bool:
    """Only where it would matter: with few imported cases, any column is above them."""
    are_many = np.count_nonzero(counts.imported) >= 3 and counts.imported.sum() >= 0.05 * counts.local.sum()
    return bool(are_many and (counts.local >= counts.imported).all())
