"""Puts simulated values back into the shape of the job's own table, so that the job reads them as it does that."""

from collections.abc import Mapping

import pandas as pd

from epifit.data.section import DataSection


def as_filed(
    frame: pd.DataFrame, data: DataSection, headers: Mapping[str, str], time: str, unit: str | None, values: list[str]
) -> pd.DataFrame:
    """`frame` has a row for each time and unit, and `values` are simulated. A sum goes whole into its first part."""

    def header(name: str) -> str:
        return headers.get(name) or data.columns.get(name, name)

    filed, keys = frame.copy(), [*filter(None, [unit, data.names_from])]
    for name in data.cumulative:
        filed[name] = (filed.groupby(unit)[name] if unit else filed[name]).cumsum()
    filed = filed.rename(columns=headers)
    if data.names_from and (value := data.count or data.values_from or data.across):
        spread = [header(name) for name in values]
        kept = [column for column in filed if column not in spread]
        filed = filed.melt(kept, spread, data.names_from, "\0").rename(columns={"\0": header(value)})
    for name, (first, *others) in data.sum_columns.items():
        if header(name) in filed:
            total = filed.pop(header(name))
            filed = filed.assign(**dict.fromkeys(others, 0), **{first: total})
    if data.count:
        counts = filed.pop(header(data.count))
        filed = filed.loc[filed.index.repeat(counts.fillna(0).astype(int))]
    if data.across:
        rows = filed if keys else filed.assign(series="simulated")
        wide = rows.pivot(index=keys or "series", columns=header(time), values=header(data.across))
        filed = wide.rename(columns=str).rename_axis(columns=None).reset_index()
    labels = dict.fromkeys(data.sum_over, "simulated") | {name: each[0] for name, each in data.where.items()}
    for name, label in labels.items():
        if header(name) not in filed:
            filed.insert(0, header(name), label)
    return filed.reset_index(drop=True)
