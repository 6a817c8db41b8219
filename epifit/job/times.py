"""Times that do not suit the data: defaults from another outbreak, and draws that come before the start."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from epifit.cautions import Caution
from epifit.errors import InputError
from epifit.language.calendar import Calendar
from epifit.language.functions import Where
from epifit.language.influence import Ranges, draw_times, influential, parameter_spans, spans_in
from epifit.language.outbreak import Outbreak
from epifit.language.series import Series
from epifit.language.spec import ModelSpec
from epifit.language.stretches import runs_of


@dataclass(frozen=True)
class DefaultTime:
    """A time that the job leaves at the model's value, and the run that it should lie in."""

    name: str
    value: float
    start: float
    end: float

    @property
    def is_outside(self) -> bool:
        return not self.start <= self.value <= self.end


def default_times(
    spec: ModelSpec, series: Series, values: Mapping[str, float], ranges: Ranges, given: Collection[str]
) -> list[DefaultTime]:
    """Those that could matter. The time of an introduction of nobody cannot."""
    times = [each for each in spec.parameters if each.domain.is_time and each.name not in {*given, *ranges}]
    if times and series.informative(spec).any():
        anywhere = dict.fromkeys((each.name for each in times), (-math.inf, math.inf))
        mattering = influential(spec, series, parameter_spans(values, {**ranges, **anywhere}))
        times = [each for each in times if each.name in mattering]
    runs = [series.times if each.unit is None else series.times[series.unit_rows[each.unit]] for each in times]
    return [DefaultTime(each.name, each.value, run.min(), run.max()) for each, run in zip(times, runs, strict=True)]


def default_time_warnings(
    times: list[DefaultTime], outbreak: Outbreak, calendar: Calendar, is_dated: bool, to_estimate: str | None = None
) -> list[Caution]:
    """`refuse_unsuited_times` turns the graver kind into an error. `to_estimate` replaces the advice on ranges."""
    if not times:
        return []
    is_foreign = is_dated and outbreak.origin not in (None, calendar.origin)
    defaults = " and ".join(f"{each.name} = {each.value:g}" for each in times)
    found = f"The job does not set {' or '.join(each.name for each in times)}, and the model's {defaults} "
    found += f"{'are' if times[1:] else 'is'} from {outbreak.source}"
    found += f", whose day 0 is {outbreak.origin}. " if outbreak.origin else ". "
    span = calendar.label(min(each.start for each in times)), calendar.label(max(each.end for each in times))
    found += f"These data run from {span[0]} to {span[1]}, which puts "
    found += " and ".join(f"{each.name} {_place(each, calendar)}" for each in times)
    lines = [f"{_key(t.name)} = [{_toml(math.ceil(t.start), calendar)}, {_toml(t.end // 1, calendar)}]" for t in times]
    to_estimate = to_estimate or f"add under [estimate]: {' and '.join(lines)}"
    example = f"{_key(times[0].name)} = {_toml((times[0].start + times[0].end) // 2, calendar)}"
    remedy = f"Give a time that you know under [parameters], in the form {example}. To estimate, {to_estimate}."
    if any(each.value < each.start for each in times):
        remedy += " A time before the data needs an earlier data.start."
    # On the outbreak's own clock, a time after the end is only a change that has yet to come.
    if is_foreign or any(each.value < each.start for each in times):
        return [Caution("default_time_unsuited", f"{found}. {remedy}")]
    return [Caution("default_time_assumed", f"{found}. {remedy}")]


def refuse_unsuited_times(warnings: Collection[Caution]) -> None:
    """For whatever takes a likelihood. A simulation may go ahead with the warning."""
    for warning in warnings:
        if warning.code == "default_time_unsuited":
            raise InputError(str(warning))


def early_draw_warnings(spec: ModelSpec, series: Series, values: Mapping[str, float], ranges: Ranges) -> list[Caution]:
    """For draws whose time lies before the start, wherever it is within the ranges."""
    if not (times := draw_times(spec)):
        return []
    parameters, label, warnings = parameter_spans(values, ranges), series.calendar.label, []
    counts = {draw.name: draw.count.args[1] for draw in spec.draws if isinstance(draw.count, Where)}
    for unit, run in zip(series.units or [None], runs_of(spec, series), strict=True):
        spans = spans_in(parameters, run.throughout)
        for name, time in times.items():
            latest = spans(time).high
            if run.is_before_start(latest) and not (name in counts and spans(counts[name]).is_zero):
                setting = " or ".join(sorted(each.name for each in time.free_symbols if each.name in values))
                text = (
                    f"{name!r} never happens{f' in {unit}' if unit else ''}: its time is {label(latest)}"
                    f"{'' if spans(time).is_constant else ' at the latest'}, before the start, {label(run.times[0])}. "
                    f"Make {setting or 'that time'} later, or data.start earlier."
                )
                warnings.append(Caution("draw_before_start", text))
    return warnings


def _place(time: DefaultTime, calendar: Calendar) -> str:
    if time.is_outside:
        return "before the start" if time.value < time.start else "after the end"
    return f"at {calendar.label(time.value)}"


def _key(name: str) -> str:
    return name if name.isidentifier() else f'"{name}"'


def _toml(time: float, calendar: Calendar) -> str:
    return str(calendar.date(time) or f"{time:g}")
