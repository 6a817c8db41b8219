"""What the studies report of a panel's units, and what they leave out where there are very many."""

from collections.abc import Iterable, Mapping

import pandas as pd

from epifit.cautions import Caution
from epifit.fitting.likelihood import Likelihood
from epifit.inference.filter import log_mean_exp
from epifit.job.problem import Problem
from epifit.language.evaluate import names_in
from epifit.language.units import units_of
from epifit.report.display import Display, fixed, number
from epifit.report.parts import Section
from epifit.storage.folder import Stored

MOST_OWN = 20
"""A profile refits every unit, so one for each unit's parameters costs the square of their number."""


def is_large(problem: Problem) -> bool:
    owners = [axis.parameter.unit for axis in problem.space if axis.parameter.unit is not None]
    return len(owners) > MOST_OWN and len(set(owners)) > 2


def profiled_unasked(problem: Problem, names: Iterable[str]) -> list[str]:
    """Of these parameters and derived quantities, all; but in a large panel only those that the units share."""
    if not is_large(problem):
        return list(names)
    own, formulas = units_of(problem.spec).homes.keys(), problem.spec.quantities
    return [name for name in names if not own & (names_in(formulas[name]) if name in formulas else {name})]


def left_out_warnings(problem: Problem, lacking: str, remedy: str) -> list[Caution]:
    if not is_large(problem):
        return []
    own = [axis.name for axis in problem.space if axis.parameter.unit is not None]
    text = (
        f"The units have {len(own):,} estimated parameters of their own, such as {own[0]}. For more than {MOST_OWN}, "
        f"{lacking}, since each would need refits of the whole panel. {remedy}"
    )
    return [Caution("panel_too_large", text)]


def unit_tables(problem: Problem, found: Likelihood, point: Mapping[str, float]) -> dict[str, pd.DataFrame]:
    """For a panel, each unit's log-likelihood, and its own parameters among those of the point."""
    if not problem.spec.units:
        return {}
    table = pd.DataFrame([*map(log_mean_exp, found.by_unit.T)], columns=["loglik", "loglik_se"])
    for name, (plain, unit) in units_of(problem.spec).homes.items():
        if name in point:
            table.loc[unit, f"own_{plain}" if plain in ("unit", "loglik", "loglik_se") else plain] = point[name]
    table.insert(0, "unit", problem.spec.units)
    return {"units": table}


def units_section(stored: Stored) -> Section:
    display, rows = Display(stored.summary), stored.tables["units"]
    table = pd.DataFrame({"Unit": rows.unit})
    for name in rows.columns[3:]:
        values = zip(rows.unit, rows[name], strict=True)
        table[name] = ["" if pd.isna(value) else display.value(f"{name}[{unit}]", value) for unit, value in values]
    table["Log-likelihood"] = [*map(fixed, rows.loglik)]
    table["Standard error"] = ["" if pd.isna(error) else number(error, 2) for error in rows.loglik_se]
    text = "The panel's log-likelihood is the sum of its units'. A unit with a large error needs more particles."
    return Section("The units", text, [table])
