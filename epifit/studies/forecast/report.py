"""The forecast's section of the report: the recent data, the fan that follows them, and the totals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from epifit.conditioning.sets import SOURCES
from epifit.conditioning.wording import amount, ends, headline
from epifit.report.display import Display
from epifit.report.parts import (
    BLUE,
    INK,
    MOST_WIDE_PANELS,
    Section,
    draw_bands,
    draw_ranges,
    over_time,
    panels,
    shared_legend,
)
from epifit.storage.folder import Stored
from epifit.studies.forecast.findings import assumptions, findings_of, listed, percent, stretch
from epifit.studies.forecast.tables import AT, BY, EXTINCT, TOTAL

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_HIDDEN = 24, 6
_EVENTS = {AT: "{} or more on", BY: "{} or more at least once by", TOTAL: "{} or more in total by", EXTINCT: "none on"}


def forecast_section(stored: Stored) -> Section:
    about, display = stored.summary["forecast"], Display(stored.summary)
    hidden = headline(display, about["hidden"])[:_MOST_HIDDEN]
    figures = {"forecast": _fans(stored, about["columns"]), "forecast_hidden": _fans(stored, hidden)}
    tables = [_totals(stored, display, [*about["columns"], *hidden]), _chances(stored, display)]
    return Section(
        "What comes next",
        _text(about, display),
        [table.head(_MOST_ROWS) for table in tables if len(table)],
        {name: figure for name, figure in figures.items() if figure is not None},
        findings=findings_of(stored),
    )


def _text(about: Mapping[str, Any], display: Display) -> str:
    sentences = [
        f"{about['paths']:,} simulated futures go on from what the data up to {display.when(about['last_time'])} say "
        f"about the outbreak. {SOURCES[about['estimate_kind']]}",
        assumptions(about, display).replace("It assumes", "The forecast assumes"),
        f"The infected are those in {listed(about['infected'])}." if about["infected"] else "",
        f"No chance of extinction is given, because {about['no_extinction']}." if about["no_extinction"] else "",
        f"The file {about['hubverse']} holds the quantiles for a forecast hub." if about["hubverse"] else "",
    ]
    return " ".join(filter(None, sentences))


def _title(display: Display, row: Any) -> str:
    return display.label(row.variable) + (f", {row.unit}" if hasattr(row, "unit") else "")


def _totals(stored: Stored, display: Display, names: list[str]) -> pd.DataFrame:
    totals = stored.tables.get("forecast_totals", pd.DataFrame({"variable": []}))
    flows = [name for name in names if name in stored.summary["forecast"]["flows"]]
    shown: Any = totals[totals.variable.isin(flows)].itertuples()
    rows = [
        (_title(display, row), stretch(display, row.since, row.time), amount(row.median), ends(row)) for row in shown
    ]
    return pd.DataFrame(list(dict.fromkeys(rows)), columns=["Total of", "When", "Median", "95% interval"])


def _chances(stored: Stored, display: Display) -> pd.DataFrame:
    """At the end of the horizon."""
    if (chances := stored.tables.get("forecast_chances")) is None:
        return pd.DataFrame()
    keys = [key for key in ("unit", "variable", "threshold", "event") if key in chances]
    last: Any = chances.drop_duplicates(keys, keep="last").itertuples()
    rows = [
        (
            _title(display, row),
            f"{_EVENTS[row.event].format(f'{row.threshold:,.10g}')} {display.when(row.time)}",
            percent(row.chance),
            f"{row.chance_se:.1%}",
        )
        for row in last
    ]
    return pd.DataFrame(rows, columns=["Of", "Event", "Chance", "Monte Carlo error"])


def _fans(stored: Stored, names: list[str]) -> Figure | None:
    table, display = stored.tables["forecast"], Display(stored.summary)
    keys = ["variable", "unit"] if "unit" in table else ["variable"]
    groups = list(table[table.variable.isin(names)].groupby(keys, sort=False))
    if not groups:
        return None
    recent = dict(iter(stored.tables["forecast_recent"].groupby(keys))) if "forecast_recent" in stored.tables else {}
    shown = sorted(groups, key=lambda group: names.index(str(group[0][0])))[:MOST_WIDE_PANELS]
    figure, axes = panels(len(shown), *((1, 3.4) if len(shown) == 1 else (2, 2.5)))
    for each, (key, rows) in zip(axes, shown, strict=True):
        x = over_time(each, display, rows.time)
        draw_bands(each, x, rows, "futures")
        if len(rows) == 1:  # a band needs two times
            each.vlines([x, x], [rows.q025, rows.q250], [rows.q975, rows.q750], color=BLUE, alpha=0.25, linewidth=8)
            each.plot(x, rows["median"], "_", color=BLUE, markersize=8)
        if (past := recent.get(key)) is not None:
            each.plot(
                x := over_time(each, display, past.time), past.observed, "o", color=INK, markersize=3, label="data"
            )
            if "least" in past:
                draw_ranges(each, x, past, INK)
        each.set_title(_title(display, next(rows.itertuples())))
    if len(shown) < len(groups):
        figure.suptitle(f"{len(shown)} of the {len(groups):,} series", x=0.01, ha="left", fontsize=9)
    shared_legend(figure, axes[0])
    return figure
