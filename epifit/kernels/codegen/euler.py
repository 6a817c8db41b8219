"""Source for the Euler-multinomial stepper (He et al. 2010), for populations too large for one event at a time.

In each step the rates are those at its start. The number leaving a compartment is binomial and is
shared out among the competing flows, so no compartment goes negative. Arrivals are Poisson.
"""

import sympy

from epifit.kernels.codegen.choosing import sign_checks
from epifit.kernels.codegen.gillespie import source_checks
from epifit.kernels.codegen.source import FunctionSource
from epifit.language.analysis import is_conserved
from epifit.language.functions import TIME
from epifit.language.spec import Event, ModelSpec


def euler_source(spec: ModelSpec) -> FunctionSource:
    rates, changes = [event.rate for event in spec.events], [event.change for event in spec.events]
    changed = {name for change in changes for name in change}
    varying = {TIME, *(sympy.Symbol(noise.name) for noise in spec.noises)}
    by_source: dict[str | None, list[Event]] = {}
    for event in spec.events:
        by_source.setdefault(event.source, []).append(event)

    code = FunctionSource(spec, "transitions")
    with code.block("if not row[STEP_COUNT]:"):
        code.add("return OK")
    formulas = [*rates, *(noise.sd for noise in spec.noises)]
    code.read(formulas, changed)
    code.hoist(formulas, lambda part: not part.free_symbols & varying and is_conserved(part, changes))
    code.add("dt = real(row[STEP_LENGTH])", "out[STEPS] += row[STEP_COUNT]")
    with code.block("for step in range(int(row[STEP_COUNT])):"):
        code.add("now = fma(dt, step, row[START])")
        # Just after the step's start, so that rounding cannot put a switch there on the wrong side.
        code.known[TIME] = code.assign("fma(dt, 1e-6, now)")
        for noise in spec.noises:
            code.known[sympy.Symbol(noise.name)] = code.assign(f"white_noise(seeds, {code.value(noise.sd)}, dt)")
        total = " + ".join(map(code.value, rates))
        checks = [f"(({total}) * dt < 1e15)", *sign_checks(code, rates), *source_checks(code, rates, changes)]
        code.add(f"bad = ~({' & '.join(checks)})")
        with code.block("if bits(bad):"):
            code.write(changed)
            code.add("return fault(out, BAD_RATE, bad, now, 0)")
        fired = [pair for source, events in by_source.items() for pair in _fire(code, source, events)]
        for event, number in fired:
            code.add(
                *(f"{code.state(n)} = fma({number}, {step:.1f}, {code.state(n)})" for n, step in event.change.items())
            )
    code.write(changed)
    code.add("return OK")
    return code


def _fire(code: FunctionSource, source: str | None, events: list[Event]) -> list[tuple[Event, str]]:
    """How often each of the events that take from one source happens."""
    rates = [code.value(event.rate) for event in events]
    if source is None:
        return [(event, code.assign(f"poisson(seeds, {rate} * dt)")) for event, rate in zip(events, rates, strict=True)]
    size = code.state(source)
    left = code.assign(
        f"binomial(seeds, {size}, chance_within(({' + '.join(rates)}) * dt / maximum({size}, real(1.0))))"
    )
    fired = []
    for index, event in enumerate(events[:-1]):
        fired.append(
            (event, code.assign(f"binomial(seeds, {left}, share({rates[index]}, {' + '.join(rates[index:])}))"))
        )
        left = code.assign(f"{left} - {fired[-1][1]}")
    return [*fired, (events[-1], left)]
