"""Cuts a run into a few stretches of whole steps, and says what time and the covariates can be in each."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifit.language.evaluate import evaluate
from epifit.language.functions import FINAL_TIME, INTERVAL_END, INTERVAL_START, TIME
from epifit.language.series import Series
from epifit.language.spans import Span, span_of
from epifit.language.spec import ModelSpec
from epifit.language.switches import at_row

# As a share of a step: how late the compiled code puts a step's ends.
_LATE = 1e-6

Scope = dict[str, Span]


@dataclass(frozen=True)
class Stretch:
    """What rates see, what draws see, and for each column with values here, what its law sees."""

    rates: Scope
    draws: Scope
    laws: Mapping[str, Scope]


class Run:
    """One unit's rows, up to its last observed value."""

    def __init__(self, spec: ModelSpec, series: Series, unit: int, rows: slice) -> None:
        self._spec, self.times = spec, series.times[rows]
        own_steps = series.timings[unit].steps
        self._steps = self.times if own_steps is None else own_steps
        self._scope: dict[str, Any] = series.scope(rows)
        self._tracks = {each.name: series.track(each, unit, rows) for each in spec.covariates}
        self.observed: dict[str, np.ndarray] = {}
        """For each column that has values which say something, their rows."""
        for each in spec.observations:
            values = series.bounds(each.name)[0][rows]
            can_vary = evaluate(at_row(each.law.informative()), self._scope) != 0
            if len(found := np.flatnonzero((~np.isnan(values) & (can_vary | (values != 0)))[1:]) + 1):
                self.observed[each.name] = found

    @property
    def at_start(self) -> Scope:
        return self._at_rows(np.array([0]))

    @property
    def throughout(self) -> Scope:
        """What the covariates can be."""
        covariates = {name: _known(track.values) for name, track in self._tracks.items()}
        return covariates | {FINAL_TIME.name: span_of(self.times[-1:])}

    @property
    def last_values(self) -> list[float]:
        """When each column's last value was observed."""
        return [float(self.times[rows[-1]]) for rows in self.observed.values()]

    def is_before_start(self, time: float) -> bool:
        """Whether a draw at that time misses the first step."""
        return bool(time <= self._steps[0] - _LATE * (self._steps[1] - self._steps[0]))

    def stretches(self, cuts: Iterable[float]) -> Iterator[Stretch]:
        """The step that holds each cut is a stretch of its own."""
        lasts, steps = self.last_values, self._steps
        if not lasts:
            return
        final = min(int(np.searchsorted(steps, max(lasts))), len(steps) - 1)
        after = np.searchsorted(steps, list(cuts))
        edges = np.unique(np.clip([0, final, *after, *(after - 1)], 0, final))
        ends = steps + _LATE * np.r_[steps[0] - steps[1], np.diff(steps)]
        covariates = self.throughout
        # A discrete step that began before a stretch may end in it.
        lead = (self._spec.stepper.dt or 0) * self._spec.stepper.discrete
        for first, stop in itertools.pairwise(edges):
            start, end = float(steps[first]), float(max(lasts) if stop == final else steps[stop])
            shared = covariates | {
                INTERVAL_START.name: span_of(ends[[first, stop - 1]]),
                INTERVAL_END.name: span_of(ends[[first + 1, stop]]),
            }
            # What a rate is at one instant changes nothing.
            inside = Span(math.nextafter(max(start - lead, steps[0]), end), math.nextafter(end, start))
            here = {name: r[(self.times[r] > start) & (self.times[r] <= end)] for name, r in self.observed.items()}
            laws = {name: self._at_rows(rows) for name, rows in here.items() if len(rows)}
            yield Stretch(shared | {TIME.name: inside}, shared | {TIME.name: Span(start - lead, end)}, laws)

    def _at_rows(self, rows: np.ndarray) -> Scope:
        return {name: _known(values[rows]) for name, values in self._scope.items()}


def runs_of(spec: ModelSpec, series: Series) -> list[Run]:
    return [Run(spec, series, unit, rows) for unit, rows in enumerate(series.unit_rows)]


def _known(values: np.ndarray) -> Span:
    return span_of([np.min(values), np.max(values)]) if len(values) else Span()
