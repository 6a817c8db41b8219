"""A job's tables as they stood at any past moment. Whatever a forecast knows of them, it learns here.

A moment is on the scale of the tables' own times: a date's ordinal, or else a time of the model.
"""

import datetime
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from epifit.conditioning.future.covariates import family
from epifit.data import periods
from epifit.data.covariates import Column, OtherTables
from epifit.data.ordering import TimedRows, in_order, timed_rows
from epifit.data.section import LATEST, CovariateTable, DataSection, TimedTable
from epifit.data.shapes.stratified_columns import strata_in
from epifit.data.tables import Table
from epifit.data.versions import chosen_moment
from epifit.errors import InputError, suggest
from epifit.job.readings import unit_sources
from epifit.job.sections import JobCore
from epifit.language.calendar import Calendar, Time
from epifit.language.spec import Covariate, ModelSpec

_SAME_TIME = 1e-9


def as_moment(time: Time | str, calendar: Calendar, dated: bool, key: str) -> float:
    number = calendar.number(time, key)
    return round(calendar.origin.toordinal() + number * calendar.days, 6) if dated and calendar.origin else number


def with_latest(data: DataSection) -> DataSection:
    """Unless the job picks an earlier one, a backtest is judged by the latest version of each table."""
    tables = tuple(each.model_copy(update={"as_of": _or_latest(each)}) for each in data.covariates)
    return data.model_copy(update={"as_of": _or_latest(data)} | ({"covariates": tables} if tables else {}))


def _or_latest(section: TimedTable) -> float | datetime.date | str:
    return LATEST if section.as_of is None else section.as_of


@dataclass(frozen=True, eq=False)
class Kept:
    """One table with all its versions. None after `latest` is read."""

    rows: TimedRows
    latest: float

    @property
    def versions(self) -> np.ndarray:
        found = np.unique(self.rows.versions.as_of if self.rows.versions else [])
        return found[found <= self.latest]

    def at(self, moment: float, *, ahead: bool = False) -> Table:
        """The rows known then: those of periods that had ended or, with `ahead`, all."""
        rows = self.rows
        known = rows.versions.standing(min(moment, self.latest)) if rows.versions else np.full(len(rows.ends), True)
        return rows.table.keep(np.flatnonzero(known & (ahead | (rows.ends <= moment + _SAME_TIME))))


@dataclass(frozen=True, eq=False)
class Archive:
    """One unit's tables. `name` is None unless the job has a panel. `ahead` are the covariates known in advance."""

    name: str | None
    spec: ModelSpec
    data: DataSection
    own: Kept
    others: Sequence[tuple[CovariateTable, Kept]]
    ahead: Sequence[Covariate]

    def rows_until(self, moment: float, calendar: Calendar) -> int:
        """The number of times, since the job's start, whose rows were known."""
        rows, start = self.own.rows, -np.inf
        if self.data.start is not None:
            start = as_moment(self.data.start, calendar, rows.dated, "data.start")
        ends = np.unique(rows.ends[rows.versions.standing(moment)] if rows.versions else rows.ends)
        return int(((ends > start) & (ends <= moment + _SAME_TIME)).sum())

    def other_tables(self, moment: float, calendar: Calendar) -> OtherTables:
        """Each is given twice if need be: cut at the moment, and whole for the covariates that are known ahead."""
        unknown, tables = [each for each in self.spec.covariates if each not in self.ahead], []
        for section, kept in self.others:
            then, section = self._on_scale(moment, kept, calendar), section.model_copy(update={"as_of": None})
            parts = [(kept.at(then), self.ahead)] + [(kept.at(then, ahead=True), unknown)] * bool(self.ahead)
            tables += [(section, _without(table, hidden)) for table, hidden in parts if len(table)]
        return tables

    def columns_ahead(self, moment: float, unit: str | None, elsewhere: Collection[str]) -> dict[str, Column]:
        """The covariates that are known in advance and stand in the data's own table."""
        if not (wanted := [each for each in self.ahead if each.name not in elsewhere]):
            return {}
        names, levels = [each.name for each in wanted], [each.name for each in wanted if not each.counts]
        table, data = self.own.at(moment, ahead=True), self.data.model_copy(update={"as_of": None})
        source = in_order(
            table, data, unit, names, levels, has_totals=_has_totals(self.spec), stratified=strata_in(self.spec)
        )
        return {each.name: Column(each, source, None) for each in wanted}

    def _on_scale(self, moment: float, kept: Kept, calendar: Calendar) -> float:
        """One table may have dates and another times."""
        if kept.rows.dated == self.own.rows.dated or calendar.origin is None:
            return moment
        zero = calendar.origin.toordinal()
        return zero + moment * calendar.days if kept.rows.dated else (moment - zero) / calendar.days


def open_archives(job: JobCore, spec: ModelSpec, unit: str | None, known_ahead: Collection[str]) -> list[Archive]:
    """`spec` is one unit's model, and `unit` its unit of time."""
    ahead, strata = _known_ahead(spec, known_ahead), strata_in(spec)
    covariates = [each.name for each in spec.covariates if not each.pinned]
    columns, archives = [*covariates, *(each.name for each in spec.observations)], []
    shared: dict[int, tuple[Table, Kept]] = {}

    def kept(table: Table, section: TimedTable, names: Sequence[str], has_totals: bool) -> Kept:
        if id(table) not in shared:  # a table of covariates may serve every unit
            rows = timed_rows(table, section, unit, names, strata, has_totals=has_totals)
            shared[id(table)] = table, Kept(rows, chosen_moment(section) if rows.versions else np.inf)
        return shared[id(table)][1]

    for name, data, table, others in unit_sources(spec, job.data, job.panel):
        if table is None:
            raise InputError("A backtest needs data: set data.file or give --data.")
        own = kept(table, data, columns, _has_totals(spec))
        tables = [(section, kept(each, section, covariates, False)) for section, each in others]
        archives.append(Archive(name, spec, data, own, tables, ahead))
    return archives


def _has_totals(spec: ModelSpec) -> bool:
    return bool(periods.counted_columns(spec))


def _known_ahead(spec: ModelSpec, names: Collection[str]) -> list[Covariate]:
    own = [each for each in spec.covariates if not each.pinned]
    known = [*dict.fromkeys([*map(family, own), *(each.name for each in own)])]
    for name in (name for name in names if name not in known):
        raise InputError(f"backtest.known_ahead: model {spec.name!r} has no covariate {name!r}. {suggest(name, known)}")
    found = [each for each in own if each.name in names or family(each) in names]
    for each in (each for each in found if any(each.name == observed.name for observed in spec.observations)):
        raise InputError(f"backtest.known_ahead: {each.name!r} is to be forecast, so it cannot be known ahead.")
    return found


def _without(table: Table, hidden: Sequence[Covariate]) -> Table:
    """The table, in which these covariates are no longer found."""
    headers = {name: f"{name}\thidden" for each in hidden for name in (each.name, family(each))}
    table.form = table.form.model_copy(update={"columns": table.form.columns | headers})
    return table
