"""Reads each unit's values of the parameters from a table with a row for each unit."""

import datetime
import difflib
from collections.abc import Sequence
from dataclasses import dataclass, field

from epifit.cautions import Caution
from epifit.data.tables import Table
from epifit.errors import InputError, suggest
from epifit.job.sections import PanelSection
from epifit.job.strata import each_stratum
from epifit.language.dimensions import listing
from epifit.language.parameters import Parameter
from epifit.language.spec import ModelSpec

Value = float | datetime.date | str
_NEARLY_THE_SAME = 0.8


@dataclass(frozen=True)
class UnitValues:
    """`values` is by parameter, and then in the order of the units."""

    values: dict[str, list[Value]] = field(default_factory=dict)
    warnings: list[Caution] = field(default_factory=list)


def read_unit_values(spec: ModelSpec, panel: PanelSection, units: Sequence[str]) -> UnitValues:
    """Every column that is named for a parameter counts, unless that one is to be shared."""
    shared = {spec.parameter(name).name for name in each_stratum(spec, panel.shared)}
    if (section := panel.parameters) is None:
        return UnitValues()
    if section.source is None:
        raise InputError("panel.parameters needs a file.")
    by, label = panel.by or "unit", None if section.file else "The frame of the units' parameters"
    table = Table(section.source, section, [by, *spec.defaults], label)
    rows: dict[str, int] = {}
    for index, unit in enumerate(table.text(by)):
        if rows.setdefault(unit, index) != index:
            raise table.error(index, f"{unit!r} has a row already, row {table.row_number(rows[unit])}", by)
    for unit in (unit for unit in units if unit not in rows):
        raise InputError(f"{table.label} has no row for unit {unit!r}. {suggest(unit, rows)}")
    table = table.keep(rows[unit] for unit in units)
    # Headers must match to the letter here, since R0 and R_0, or n and N, are different parameters.
    columns = [each for each in spec.parameters if each.name in section.columns or each.name in table.header]
    if not columns:
        raise InputError(f"No column of {table.label} is named for a parameter: {listing(list(spec.defaults))}.")
    values = {each.name: _column(table, each) for each in columns if each.name not in shared}
    lacking = {name.lower(): name for name in spec.defaults.keys() - {each.name for each in columns}}
    warnings = [
        Caution(
            "unit_column_unused",
            f"{table.label}: column {header!r} is not used, and the parameter {lacking[like]!r} has no column. "
            f'If they are the same, set panel.parameters.columns."{lacking[like]}" = "{header}".',
        )
        for header in table.other_headers([by, *(each.name for each in columns)])
        for like in difflib.get_close_matches(header.lower(), lacking, 1, _NEARLY_THE_SAME)
    ]
    return UnitValues(values, [*table.notes, *warnings])


def _column(table: Table, parameter: Parameter) -> list[Value]:
    name = parameter.name
    if parameter.levels:
        labels = table.text(name)
        for index in (k for k, label in enumerate(labels) if label not in parameter.levels):
            raise table.error(index, f"it must be one of {listing(parameter.levels)}, not {labels[index]!r}", name)
        return [*labels]
    if parameter.domain.is_time and table.holds_dates(name):
        return [datetime.date.fromordinal(int(day)) for day in table.days(name)]
    numbers: list[Value] = []
    for index, number in enumerate(table.numbers(name)):
        try:
            numbers.append(parameter.check(number))
        except InputError as error:
            raise table.error(index, str(error).rstrip("."), name) from None
    return numbers
