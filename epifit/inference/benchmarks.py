"""Simple statistical models of the very values that a model's likelihood covers, and by the same measure.

Each column is fitted alone, with parameters that a panel's units share. The independent benchmark has one mean.
The autoregressive one has a mean that is linear in the column's last value, and another for each unit's first value.
A range counts by its summed mass, as in the model, and its middle is the last value of the row after it.
"""

import dataclasses
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from epifit.inference import regressions
from epifit.inference.one_step import telling_rows
from epifit.language.evaluate import evaluate, names_in
from epifit.language.multinomial import multinomials
from epifit.language.normal_laws import LogNormal
from epifit.language.observations import Binomial
from epifit.language.ranges import stand_in
from epifit.language.series import Series
from epifit.language.spec import ModelSpec, Observation
from epifit.language.switches import at_row

KINDS = ("independent", "autoregressive")
_STARTING_SLOPES = (0.05, 0.9)
_SPIKE = 5
_MOST_ALTERNATIVES = 100_000


class NoBenchmark(Exception):
    """Says why no simple model's likelihood can be set beside the model's."""


@dataclass(frozen=True)
class Benchmark:
    """Of one column. `allowance` is AIC's penalty, or for a normal law that of AICc, since a small sd overfits."""

    law: str
    n_values: int
    n_parameters: int
    loglik: float
    allowance: float


@dataclass(frozen=True)
class _Column:
    name: str
    low: np.ndarray
    high: np.ndarray
    is_first: np.ndarray
    exposure: np.ndarray
    """Each period's relative length, if the values count events over periods; else 1."""

    @property
    def values(self) -> np.ndarray:
        return stand_in(self.low, self.high)

    def exact_values(self) -> np.ndarray:
        if (self.low < self.high).any():
            raise NoBenchmark(f"none is known for the ranges among the measurements of {self.name!r}")
        return self.low

    def alternatives(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Every count that each row may have had and, if there are ranges, the row of each."""
        if not (widths := self.high - self.low).any():
            return self.low, None
        if widths.sum() > _MOST_ALTERNATIVES:
            raise NoBenchmark(f"{self.name!r} has ranges that are too wide, or have no upper end")
        rows = np.repeat(np.arange(len(widths)), widths.astype(int) + 1)
        return self.low[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows), rows

    def design(self, later: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """From what multiplies the intercept and the slope of the value after each."""
        return np.column_stack([np.roll(later, 1) * ~self.is_first, np.roll(slope, 1) * ~self.is_first, self.is_first])


def fit_benchmarks(
    spec: ModelSpec, series: Series, values: Mapping[str, float], estimated: Collection[str]
) -> dict[str, tuple[Benchmark, Benchmark]]:
    """For each column with values, one of each kind. Where autoregression cannot be fitted, both are independent."""
    known = series.scope() | {name: value for name, value in values.items() if name not in estimated}
    found, taken = {}, _taken_before(spec, series)
    for observation in spec.observations:
        law, rows = observation.law.base, telling_rows(observation, series)
        if isinstance(law, Binomial) and names_in(formula := at_row(law.arguments["trials"])) <= known.keys():
            trials = np.broadcast_to(evaluate(formula, known), len(series))
            if observation.name in taken:
                trials = np.rint(trials) - taken[observation.name]
                if np.array_equal(series.bounds(observation.name)[0][rows], trials[rows]):
                    continue  # the other columns determine it
            if (series.bounds(observation.name)[0][rows] > trials[rows]).any():
                raise NoBenchmark(f"{observation.name!r} has more positives than trials")
            if (rows := rows & (trials > 0)).any():
                column = _column(spec, series, observation, rows)
                found[column.name] = _shares(column, trials[rows], is_ordered=law.measure != "counts")
        elif rows.any():
            if law.measure not in ("counts", "density"):
                raise NoBenchmark(f"none is known for the {law.measure} of {observation.name!r}")
            column = _column(spec, series, observation, rows)
            measured = _logarithms if isinstance(law, LogNormal) else _measurements
            found[column.name] = _counts(column) if law.counts else measured(column)
    return found


def _taken_before(spec: ModelSpec, series: Series) -> dict[str, np.ndarray]:
    """For each column of a multinomial, the trials that the earlier ones hold. Its benchmark is for the rest."""
    taken = {}
    for shares in multinomials(each.law for each in spec.observations):
        total = np.zeros(len(series))
        for name in (spec.observations[index].name for index in shares):
            taken[name], total = total, total + np.nan_to_num(series.bounds(name)[0])
    return taken


def _column(spec: ModelSpec, series: Series, observation: Observation, rows: np.ndarray) -> _Column:
    name, exposure = observation.name, np.ones(rows.sum())
    if spec.period_counters([observation.law.mean()]):
        lengths = (series.times - series.periods.get(name, series.starts))[rows]
        exposure = lengths / lengths.mean()
    low, high = series.bounds(name)
    return _Column(name, low[rows], high[rows], np.diff(series.unit_of_row[rows], prepend=-1) > 0, exposure)


def _pair(law: str, column: _Column, independent: float, autoregressive: float | None) -> tuple[Benchmark, Benchmark]:
    def benchmark(parameters: int, loglik: float) -> Benchmark:
        size = len(column.values)
        inflation = size / (size - parameters - 1) if law == "normal" else 1
        return Benchmark(law, size, parameters, loglik, 2 * parameters * inflation)

    plain = benchmark(2, independent)
    return plain, plain if autoregressive is None else benchmark(4, max(autoregressive, independent))


def _counts(column: _Column) -> tuple[Benchmark, Benchmark]:
    counts, exposure, law = column.values, column.exposure, "negative binomial"
    if not counts.any():
        return _pair(law, column, 0.0, None)
    mean, rates = counts.mean(), counts / exposure
    possible, rows = column.alternatives()
    independent = regressions.negative_binomial(possible, mean * exposure[:, None], [np.ones(1)], rows)
    if column.is_first.all():
        return _pair(law, column, independent, None)
    design = column.design(np.ones(len(counts)), rates / mean) * mean * exposure[:, None]
    first = rates[column.is_first].mean() / mean
    starts = [np.array([1 - slope, slope, first]) for slope in _STARTING_SLOPES]
    if counts.max() > _SPIKE * max(np.median(counts), 1):  # spikes can make a second maximum, with a steep slope
        starts.append(np.array([max(np.median(rates), 1) / mean, 3, first]))
    return _pair(law, column, independent, regressions.negative_binomial(possible, design, starts, rows))


def _shares(column: _Column, trials: np.ndarray, *, is_ordered: bool) -> tuple[Benchmark, Benchmark]:
    column = dataclasses.replace(column, high=np.minimum(column.high, trials))
    positives, law = column.values, "beta-binomial"
    if (mean := positives.sum() / trials.sum()) in (0, 1):
        return _pair(law, column, 0.0, None)
    (possible, rows), shares, level = column.alternatives(), positives / trials, np.ones((len(trials), 1))
    constant = 0.0 if is_ordered or rows is not None else float(regressions.log_ways(positives, trials).sum())
    independent = constant + regressions.beta_binomial(possible, trials, level, [np.array([mean])], rows)
    if column.is_first.all():
        return _pair(law, column, independent, None)
    first = shares[column.is_first].mean()
    starts = [np.array([mean * (1 - slope), mean * (1 - slope) + slope, first]) for slope in _STARTING_SLOPES]
    autoregressive = regressions.beta_binomial(possible, trials, column.design(1 - shares, shares), starts, rows)
    return _pair(law, column, independent, constant + autoregressive)


def _logarithms(column: _Column) -> tuple[Benchmark, Benchmark]:
    logs = np.log(column.exact_values())
    rates = logs - np.log(column.exposure)
    pair = _measurements(_Column(column.name, rates, rates, column.is_first, np.ones(len(logs))))
    plain, lagged = (dataclasses.replace(each, law="lognormal", loglik=each.loglik - logs.sum()) for each in pair)
    return plain, lagged


def _measurements(column: _Column) -> tuple[Benchmark, Benchmark]:
    values, exposure = column.exact_values(), column.exposure
    if len(values) < 4 or (independent := regressions.normal(values, exposure[:, None])) == math.inf:
        raise NoBenchmark(f"{column.name!r} has too few values, or too little spread, to fit a normal law")
    if len(values) < 6 or column.is_first.all():
        return _pair("normal", column, independent, None)
    rates = values / exposure
    design = column.design(np.ones(len(values)), rates - rates.mean()) * exposure[:, None]
    autoregressive = regressions.normal(values, design)
    return _pair("normal", column, independent, None if autoregressive == math.inf else autoregressive)
