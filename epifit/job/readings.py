"""Reads a job's data for its model: one series, or a panel of them."""

import dataclasses
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from epifit.data.reading import Reading, open_table, read_series
from epifit.data.section import DataSection
from epifit.data.tables import Table
from epifit.errors import InputError, suggest
from epifit.job.sections import PanelSection, Unit
from epifit.language.builder import Model
from epifit.language.functions import UNIT
from epifit.language.panel import panel_series, panel_spec, unit_name
from epifit.language.spec import ModelSpec

T = TypeVar("T")


def read_checked(model: Model, spec: ModelSpec, data: DataSection, table: Table | None) -> Reading:
    """After the model's own checks on its data."""
    reading = read_series(spec, data, table, model.step)
    for check in model.data_checks:
        try:
            series, warnings = check(reading.series)
        except InputError as error:
            raise InputError(f"{reading.label}: {error}") from None
        notes = [*reading.warnings, *(f"{reading.label}: {warning}" for warning in warnings)]
        reading = dataclasses.replace(reading, series=series, warnings=notes)
    return reading


def read_panel(model: Model, spec: ModelSpec, data: DataSection, panel: PanelSection) -> tuple[ModelSpec, Reading]:
    separate = [*panel.separate, *(name for unit in panel.units.values() for name in unit.parameters)]
    for name in separate:
        spec.parameter(name)
    tables = _unit_tables(spec, data, panel)
    readings: list[Reading] = []
    for name, table in tables.items():
        own = data.overlaid(panel.units.get(name, Unit()).data)
        if readings:  # one calendar for all, so that a date means the same in each
            own = own.model_copy(update={"origin": readings[0].series.calendar.origin})
        try:
            readings.append(read_checked(model, spec, own, table))
        except InputError as error:
            raise InputError(f"Unit {name!r}: {error}") from None
    joined = dataclasses.replace(
        readings[0],
        series=panel_series([each.series for each in readings], list(tables)),
        in_table=np.concatenate([each.in_table for each in readings]),
        label=", ".join(dict.fromkeys(each.label for each in readings)),
        warnings=[warning for each in readings for warning in each.warnings],
        hidden=(*readings[0].hidden, UNIT.name),
        unit_column=panel.by or "unit",
    )
    return panel_spec(spec, list(tables), set(separate)), joined


def _unit_tables(spec: ModelSpec, data: DataSection, panel: PanelSection) -> dict[str, Table | None]:
    whole = open_table(spec, data) if panel.by else None
    if whole is None or panel.by is None:
        if not panel.units:
            raise InputError("panel needs `by`, the column that names each row's unit, or [panel.units].")
        return {name: open_table(spec, data.overlaid(unit.data)) for name, unit in panel.units.items()}
    labels = np.array(whole.text(panel.by))
    names = list(dict.fromkeys([*panel.units, *sorted(set(labels.tolist()))]))
    for name in panel.units:
        if name not in labels:
            raise InputError(f"{whole.label} has no rows of unit {name!r}. {suggest(name, labels.tolist())}")
    return {name: whole.keep(np.flatnonzero(labels == name)) for name in names}


def for_each_unit(spec: ModelSpec, given: Mapping[str, T], by_unit: Mapping[str, T]) -> dict[str, T]:
    """What is said of a separate parameter holds in each unit, unless that unit's own is named."""
    general: dict[str, T] = {}
    named: dict[str, T] = {}
    for name, value in given.items():
        if unit_name(name, spec.units[0]) in spec.defaults:
            general |= {unit_name(name, unit): value for unit in spec.units}
        else:
            general[name] = named[name] = value
    return general | dict(by_unit) | named
