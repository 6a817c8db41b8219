"""Parameters that a job would infer, but that cannot affect the likelihood of its data."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import sympy

from epifit.cautions import Caution
from epifit.language.evaluate import names_in
from epifit.language.influence import Ranges, acting, draw_times, influential, parameter_spans, spans_in
from epifit.language.series import Series
from epifit.language.spec import ModelSpec

_MOST_NAMED = 8
_MOST_TRIED = 24


@dataclass(frozen=True)
class Idle:
    """`held` gives each a value within its range. `quantities` are the derived ones that depend on them."""

    held: Mapping[str, float] = field(default_factory=dict)
    quantities: tuple[str, ...] = ()
    causes: Mapping[str, str] = field(default_factory=dict)

    def finding(self, names: Collection[str]) -> str:
        by_cause: dict[str, list[str]] = {}
        for name in names:
            by_cause.setdefault(self.causes[name], []).append(name)
        return " ".join(f"{_listed(own)} cannot affect the likelihood: {cause}." for cause, own in by_cause.items())

    def warnings(self, ranged: Collection[str]) -> list[Caution]:
        """Those that are not `ranged` under [estimate] have only a prior."""
        if not self.held:
            return []
        text, several = self.finding(self.held), len(self.held) > 1
        it = "them" if several else "it"
        if self.quantities:
            text += f" {_listed(self.quantities)} {'depend' if self.quantities[1:] else 'depends'} on {it}."
        if held := [f"{name} at {value:.4g}" for name, value in self.held.items() if name in ranged]:
            these = "any of these" if several or self.quantities else "it"
            text += f" A search holds {_listed(held)}, and gives no estimate or interval for {these}."
        text += f" A posterior only repeats the prior. Fix {it}, or mend the model, the other values or the data."
        return [Caution("not_identified", text)]


def find_idle(spec: ModelSpec, series: Series, values: Mapping[str, float], ranges: Ranges) -> Idle | None:
    """What this cannot prove is left to the search, which names a parameter over which its fits are level."""
    if not ranges or not series.informative(spec).any():
        return None
    parameters = parameter_spans(values, ranges)
    mattering = influential(spec, series, parameters)
    held = {name: min(max(values[name], low), high) for name, (low, high) in ranges.items() if name not in mattering}
    # Moved into their ranges, they might break a requirement among themselves. A search can find where they do not.
    while broken := [each for each in spec.requirements if _is_broken(each.holds, held, values, ranges)]:
        tied = names_in(*(each.holds for each in broken))
        held = {name: value for name, value in held.items() if name not in tied}
    if not held:
        return None
    spans = spans_in(parameters)
    quantities = tuple(name for name, formula in spec.quantities.items() if spans(formula).reads & held.keys())
    return Idle(held, quantities, _causes(spec, series, values, ranges, held))


def tied_warnings(
    spec: ModelSpec, series: Series, values: Mapping[str, float], ranges: Ranges, held: Collection[str]
) -> list[Caution]:
    """For those that act on nothing, but cannot be held: any one value might bar the others from their best."""
    if not (spec.requirements and ranges and series.informative(spec).any()):
        return []
    mattering = acting(spec, series, parameter_spans(values, ranges))
    if not (tied := [name for name in ranges if name not in mattering and name not in held]):
        return []
    text = (
        f"{_listed(tied)} cannot affect the likelihood, except through a requirement of the model. At a maximum, "
        "an estimate is arbitrary, as is whatever is derived from it, and adds 2 to the AIC. A posterior shows only "
        "the prior and that requirement. Fix it, or remove the requirement."
    )
    return [Caution("not_identified", text)]


def _is_broken(holds: sympy.Expr, held: Mapping[str, float], values: Mapping[str, float], ranges: Ranges) -> bool:
    free = {name: ends for name, ends in ranges.items() if name not in held}
    return bool(names_in(holds) & held.keys()) and spans_in(parameter_spans({**values, **held}, free))(holds).is_zero


def _causes(
    spec: ModelSpec, series: Series, values: Mapping[str, float], ranges: Ranges, idle: Collection[str]
) -> dict[str, str]:
    """Found by freeing other parameters over their domains, and seeing which idle ones then come to matter."""
    label, used = series.calendar.label, _used(spec)
    domains = {each.name: (each.domain.low, each.domain.high) for each in spec.parameters}

    def freed_by(*names: str) -> set[str]:
        return influential(spec, series, parameter_spans(values, {**ranges, **{n: domains[n] for n in names}}))

    causes = {name: "no rate, draw, initial value or observation uses it" for name in idle if name not in used}
    if len(causes) == len(idle):
        return causes
    possible = freed_by(*domains)
    empty = [each.name for each in spec.observations if not _has_values(series, each.name)]
    unseen = "nothing that it changes bears on an observed value in these data"
    unseen += f" (there are no values of {_listed(empty)})" * bool(empty)
    causes = {name: unseen for name in idle if name not in possible} | causes

    timing = {each.name for each in spec.parameters if each.domain.is_time} | names_in(*draw_times(spec).values())
    suspects = [name for name in values if name in timing or (name not in ranges and values[name] in (0, 1))]
    run = f"the data run from {label(series.times.min())} to {label(series.times.max())}"
    for suspect in sorted(suspects, key=lambda name: (name not in timing, values[name]))[:_MOST_TRIED]:
        if len(causes) == len(idle):
            break
        show = label if suspect in timing else "{:g}".format
        setting = " to ".join(map(show, ranges.get(suspect, [values[suspect]])))
        cause = f"{suspect} {'ranges from' if suspect in ranges else 'is'} {setting}"
        cause += f", and {run}" * (suspect in timing)
        causes = {name: cause for name in freed_by(suspect) if name in idle} | causes
    return dict.fromkeys(idle, f"at the job's other values it acts on nothing that is observed while {run}") | causes


def _used(spec: ModelSpec) -> set[str]:
    return names_in(*spec.later_formulas, *(state.initial for state in spec.states))


def _has_values(series: Series, column: str) -> bool:
    return bool(series.is_given(column)[~series.is_start].any())


def _listed(names: Collection[str]) -> str:
    shown = [*names][:_MOST_NAMED] + [f"{len(names) - _MOST_NAMED} more"] * (len(names) > _MOST_NAMED)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]])) if shown else ""
