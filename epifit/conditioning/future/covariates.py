"""Finds the covariates that the future needs, and where each is to come from. None is guessed."""

import dataclasses
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import sympy

from epifit.cautions import Caution
from epifit.conditioning.future.rules import Known, by_rule, from_table, worded
from epifit.conditioning.future.settings import RULES, Rule
from epifit.data.clock import Run
from epifit.data.covariates import Column, read_column
from epifit.data.form import toml_key
from epifit.data.section import DataSection
from epifit.errors import InputError, suggest
from epifit.kernels.clock.pieces import ROUNDED
from epifit.language.evaluate import names_in
from epifit.language.functions import UNIT
from epifit.language.spec import Covariate, ModelSpec
from epifit.language.tracks import Track


@dataclass(frozen=True)
class Sources:
    """One unit's settings and tables: those `planned` for the future, and those `fitted` under data.covariates."""

    data: DataSection = field(default_factory=DataSection)
    planned: Mapping[str, Column] = field(default_factory=dict)
    fitted: Mapping[str, Column] = field(default_factory=dict)
    cautions: list[Caution] = field(default_factory=list)
    """Gathers what is assumed in reading the planned tables."""


def _formulas(spec: ModelSpec) -> list[sympy.Expr]:
    return [*spec.later_formulas, *spec.curves.values()]


def own_covariates(spec: ModelSpec) -> list[Covariate]:
    """Those that the user declared."""
    return [each for each in spec.covariates if not each.pinned and each.name != UNIT.name]


def needed_covariates(spec: ModelSpec) -> list[Covariate]:
    """Those that act after the start. A step function may read any."""
    read = names_in(*_formulas(spec))
    return [each for each in own_covariates(spec) if each.name in read or spec.stepper.function]


def summed_covariates(spec: ModelSpec) -> dict[str, tuple[str, ...]]:
    """Counts that the model reads only as their sum, such as positive and negative tests, by the name `pos + neg`."""
    observed = [each.name for each in spec.observations]
    counts = [each.name for each in needed_covariates(spec) if each.counts and not (each.interpolate or each.stratum)]
    counts.sort(key=lambda name: name not in observed)
    groups: dict[str, tuple[str, ...]] = {name: (name,) for name in counts}
    for first, second in combinations([] if spec.stepper.function else list(groups), 2):
        one, other = sympy.Symbol(first), sympy.Symbol(second)
        reading = (each for each in _formulas(spec) if each.has(one, other))
        if first in groups and second in groups and not any(f.xreplace({one: one - other}).has(other) for f in reading):
            groups[first] += groups.pop(second)
    return {" + ".join(names): names for names in groups.values() if len(names) > 1}


def family(covariate: Covariate) -> str:
    return covariate.stratum.of if covariate.stratum else covariate.name


def checked_rules(spec: ModelSpec, rules: Mapping[str, Rule], sums: Collection[str], key: str) -> dict[str, Rule]:
    """By the model's own spelling of each sum."""
    spelled = {frozenset(name.split(" + ")): name for name in sums}
    own = own_covariates(spec)
    known = [*dict.fromkeys([*sums, *map(family, own), *(each.name for each in own)])]
    found = {spelled.get(frozenset(map(str.strip, name.split("+"))), name): rule for name, rule in rules.items()}
    for name in (name for name in found if name not in known):
        what = f"does not read {name!r} only as a sum" if "+" in name else f"has no covariate {name!r}"
        raise InputError(f"{key}.assume: model {spec.name!r} {what}. {suggest(name, known)}")
    return found


def continued(known: Known, rules: Mapping[str, Rule], sources: Sources, key: str) -> tuple[Track, str] | None:
    """The whole track, and words for where its future came from. None if nothing says."""
    name, calendar = known.covariate.name, known.spacing.calendar
    ruled = next((each for each in (name, family(known.covariate)) if each in rules), None)
    if column := sources.planned.get(name):
        if ruled:
            raise InputError(f"{column.where} also has a rule under {key}.assume. Keep one of the two.")
        if (track := _read(known, column, sources, key)) is None:
            span = f"after {calendar.label(known.rows[0])} up to {calendar.label(known.rows[-1])}"
            raise InputError(f"{column.where} is needed for all the time {span}. Add the missing values.")
        return track, _as_in(column, key)
    if ruled:
        return by_rule(known, rules[ruled], f"{key}.assume.{toml_key(ruled)}"), worded(rules[ruled], calendar.unit)
    is_held = not known.covariate.counts and bool({name, family(known.covariate)} & {*sources.data.extend})
    if column := sources.fitted.get(name):
        if track := _read(known, column, sources, "data"):
            return track, _as_in(column, "data")
        if is_held and (track := _read(known, column, sources, "data", holds_on=True)):
            return track, f"{_as_in(column, 'data')}, and then held at the last value (data.extend)"
    return (by_rule(known, Rule(last=True), key), "held at the last value (data.extend)") if is_held else None


def _as_in(column: Column, key: str) -> str:
    file = column.section.file if column.section else None
    return f"as in {file.name}" if file else f"as in the table under {key}.covariates"


def _read(known: Known, column: Column, sources: Sources, key: str, *, holds_on: bool = False) -> Track | None:
    """None if the table does not reach. A line joins the table's first value to the last of the past."""
    rows = np.r_[known.until, known.rows[known.rows > known.until]]
    if len(rows) == 1:
        return known.track
    spacing = dataclasses.replace(known.spacing, step=float(np.diff(known.rows).min()), months=None)

    def read(*extend: str) -> Track:
        run = Run(rows, spacing, sources.data.model_copy(update={"extend": extend}))
        return read_column(column, run, False, [] if key == "data" else sources.cautions).track

    try:
        track = read(column.covariate.name)
    except InputError as error:
        raise InputError(str(error).replace("data.covariates", f"{key}.covariates")) from None
    if not holds_on and track.edges[-1] < rows[-1] - ROUNDED * spacing.step:
        return None
    if not (holds_on or track.is_linear):
        try:
            read()
        except InputError:  # any other fault would have shown above
            return None
    return from_table(known, track, column.where)


def without_rule(
    spec: ModelSpec, names: Mapping[str, Known], sums: Mapping[str, tuple[str, ...]], key: str
) -> InputError:
    """The question that a job must answer, with the lines to add."""
    joined = {member: name for name, members in sums.items() if {*members} <= {*names} for member in members}
    asked = {joined.get(name, family(known.covariate)): _example(known) for name, known in names.items()}
    lines = "".join(f"\n    {toml_key(name)} = {rule}" for name, rule in asked.items())
    return InputError(
        f"Model {spec.name!r} needs {', '.join(map(repr, asked))} after the data's last row. Say what to assume, "
        f"for example:\n    [{key}.assume]{lines}\nA rule is {RULES}. Or give a table of the values to come, as "
        f"{key}.covariates."
    )


def _example(known: Known) -> str:
    """Daily counts have a weekly rhythm, of which the last day says little."""
    calendar = known.spacing.calendar
    is_daily = (calendar.unit or calendar.origin) and abs(known.spacing.step * calendar.days - 1) <= ROUNDED
    return '{ repeat = "1 week" }' if known.covariate.counts and is_daily and len(known.track.values) >= 7 else '"last"'
