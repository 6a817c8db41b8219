"""Puts simulated values back into the shape of the job's own table, so that the job reads them as it does that."""

import itertools
from collections.abc import Mapping

import pandas as pd

from epifit.data.section import DataSection
from epifit.data.shapes.by_stratum import Long


def as_filed(
    frame: pd.DataFrame,
    data: DataSection,
    headers: Mapping[str, str],
    time: str,
    unit: str | None,
    values: list[str],
    long: Long | None = None,
) -> pd.DataFrame:
    """`frame` has a row for each time and unit, and `values` are simulated. A sum goes whole into its first part."""

    def header(name: str) -> str:
        return headers.get(name) or data.columns.get(name, name)

    filed, keys = frame.copy(), [*filter(None, [unit, data.names_from])]
    for name in data.cumulative:
        filed[name] = (filed.groupby(unit)[name] if unit else filed[name]).cumsum()
    if long:
        filed = _lengthened(filed, long, [header(name) for name in data.sum_over])
        values = list(dict.fromkeys(long.strata[name].of if name in long.strata else name for name in values))
        keys += dict.fromkeys(itertools.chain(*long.labels.values()))
        headers = {bare: header(bare) for bare in long.labels} | dict(headers)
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


def _lengthened(frame: pd.DataFrame, long: Long, summed: list[str]) -> pd.DataFrame:
    """A row for each time and stratum. A column that lacks a dimension is repeated along it, unless that is summed."""
    labels: dict[str, dict[str, None]] = {}
    for stratum in long.strata.values():
        for header, label in zip(long.labels[stratum.of], stratum.labels, strict=True):
            labels.setdefault(header, {})[label] = None
    firsts = {
        header: next(iter(own)) for header, own in labels.items() if header.casefold() in map(str.casefold, summed)
    }
    rest, parts = frame.drop(columns=[name for name in long.strata if name in frame]), []
    for combination in itertools.product(*labels.values()):
        chosen = dict(zip(labels, combination, strict=True))
        later = {header for header, first in firsts.items() if chosen[header] != first}
        columns = {name: rest[name] * 0 if later and name in long.added else rest[name] for name in rest}
        for bare, headers in long.labels.items():
            name = f"{bare}[{','.join(chosen[header] for header in headers)}]"
            if name in frame:
                columns[bare] = frame[name] * 0 if later - set(headers) and name in long.added else frame[name]
        parts.append(pd.DataFrame(columns | chosen))
    order = [*rest, *labels, *long.labels]
    return pd.concat(parts).sort_index(kind="stable").reindex(columns=order).reset_index(drop=True)
