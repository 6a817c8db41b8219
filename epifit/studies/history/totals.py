"""What only whole paths can tell: totals, peaks, first times, and how many cases the data missed."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import sympy

from epifit.conditioning.tables import described, groups_of
from epifit.inference.simulate import labels_of
from epifit.language.evaluate import names_in
from epifit.language.observations import Cumulative, Custom
from epifit.language.series import Series
from epifit.language.spec import ModelSpec

Arrays = Mapping[str, np.ndarray]


def totals_table(series: Series, variables: Arrays, by_row: Collection[str], running: Collection[str]) -> pd.DataFrame:
    """`by_row` count each row's events, and `running` those since the start."""
    rows = []
    for unit, own in groups_of(series):
        for name, paths in variables.items():
            if len(own) > 1 and name not in (*by_row, *running):
                continue
            parts = [np.asarray(paths[:, part], float) for part in own]
            if name in running:
                parts = [np.diff(part, prepend=part[:, :1]) for part in parts]
            found = _measures(parts, series.times[own[0]], name in by_row or name in running)
            rows += [unit | {"variable": name, "measure": key} | described(each) for key, each in found]
    return pd.DataFrame(rows)


def _measures(parts: list[np.ndarray], times: np.ndarray, counts: bool) -> Iterator[tuple[str, np.ndarray]]:
    """Each has a value for each path, which is NaN in a path where it has none."""
    if counts:
        yield "total", sum((part[:, 1:].sum(axis=1) for part in parts), np.zeros(len(parts[0])))
    if len(parts) > 1:
        return
    # A row that covers more time is no peak for that. Rounding keeps equal rows equal.
    lengths = np.round(np.diff(times) / np.diff(times).min(), 2) if counts else 1
    paths, times = parts[0][:, int(counts) :], times[int(counts) :]
    highest = np.where(np.isnan(paths), -np.inf, paths / lengths).argmax(axis=1)
    peaks = paths[np.arange(len(paths)), highest]
    has_peak = (paths > 0).any(axis=1) if counts else ~np.isnan(peaks)
    yield "peak", peaks
    yield "peak_time", np.where(has_peak, times[highest], np.nan)
    if counts:
        yield "first_time", np.where(has_peak, times[(paths > 0).argmax(axis=1)], np.nan)


@dataclass(frozen=True)
class Sighting:
    """Of those whom the `cases` count, `seen` counts the ones who came to light: columns of the data, or a curve."""

    name: str
    cases: tuple[str, ...]
    seen: tuple[str, ...]


def sightings(spec: ModelSpec) -> list[Sighting]:
    """The columns that count a share of one counter's events, by the mean of their law."""
    labels, found = labels_of(spec), dict[str, tuple[list[str], list[str]]]()
    for each in spec.observations:
        mean = each.law.arguments.get("trials", each.law.mean())
        counters = [part for part in sympy.Mul.make_args(mean) if part.is_Symbol and spec.period_counters([part])]
        if not each.law.counts or isinstance(each.law.base, Cumulative | Custom) or len(counters) != 1:
            continue
        share = sympy.Mul(*(part for part in sympy.Mul.make_args(mean) if part != counters[0]))
        share *= each.law.arguments.get("probability", 1) if "trials" in each.law.arguments else 1
        if share != 1 and not names_in(share) & set(spec.state_names):
            cases, seen = found.setdefault(each.stratum.of if each.stratum else each.name, ([], []))
            cases.append(labels[counters[0].name])
            seen.append(each.name)
    whole = {name: pair for name, pair in found.items() if len(set(pair[0])) == len(pair[0])}
    return [Sighting(name, tuple(cases), tuple(seen)) for name, (cases, seen) in whole.items()]


def missed_table(series: Series, variables: Arrays, sighted: Collection[Sighting]) -> pd.DataFrame:
    """Over the time that a column's values cover, so that a gap in the data does not pass for missed cases."""
    rows: list[dict[str, Any]] = []
    for unit, own in groups_of(series):
        for sighting in sighted:
            pairs = [
                _cases_and_seen(series, variables, *names, part)
                for part in own
                for names in zip(sighting.cases, sighting.seen, strict=True)
            ]
            if not (known := [pair for pair in pairs if pair is not None]) or len(known) < len(pairs):
                continue
            cases, seen = np.sum(known, axis=0)
            name = sighting.cases[0] if len(sighting.cases) == 1 else sighting.cases[0].partition("[")[0]
            with np.errstate(all="ignore"):
                share = np.where(cases > 0, 1 - seen / cases, np.nan)
            found = {"cases": cases, "seen": seen, "missed": cases - seen, "share_missed": share}
            about = unit | {"variable": name, "seen_as": sighting.name}
            rows += [about | {"measure": key} | described(each) for key, each in found.items()]
    return pd.DataFrame(rows)


def _cases_and_seen(series: Series, variables: Arrays, cases: str, seen: str, rows: slice) -> np.ndarray | None:
    """None if a value's period does not begin at a row, or if the column has ranges or no values."""
    counted, times = np.asarray(variables[cases][:, rows], float), series.times[rows]
    if seen not in series.observed:
        return np.array([counted[:, 1:].sum(axis=1), variables[seen][:, rows][:, 1:].sum(axis=1, dtype=float)])
    ends = np.flatnonzero((series.has_period(seen) & series.is_given(seen))[rows])
    begun, values = series.periods.get(seen, series.starts)[rows][ends], series.observed[seen][rows][ends]
    if not len(ends) or np.isnan(values).any() or not np.isin(begun, times).all():
        return None
    so_far = np.cumsum(counted, axis=1)
    total = (so_far[:, ends] - so_far[:, np.searchsorted(times, begun)]).sum(axis=1)
    return np.array([total, np.full(len(total), values.sum())])
