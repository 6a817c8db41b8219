"""The report's section on a comparison, whatever its variants are ranked by."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epifit.report.display import fixed
from epifit.report.parts import BLUE, Section, panels
from epifit.studies.compare.findings import ranking_findings


def with_errors(rows: pd.DataFrame, column: str) -> list[str]:
    return [f"{fixed(a)} \u00b1 {fixed(b)}" for a, b in zip(rows[column], rows[f"{column}_se"], strict=True)]


def with_ties_flagged(rows: pd.DataFrame, column: str) -> pd.Series:
    return rows[column].map(fixed) + np.where(rows.within_error, " (within Monte Carlo error)", "")


def ranking_section(
    rows: pd.DataFrame, columns: Mapping[str, Any], text: str, drawn: pd.Series, difference: str, axis: str
) -> Section:
    """`columns` follow those that name the variants. The `drawn` rows get a panel for each set of data."""
    table = pd.DataFrame({"Variant": rows.variant, "Data": rows.data, "Estimated": rows.n_estimated, **columns})
    if rows.data_id.nunique() == 1:
        table = table.drop(columns="Data")
    groups = [group for _, group in rows[drawn].groupby("data_id", sort=False)]
    if not groups:
        return Section("Comparison", text, [table])
    figure, axes = panels(len(groups), columns=1, height=0.9 + 0.28 * max(map(len, groups)))
    for each, group in zip(axes, groups, strict=True):
        errors = 2 * group[f"{difference}_se"].fillna(0)
        each.errorbar(group[difference], range(len(group)), xerr=errors, fmt="o", color=BLUE)
        each.set_yticks(range(len(group)), list(group.variant))
        each.set(xlabel=f"{axis} on {group.data.iloc[0]}", ylim=(len(group) - 0.5, -0.5))
        each.grid(axis="y", alpha=0.3)
    return Section(
        "Comparison", text, [table], {"comparison": figure}, findings=ranking_findings(rows[drawn], difference)
    )
