"""One picture of many series, such as strata, where a panel for each would not fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epifit.report.display import Display
from epifit.report.parts import BLUE, ORANGE, WIDTH, new_figure, over_time
from epifit.storage.folder import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 40
_PLACES = {
    "below the 95%": BLUE,
    "below the 50%": "#b4d0e8",
    "in the 50%": "#e9e9e9",
    "above the 50%": "#f2c7a4",
    "above the 95%": ORANGE,
}


def series_titles(table: pd.DataFrame) -> pd.Series:
    return table.variable + ", " + table.unit if "unit" in table else table.variable


def places_in_bands(table: pd.DataFrame) -> pd.Series:
    """From -2, below the 95% band, to 2, above it. A range counts by its nearer end; NaN where there is no value."""
    low, high = (table.observed.fillna(table[end]) if end in table else table.observed for end in ("least", "most"))
    above = (low > table.q750).astype(float) + (low > table.q975)
    return (above - (high < table.q250) - (high < table.q025)).where(low.notna() & table["median"].notna())


def overview_figure(stored: Stored, table: pd.DataFrame, label: str) -> Figure:
    """A line for each series and a cell for each time, coloured by where the value lies in its band."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    cells = pd.DataFrame({"series": series_titles(table), "time": table.time, "place": places_in_bands(table)}).dropna()
    grid = cells.pivot_table("place", "series", "time").reindex(cells.series.unique())
    figure = new_figure(WIDTH, 1.6 + 0.17 * min(len(grid), _MOST_LABELS))
    axes = figure.subplots()
    x, colours = over_time(axes, Display(stored.summary), grid.columns), ListedColormap(list(_PLACES.values()))
    if len(grid):  # a law without a sampler has no bands
        axes.pcolormesh(x, np.arange(len(grid)), grid.to_numpy(), cmap=colours, vmin=-2.5, vmax=2.5, shading="nearest")
    labelled = np.arange(0, len(grid), 1 + max(len(grid) - 1, 0) // _MOST_LABELS)
    axes.set_yticks(labelled, grid.index[labelled], fontsize=8)
    axes.invert_yaxis()
    axes.set_title(f"All {len(grid):,} series: each value against its {label}")
    handles = [Patch(color=colour, label=place) for place, colour in _PLACES.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure
