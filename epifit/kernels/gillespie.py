"""Source for exact simulation over one interval: Gillespie's (1977) direct method in every lane.

The interval is cut where a rate switches, at times that may differ between lanes. Within a piece
the states stay in registers, and the loop runs until the last lane's clock has passed its end.
"""

import sympy

from epifit import limits
from epifit.kernels.choosing import apply_pick, running_sums, sign_checks
from epifit.kernels.protocol import Precision
from epifit.kernels.source import FunctionSource
from epifit.model.analysis import is_conserved, time_switches
from epifit.model.functions import TIME
from epifit.model.spec import Event, ModelSpec

# Single precision resolves a wait or a rate to 2^-23 of the interval or the total rate. Past these
# bounds that could show, so the pass is run again in double precision.
SINGLE_STEPS = 2**16
SINGLE_BUSY_STEPS = 2**10
SINGLE_RATE_RATIO = 2.0**-16


def gillespie_source(spec: ModelSpec, precision: Precision) -> FunctionSource:
    # Simple rates come first, so that their running sums overlap the force of infection's arithmetic.
    events = sorted(spec.events, key=lambda event: len(event.rate.free_symbols & _states(spec)))
    rates = [event.rate for event in events]
    changes = [event.change for event in events]
    changed = {name for change in changes for name in change}
    most = SINGLE_STEPS if precision == "single" else limits.EVENTS_PER_INTERVAL

    code = FunctionSource(spec, "transitions")
    code.read(rates, changed)
    code.add("rng = load_generators(seeds)", "steps = events = 0", "status = OK")
    code.add("now, finish = real(row[0]), real(row[1])", "bad = flag(False)")
    with code.block("while status == OK and bits(now < finish):"):
        _next_piece(code, rates)
        code.hoist(rates, lambda part: is_conserved(part, changes))
        with code.block("while True:"):
            sums = running_sums(code, rates)
            checks = [f"({sums[-1]} < inf)", *sign_checks(code, rates), *source_checks(code, events)]
            code.add(f"total = absolute({sums[-1]})", f"bad = ~({' & '.join(checks)})")
            code.add("rng, u = uniform(rng)", "after = left + log_positive(u) / total", "live = after > 0.0")
            with code.block(f"if bits(bad) or not bits(live) or steps == {most}:"):
                code.add("break")
            code.add("rng, u = uniform(rng)", "pick = select(live, u * total, inf)")
            apply_pick(code, "pick", sums, [{name: f"{step:.1f}" for name, step in c.items()} for c in changes])
            code.add("left = after", "steps += 1", "events += count(live)")
        code.add("now = end - maximum(left, real(0.0))")
        with code.block("if bits(bad):"):
            code.add("status = BAD_RATE")
        with code.block("elif bits(live):"):
            code.add(f"status, bad = {'NEEDS_DOUBLE' if precision == 'single' else 'RUNAWAY'}, live")
        with code.block("else:"):
            code.add("now = end")
            if precision == "single":
                _check_rate_ratio(code, rates)
    code.add("store_generators(seeds, rng)", "out[STEPS] += steps", "out[EVENTS] += events")
    code.write(changed)
    code.add("return OK if status == OK else fault(out, status, bad, now, 0)")
    return code


def source_checks(code: FunctionSource, events: list[Event]) -> list[str]:
    """Masks that are false where an event could take more from a compartment than it holds."""
    return [
        f"(({code.value(event.rate)} == 0.0) | ({code.state(name)} >= {-step:.1f}))"
        for event in events
        for name, step in event.change.items()
        if step < 0 and not (step == -1 and sympy.Symbol(name) in sympy.Mul.make_args(event.rate))
    ]


def _states(spec: ModelSpec) -> set[sympy.Symbol]:
    return set(map(sympy.Symbol, spec.state_names))


def _next_piece(code: FunctionSource, rates: list[sympy.Expr]) -> None:
    code.add("end = finish")
    for switch in dict.fromkeys(time_switches(rates).values()):
        time = code.value(switch)
        code.add(f"end = select(({time} > now) & ({time} < end), {time}, end)")
    code.add("left = end - now", "middle = fma(left, 0.5, now)")
    code.known[TIME] = "middle"


def _check_rate_ratio(code: FunctionSource, rates: list[sympy.Expr]) -> None:
    with code.block(f"if steps > {SINGLE_BUSY_STEPS}:"):
        code.add(f"least = total * {SINGLE_RATE_RATIO!r}")
        for rate in map(code.value, rates):
            code.add(f"bad |= ({rate} > 0.0) & ({rate} < least)")
        code.add("status = NEEDS_DOUBLE if bits(bad) else OK")
