"""Reads a job's data for its model: one series, or a panel of them."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from epifit.cautions import Caution, as_caution
from epifit.data.covariates import OtherTables, open_other_tables
from epifit.data.furniture import is_total
from epifit.data.labels import near_misses
from epifit.data.reading import Clock, Reading, open_table, read_series
from epifit.data.section import CovariateTable, DataSection
from epifit.data.tables import Table
from epifit.errors import InputError, suggest
from epifit.job.sections import PanelSection, Unit
from epifit.job.strata import each_stratum, for_each_stratum
from epifit.job.unit_values import Value, read_unit_values
from epifit.language.builder import Model
from epifit.language.functions import UNIT
from epifit.language.panel import panel_series, panel_spec, unit_name
from epifit.language.spec import ModelSpec

_MOST_ALIKE = 5


def read_checked(
    model: Model, spec: ModelSpec, data: DataSection, table: Table | None, others: OtherTables | None = None
) -> Reading:
    """After the model's own checks on its data."""
    others = open_other_tables(spec, data) if others is None else others
    reading = read_series(spec, data, table, Clock(model.step, model.time_unit), others)
    for check in model.data_checks:
        try:
            series, warnings = check(reading.series)
        except InputError as error:
            raise InputError(f"{reading.label}: {error}") from None
        for name in series.timings[0].tracks:
            if not np.array_equal(series.covariates[name], reading.series.covariates[name], equal_nan=True):
                raise InputError(f"Model {spec.name!r} mends {name!r} row by row, so it needs a value in every row.")
        notes = [*reading.warnings, *(as_caution(warning).about(reading.label) for warning in warnings)]
        reading = dataclasses.replace(reading, series=series, warnings=notes)
    return reading


def read_panel(
    model: Model, spec: ModelSpec, data: DataSection, panel: PanelSection
) -> tuple[ModelSpec, Reading, dict[str, Value]]:
    """The panel's model, its data, and the values in its table of parameters."""
    separate = [*panel.separate, *(name for unit in panel.units.values() for name in unit.parameters)]
    separate = each_stratum(spec, separate)
    for name in separate:
        spec.parameter(name)
    for name in (name for name in each_stratum(spec, panel.shared) if name in separate):
        raise InputError(f"panel.shared names {name!r}, which panel.separate or a unit's parameters make separate.")
    tables = _unit_tables(spec, data, panel)
    tabled = read_unit_values(spec, panel, list(tables))
    covariates = _Covariates(spec, panel.by)
    readings: list[Reading] = []
    for name, table in tables.items():
        own = data.overlaid(panel.units.get(name, Unit()).data)
        if readings:  # one calendar for all, so that a date means the same in each
            own = own.model_copy(update={"origin": readings[0].series.calendar.origin})
        try:
            readings.append(read_checked(model, spec, own, table, covariates.of_unit(own, name)))
        except InputError as error:
            raise InputError(f"Unit {name!r}: {error}") from None
    (first, *_), calendar = tables, readings[0].series.calendar
    is_set = data.overlaid(panel.units.get(first, Unit()).data).origin or not readings[0].dated
    if not is_set and any(each.series.times[0] < readings[0].series.times[0] for each in readings[1:]):
        order = "listed first" if panel.units else "whose name comes first"
        readings[0].warnings.append(
            Caution(
                "origin_assumed",
                f"Time 0 is {calendar.origin}, from the unit {order}, {first!r}, although another starts earlier. "
                "Set data.origin, so that the units' order and names do not matter.",
            )
        )
    if panel.by:
        readings[0].warnings.extend(_unit_warnings(list(tables), panel.by, data, readings))
    joined = dataclasses.replace(
        readings[0],
        series=panel_series([each.series for each in readings], list(tables)),
        in_table=np.concatenate([each.in_table for each in readings]),
        label=", ".join(dict.fromkeys(each.label for each in readings)),
        warnings=_first_few(warning for each in readings for warning in each.warnings) + tabled.warnings,
        cautions=_first_few(caution for each in readings for caution in each.cautions),
        blank={
            name: np.concatenate([each.blank.get(name, np.zeros(len(each.series), bool)) for each in readings])
            for name in readings[0].blank
        },
        hidden=(*readings[0].hidden, UNIT.name),
        unit_column=panel.by or "unit",
    )
    values = {
        unit_name(name, unit): value
        for name, column in tabled.values.items()
        for unit, value in zip(tables, column, strict=True)
    }
    ends = [each.series.final_time for each in readings]
    return panel_spec(spec, list(tables), {*separate, *tabled.values}, ends), joined, values


def unit_sources(
    spec: ModelSpec, data: DataSection, panel: PanelSection | None
) -> Iterator[tuple[str | None, DataSection, Table | None, OtherTables]]:
    """Each unit's name, settings, table and tables of covariates, not yet read. Without a panel there is one."""
    if panel is None:
        yield None, data, open_table(spec, data), open_other_tables(spec, data)
        return
    covariates = _Covariates(spec, panel.by)
    for name, table in _unit_tables(spec, data, panel).items():
        own = data.overlaid(panel.units.get(name, Unit()).data)
        yield name, own, table, covariates.of_unit(own, name)


def _first_few(warnings: Iterable[Caution]) -> list[Caution]:
    """Of each kind, since a hundred units may each have the same fault."""
    by_code: dict[str, list[Caution]] = {}
    for warning in dict.fromkeys(warnings):
        by_code.setdefault(warning.code, []).append(warning)
    kept = []
    for alike in by_code.values():
        kept += alike[:_MOST_ALIKE]
        if len(alike) > _MOST_ALIKE:
            kept[-1] = kept[-1].about(f"The panel has {len(alike) - _MOST_ALIKE:,} more warnings like this one")
    return kept


def _unit_warnings(units: list[str], by: str, data: DataSection, readings: list[Reading]) -> Iterator[Caution]:
    where = f"{readings[0].label}, column {by!r}"
    for unit, like in near_misses(units, units):
        if unit.casefold().split() == like.casefold().split() or not any(map(str.isdigit, unit)):
            text = f"{where}: {unit!r} and {like!r} are fitted as two units. If they are one, spell them alike."
            yield Caution("labels_alike", text)
    for unit in filter(is_total, units if len(units) > 2 else ()):
        text = f"{where}: {unit!r} is fitted as a unit. If it is the others' total, choose those with data.where."
        yield Caution("total_among_strata", text)
    steps = {unit: each.assumed_step for unit, each in zip(units, readings, strict=True) if each.assumed_step}
    if steps and max(steps.values()) > 1.15 * min(steps.values()):  # months differ by less
        shortest, longest = (pick(steps, key=steps.__getitem__) for pick in (min, max))
        text = (
            f"{where}: by its own rows, a count is taken to cover a time of {steps[shortest]:.4g} in {shortest!r}, but "
            f"{steps[longest]:.4g} in {longest!r}. Set data.step, for all or under panel.units."
        )
        yield Caution("period_assumed", text)
    spans = np.array([each.series.times[[0, -1]] for each in readings])
    for key, ends in zip(("start", "end"), spans.T, strict=True):
        if data.omits_zeros and getattr(data, key) is None and np.ptp(ends):
            text = (
                f"{where}: each unit's zeros reach only as far as its own rows, so the units {key} at different times. "
                f"If all were observed alike, set data.{key}."
            )
            yield Caution("end_assumed", text)


class _Covariates:
    """The units' tables of covariates. One that several units name is read and split once."""

    def __init__(self, spec: ModelSpec, by: str | None) -> None:
        self._spec, self._by = spec, by
        self._opened: dict[int, list[tuple[CovariateTable, Table, dict[str, list[int]] | None]]] = {}

    def of_unit(self, data: DataSection, unit: str) -> OtherTables:
        """A table that has no column of units serves them all."""
        if (key := id(data.covariates)) not in self._opened:
            self._opened[key] = [
                (section, table, _rows_by_unit(table, self._by) if self._by and self._by in table else None)
                for section, table in open_other_tables(self._spec, data)
            ]
        for _, table, rows in self._opened[key]:
            if rows is not None and unit not in rows:
                raise InputError(f"{table.label} has no rows of unit {unit!r}. {suggest(unit, rows)}")
        return [(section, table.keep(rows[unit]) if rows else table) for section, table, rows in self._opened[key]]


def _rows_by_unit(table: Table, by: str) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for index, label in enumerate(table.text(by)):
        rows.setdefault(label, []).append(index)
    return rows


def _unit_tables(spec: ModelSpec, data: DataSection, panel: PanelSection) -> dict[str, Table | None]:
    whole = open_table(spec, data) if panel.by else None
    if whole is None or panel.by is None:
        if not panel.units:
            raise InputError("panel needs `by`, the column that names each row's unit, or [panel.units].")
        return {name: open_table(spec, data.overlaid(unit.data)) for name, unit in panel.units.items()}
    rows = _rows_by_unit(whole, panel.by)
    for name in panel.units:
        if name not in rows:
            raise InputError(f"{whole.label} has no rows of unit {name!r}. {suggest(name, rows)}")
    return {name: whole.keep(rows[name]) for name in [*panel.units, *sorted(rows)]}


def for_each_unit[T](spec: ModelSpec, given: Mapping[str, T], by_unit: Mapping[str, T]) -> dict[str, T]:
    """What is said of a separate parameter holds in each unit, unless that unit's own is named. So too in strata."""
    general: dict[str, T] = {}
    named: dict[str, T] = {}
    for name, value in given.items():
        if spec.units and unit_name(name, spec.units[0]) in spec.defaults:
            general |= {unit_name(name, unit): value for unit in spec.units}
        else:
            general[name] = named[name] = value
    return for_each_stratum(spec, general | dict(by_unit) | named)


def unit_values(spec: ModelSpec, panel: PanelSection | None) -> dict[str, Value]:
    """Those that the job gives under panel.units."""
    units = panel.units if panel else {}
    return for_each_stratum(spec, {unit_name(k, n): v for n, unit in units.items() for k, v in unit.parameters.items()})


def for_each_unknown[T](spec: ModelSpec, said: Mapping[str, T], panel: PanelSection | None) -> dict[str, T]:
    """Ranges or priors. A unit's own value stays fixed, unless they name that unit."""
    fixed = unit_values(spec, panel)
    return {name: each for name, each in for_each_unit(spec, said, {}).items() if name in said or name not in fixed}
