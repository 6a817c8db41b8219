"""Opens the tables that may hold a job's future covariates, and extends its series with them."""

import dataclasses
from collections.abc import Sequence

from epifit.cautions import Caution
from epifit.conditioning.future.covariates import Sources, family, summed_covariates
from epifit.conditioning.future.series import Future, extend
from epifit.conditioning.future.settings import FutureSettings
from epifit.data.covariates import Column, columns_elsewhere
from epifit.data.ordering import open_timed
from epifit.data.section import CovariateTable
from epifit.data.tables import Table
from epifit.errors import InputError, suggest
from epifit.job.context import Context
from epifit.job.sections import Unit
from epifit.language.functions import UNIT
from epifit.language.series import Series
from epifit.language.spec import Covariate, ModelSpec


def future_of(context: Context, settings: FutureSettings, key: str = "forecast") -> Future:
    """The job's own problem, extended. It is read once, and counts in the job's fingerprint."""

    def read() -> Future:
        spec, series = context.problem.spec, context.problem.series
        sources = sources_of(context, spec, series, settings, key)
        return extend(spec, series, settings, model_step=context.model.step, sources=sources, key=key)

    return context.read(f"{key}'s covariates", read)


def sources_of(context: Context, spec: ModelSpec, series: Series, settings: FutureSettings, key: str) -> list[Sources]:
    """For each unit. A table with the panel's `by` column gives each its own rows."""
    own = tuple(each for each in spec.covariates if not each.pinned and each.name != UNIT.name)
    spec = dataclasses.replace(spec, covariates=own)
    with_sums = dataclasses.replace(spec, covariates=(*own, *(Covariate(n, True) for n in summed_covariates(spec))))
    panel, opened = context.job.panel, dict[int, Table]()

    def columns(
        model: ModelSpec, sections: Sequence[CovariateTable], unit: str | None, key: str, notes: list[Caution]
    ) -> dict[str, Column]:
        tables = []
        for section in sections:
            if section.source is None:
                raise InputError(f"{key}.covariates needs a file.")
            if id(section) not in opened:
                label = None if section.file else f"The frame of {key}.covariates"
                opened[id(section)] = open_timed(section, [*map(family, model.covariates)], label)
            tables.append((section, _of_unit(opened[id(section)], panel.by if panel else None, unit)))
        return columns_elsewhere(model, tables, series.calendar.unit, notes)

    sources = []
    for unit in series.units or (None,):
        data = context.job.data.overlaid(panel.units.get(unit, Unit()).data if panel and unit else None)
        planned = columns(with_sums, settings.covariates, unit, key, notes := list[Caution]())
        for caution in (each for each in notes if each.code == "covariate_table_unused"):
            raise InputError(caution.replace("data.covariates", f"{key}.covariates"))
        sources.append(Sources(data, planned, columns(spec, data.covariates, unit, "data", []), notes))
    return sources


def _of_unit(table: Table, by: str | None, unit: str | None) -> Table:
    if unit is None or by is None or by not in table:
        return table
    labels = table.text(by)
    if not (rows := [index for index, label in enumerate(labels) if label == unit]):
        raise InputError(f"{table.label} has no rows of unit {unit!r}. {suggest(unit, set(labels))}")
    return table.keep(rows)
