"""Source for the Euler-multinomial stepper (He et al. 2010), with Euler-Maruyama steps for what drifts.

In each step the rates and drifts are those at its start. The number leaving a compartment is binomial and is
shared out among the competing flows, so no compartment goes negative. Arrivals are Poisson. Members of a stay
then advance, unless another flow has taken them. Assignments come last.
"""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cache
from itertools import groupby

import sympy

from epifit.kernels.codegen.choosing import sign_checks
from epifit.kernels.codegen.forcing import Forcing
from epifit.kernels.codegen.gillespie import source_checks
from epifit.kernels.codegen.source import FunctionSource
from epifit.kernels.codegen.tables import Tables
from epifit.language.analysis import is_conserved, is_nonnegative
from epifit.language.evaluate import names_in
from epifit.language.functions import JUST_BEFORE, TIME
from epifit.language.spec import Event, ModelSpec
from epifit.language.stepping import STEP, Drift
from epifit.language.switches import at_row

Terms = list[tuple[float, str]]
_NOW = sympy.Symbol("time\texactly")


class _Outflow:
    """The events that take from one source. Where each rate has its size as a factor, they are computed a head."""

    def __init__(self, spec: ModelSpec, source: str | None, events: list[Event]) -> None:
        self.source, self.events, self.advances = source, events, events[0].advances
        size, factors = sympy.Symbol(source or ""), [sympy.Mul.make_args(event.rate) for event in events]
        each = [sympy.Mul(*(factor for factor in own if factor != size)) for own in factors if size in own]
        self.is_per_head = len(each) == len(events) and (self.advances or all(is_nonnegative(f, spec) for f in each))
        self.rates = each if self.is_per_head else [event.rate for event in events]

    def check(self, code: FunctionSource) -> None:
        self._total = _sum(code, list(map(code.value, self.rates)))
        if self.is_per_head:
            size = code.state(str(self.source))
            code.add(f"total = fma({self._total}, {size}, total)")
            code.add(*(f"good &= {mask} | ({size} == 0.0)" for mask in sign_checks(code, self.rates)))
            return
        code.add(f"total += {self._total}")
        masks = sign_checks(code, self.rates) + source_checks(code, self.rates, [each.change for each in self.events])
        code.add(*(f"good &= {mask}" for mask in masks))

    def fire(self, code: FunctionSource, gains: Terms) -> list[str]:
        """How often each event happens, among the source's members and these gains."""
        rates = list(map(code.value, self.rates))
        if self.source is None:
            return [code.assign(f"poisson(seeds, {rate} * dt)") for rate in rates]
        size = code.state(self.source)
        hazard = f"{self._total} * dt" + ("" if self.is_per_head else f" / maximum({size}, real(1.0))")
        if self.advances:
            size, hazard = code.weighted_sum([(1, size), *gains]), f"maximum({hazard}, real(0.0))"
        left, remaining = code.assign(f"leaving(seeds, {size}, {hazard})"), [rates[-1]]
        for rate in reversed(rates[1:-1]):
            remaining.append(code.assign(f"{rate} + {remaining[-1]}"))
        fired = []
        for rate, later in zip(rates[:-1], reversed(remaining), strict=False):
            fired.append(code.assign(f"binomial(seeds, {left}, share({rate}, {rate} + {later}))"))
            left = code.assign(f"{left} - {fired[-1]}")
        return [*fired, left]


def euler_source(spec: ModelSpec, tables: Tables | None) -> FunctionSource:
    spec = _with_exact_times(spec)
    by_source: dict[tuple[str | None, bool], list[Event]] = {}
    for event in sorted(spec.events, key=lambda event: event.advances):
        by_source.setdefault((event.source, event.advances), []).append(event)
    outflows = [_Outflow(spec, source, events) for (source, _), events in by_source.items()]
    changes = [event.change for event in spec.events] + [{each.state: 1} for each in spec.drifts]
    changes += [{each.state: 1} for each in spec.assignments]
    changed = {name for change in changes for name in change}
    formulas = [rate for outflow in outflows for rate in outflow.rates] + [noise.sd for noise in spec.noises]
    formulas += [formula for drift in spec.drifts for formula in (drift.mean_step, drift.step_sd)]
    formulas += [assignment.value for assignment in spec.assignments]

    code = FunctionSource(spec, "transitions", tables=tables)
    with code.block("if not row[STEP_COUNT]:"):
        code.add("return OK")
    code.add(
        "dt, status = real(row[STEP_LENGTH]), OK",
        "out[STEPS] += row[STEP_COUNT]" + f" * {len(changes) // 8}" * bool(tables),
    )
    code.known[STEP] = "dt"
    code.read(formulas, changed)
    with code.looped():
        code.hoist(formulas, _constancy(spec, changes, changed, is_large=bool(tables)))
    forcing = Forcing(code, formulas, {TIME.name, _NOW.name})
    with code.block("for step in range(int(row[STEP_COUNT])):"):
        forcing.compute(_set_clock)
        _set_clock(code, "step")
        code.add("total, good = real(0.0), flag(True)")
        with code.looped():
            _draw_noises(code)
            before = dict(code.known)
            for outflow in outflows:
                outflow.check(code)
        if outflows:
            _fail_unless(code, "good & (total * dt < 1e15)", "BAD_RATE", 0)
        with code.looped():
            _move(code, outflows)
            _assign(code, before)
    code.write(changed)
    code.add("return status")
    return code


def _set_clock(code: FunctionSource, step: str) -> None:
    """`moment` is just after the step's start, so that rounding cannot put a switch there on the wrong side."""
    code.add(f"now = fma(dt, {step}, row[START])", "moment = fma(dt, 1e-6, now)")
    code.known |= {TIME: "moment", _NOW: "now"}


def _with_exact_times(spec: ModelSpec) -> ModelSpec:
    """A real state would show how late `moment` is, so only its switches read that."""

    def exact(formula: sympy.Expr) -> sympy.Expr:
        return at_row(formula).xreplace({TIME: _NOW, JUST_BEFORE: TIME})

    drifts = tuple(Drift(each.state, *map(exact, each.formulas)) for each in spec.drifts)
    assignments = tuple(dataclasses.replace(each, value=exact(each.value)) for each in spec.assignments)
    return dataclasses.replace(spec, drifts=drifts, assignments=assignments)


def _constancy(
    spec: ModelSpec, changes: list[Mapping[str, int]], changed: set[str], *, is_large: bool
) -> Callable[[sympy.Expr], bool]:
    """Says what no step changes. Proving that of sums of states would cost a large model its events times its sums."""
    varying = {TIME.name, _NOW.name, *(noise.name for noise in spec.noises), *(changed if is_large else ())}
    return cache(lambda part: names_in(part).isdisjoint(varying) and (is_large or is_conserved(part, changes)))


def _draw_noises(code: FunctionSource) -> None:
    for noise in code.spec.noises:
        drawn = "normal(seeds) / sqrt(dt)" if noise.is_brownian else f"white_noise(seeds, {code.value(noise.sd)}, dt)"
        code.known[sympy.Symbol(noise.name)] = code.assign(drawn)


def _move(code: FunctionSource, outflows: list[_Outflow]) -> None:
    """Every change is computed before any is made."""
    amounts: dict[str, Terms] = {}
    before_advancing: dict[str | None, Terms] = {}
    for index, drift in enumerate(code.spec.drifts):
        rise = code.value(drift.mean_step)
        if drift.sd != 0:
            rise = f"fma(normal(seeds), {code.value(drift.step_sd)}, {rise})"
        rise = code.assign(rise)  # it may be another state, which is about to change
        _fail_unless(code, f"absolute({rise}) < inf", "BAD_STEP", index)
        amounts.setdefault(drift.state, []).append((1, rise))
    for outflow in outflows:
        numbers = outflow.fire(code, before_advancing.get(outflow.source, []))
        for event, number in zip(outflow.events, numbers, strict=True):
            for name, step in event.change.items():
                amounts.setdefault(name, []).append((step, number))
                if not event.advances and (step < 0 or name == event.crosses_to):
                    before_advancing.setdefault(name, []).append((step, number))
    for name, terms in amounts.items():
        code.set_state(name, f"{code.state(name)} + ({code.weighted_sum(terms)})")


def _assign(code: FunctionSource, unchanged: dict[sympy.Expr, str]) -> None:
    """Each turn sees the states as the one before left them, so nothing computed from a state is used again."""
    whole = {state.name for state in code.spec.states if not (state.is_real or state.is_counter)}
    for _, turn in groupby(enumerate(code.spec.assignments, len(code.spec.drifts)), lambda each: each[1].turn):
        code.known, values = dict(unchanged), {}
        for index, assignment in turn:
            is_whole, value = assignment.state in whole, code.value(assignment.value)
            values[assignment.state] = value = code.assign(f"rint({value})" if is_whole else value)
            sound = f"({value} >= 0.0) & ({value} < inf)" if is_whole else f"absolute({value}) < inf"
            _fail_unless(code, sound, "BAD_STEP", index)
        for name, value in values.items():
            code.set_state(name, value)


def _fail_unless(code: FunctionSource, mask: str, status: str, index: int) -> None:
    with code.block(f"if bits(~({mask})):"):
        noted = f"fault(out, {status}, ~({mask}), now, {index})"
        code.add(*([f"return {noted}"] if code.tables else [f"status = {noted}", "break"]))


def _sum(code: FunctionSource, values: list[str]) -> str:
    return values[0] if len(values) == 1 else code.assign(code.weighted_sum([(1, value) for value in values]))
