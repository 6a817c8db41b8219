"""What a forecast follows: columns, states and curves, their sums over strata, and the number infected."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from epifit.conditioning.variables import is_sum_of
from epifit.errors import InputError, suggest
from epifit.inference.one_step import can_predict
from epifit.inference.simulate import labels_of, simulated_columns
from epifit.language.evaluate import names_in
from epifit.language.names import free_name
from epifit.language.observations import Cumulative
from epifit.language.spec import ModelSpec, Observation
from epifit.studies.forecast.settings import Forecast


@dataclass(frozen=True)
class Variables:
    """All by their labels in the tables."""

    columns: dict[str, str]
    """Observed columns, those that they determine, and their sums: each with a column whose periods it has."""
    hidden: list[str]
    sums: dict[str, list[str]]
    flows: set[str]
    """Those that count what happens in a period."""
    totalled: set[str]
    """Those, and other counts that may be added up over time."""
    infected: str | None

    @property
    def names(self) -> list[str]:
        return [*self.columns, *self.hidden]


def _members(name: str, labels: Collection[str]) -> list[str]:
    """The name itself, or the strata that it stands for."""
    return [name] if name in labels else [label for label in labels if label.startswith(f"{name}[")]


def named(names: Sequence[str], labels: Collection[str], key: str, what: str) -> list[str]:
    for name in names:
        if not _members(name, labels):
            raise InputError(f"forecast.{key} names {name!r}, which is no {what}. {suggest(name, labels)}")
    return list(dict.fromkeys(label for name in names for label in _members(name, labels)))


def choose_variables(spec: ModelSpec, settings: Forecast, infected: Sequence[str]) -> Variables:
    labels, drawn = labels_of(spec), [each for each in spec.observations if can_predict(each.law)]
    columns = {name: each.name for each in drawn for name in (each.name, *each.law.companions(each.symbol))}
    known, what = [*columns, *labels.values()], "state, curve or column that can be simulated"
    hidden = (
        list(labels.values()) if settings.variables is None else named(settings.variables, known, "variables", what)
    )
    named(list(settings.thresholds), known, "thresholds", what)

    asked = [*(each.stratum.of for each in drawn if each.stratum and each.law.counts), *settings.thresholds]
    sums = {name: _members(name, known) for name in asked if name not in known}
    columns |= {name: columns[parts[0]] for name, parts in sums.items() if parts[0] in columns}
    everyone = free_name("infected", {*known, *sums, *simulated_columns(spec)}, "all_") if infected else None
    if everyone:
        sums[everyone] = [labels[name] for name in infected]

    flows, counts = _summable(spec, columns)
    flows |= {name for name, parts in sums.items() if flows.issuperset(parts)}
    hidden = [name for name in dict.fromkeys([*hidden, *settings.thresholds, *sums]) if name not in columns]
    return Variables(columns, hidden, sums, flows, flows | counts, everyone)


def _summable(spec: ModelSpec, columns: Mapping[str, str]) -> tuple[set[str], set[str]]:
    """The labels of what counts a period, and of the columns of counts that are no running totals."""
    labels, laws, states = labels_of(spec), {each.name: each for each in spec.observations}, set(spec.state_names)
    counters = {state.name for state in spec.states if state.resets}
    cumulative = {state.name for state in spec.states if state.is_counter} - counters
    flows = {labels[name] for name in counters}
    flows |= {labels[name] for name, formula in spec.curves.items() if is_sum_of(formula, counters, states)}
    counts = set()
    for name, own in columns.items():
        law = laws[own].law
        if law.counts and not _is_running(laws[own], cumulative, states):
            counts.add(name)
        reads_counter = name in counts and spec.period_counters(law.arguments.values())
        if reads_counter or (not law.counts and is_sum_of(law.mean(), counters, states)):
            flows.add(name)
    return flows, counts


def _is_running(observation: Observation, cumulative: set[str], states: set[str]) -> bool:
    """Whether it reports a total since the start."""
    read = names_in(observation.law.mean()) & states
    return isinstance(observation.law, Cumulative) or (bool(read) and read <= cumulative)
