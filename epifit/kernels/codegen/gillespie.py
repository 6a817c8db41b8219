"""Source for exact simulation over one interval: Gillespie's (1977) direct method in every lane.

The interval is cut where a rate switches, at times that may differ between lanes. Within a piece
the states stay in registers, and the loop runs until the last lane's clock has passed its end.
Rates that vary smoothly are simulated by thinning (Lewis and Shedler 1979), in shorter pieces.

Where single precision proves too coarse, every lane stops just after an event and goes on from
there in double. Running anything again would redraw exactly the paths that needed it.
"""

from collections.abc import Mapping

import sympy

from epifit import limits
from epifit.kernels.codegen.choosing import RunningSums, Weight, alike_together, sign_checks
from epifit.kernels.codegen.source import FunctionSource
from epifit.kernels.protocol import Precision
from epifit.language.analysis import is_conserved
from epifit.language.bounds import WINDOW_END, WINDOW_START, bounds
from epifit.language.functions import TIME
from epifit.language.spec import Event, ModelSpec
from epifit.language.switches import time_switches

# Single precision resolves a wait or a rate to 2^-23 of the piece or the total rate, and a time to
# 2^-23 of itself. Past these bounds that could show.
SINGLE_STEPS = 2**16
SINGLE_BUSY_STEPS = 2**10
SINGLE_RATE_RATIO = 2.0**-16
SINGLE_PULSE = 2.0**-12
_FIRST_BURST = 128
# A step ahead, so that the logarithm is worked out while the last event is applied.
_DRAW_WAIT = "rng, u = uniform(rng)", "wait = log_positive(u)"

MIDDLE = sympy.Symbol("piece\tmiddle")
_WINDOWS = 4
_BOUND_MARGIN = 1.0001  # covers rounding in the bound and in the rates


def gillespie_source(spec: ModelSpec, precision: Precision) -> FunctionSource:
    # Simple rates come first, so that their running sums overlap the force of infection's arithmetic.
    events = sorted(spec.events, key=lambda event: len(event.rate.free_symbols & _states(spec)))
    events = alike_together(events, lambda event: Weight(event.rate, event.source))
    declared = [event.rate for event in events]
    rates, changes = frozen_switches(declared), [event.change for event in events]
    ceilings = [bounds(rate, spec)[1] for rate in rates] if any(rate.has(TIME) for rate in rates) else []
    changed = {name for change in changes for name in change}
    most = SINGLE_STEPS if precision == "single" else limits.EVENTS_PER_INTERVAL

    code = FunctionSource(spec, "transitions")
    code.hold_states(len(changed))
    code.read(declared, changed)
    code.add("rng = load_generators(seeds)", "steps = events = 0", "status = OK")
    code.add("now, finish = real(row[START]), real(row[END])", "bad = flag(False)")
    code.add("end, left = now, real(0.0)")
    if precision == "double":
        with code.block("if out[RESUMING]:"):
            code.add("now, out[RESUMING] = load(out, CLOCKS), 0")
    with code.block("while status == OK and bits(now < finish):"):
        window = spec.stepper.dt or f"(row[END] - row[START]) / {_WINDOWS}"
        next_piece(code, declared, f"minimum(finish, now + {window})" if ceilings else "finish")
        if precision == "single":
            _stop_before_a_narrow_pulse(code, declared)
        code.hoist(rates + ceilings, lambda part: not part.has(TIME) and is_conserved(part, changes))
        code.add(f"burst = {_FIRST_BURST}", *_DRAW_WAIT)
        with code.block("while True:"):
            code.add(f"pause, burst = min(steps + burst, {most}), 2 * burst")
            _burst(code, events, rates, ceilings)
            with code.block("if bits(bad):"):
                code.add(f"status, now = BAD_RATE, {'clock' if ceilings else 'end - maximum(left, real(0.0))'}")
            with code.block("elif not bits(live):"):
                code.add("now = end")
            with code.block(f"elif steps == {most}:"):
                code.add(f"status, bad = {'NEEDS_DOUBLE' if precision == 'single' else 'RUNAWAY'}, live")
            with code.block("else:"):
                if precision == "single":
                    _check_rate_ratio(code, ceilings or rates)
                with code.block("if status == OK:"):
                    code.add("continue")
            code.add("break")
    code.add("store_generators(seeds, rng)", "out[STEPS] += steps", "out[EVENTS] += events")
    code.write(changed)
    if precision == "single":
        with code.block("if status == NEEDS_DOUBLE:"):
            code.add("store(out, CLOCKS, row[END] - double(finish - end) - double(maximum(left, real(0.0))))")
    code.add("return OK if status == OK else fault(out, status, bad, now, 0)")
    return code


def _burst(code: FunctionSource, events: list[Event], rates: list[sympy.Expr], ceilings: list[sympy.Expr]) -> None:
    """Fires events until the piece is over or it is time for a pause. A lane with a bad rate stands still."""
    changes, sources = [event.change for event in events], [event.source for event in events]
    with code.block("while True:"):
        sums = RunningSums(code, map(Weight, ceilings or rates, sources, strict=True))
        code.add(f"total = absolute({sums.total}){f' * {_BOUND_MARGIN}' * bool(ceilings)}")
        if ceilings:
            sums = _thinned(code, [*map(Weight, rates, sources, strict=True)])
        checks = [f"({sums.total} < inf)"] * bool(ceilings) + sign_checks(code, rates)
        if checks := checks + source_checks(code, rates, changes):
            code.add(f"total = select({' & '.join(checks)}, total, nan)")
        # No pick waits for the division.
        code.add("live = fma(left, total, wait) > 0.0", "left = minimum(left, left + wait / total)")
        # At a later time, a rate that varies could hide its fault.
        with code.block(f"if not bits(live){' or bits(~(total < inf))' * bool(ceilings)}:"):
            code.add("break")
        code.add("rng, u = uniform(rng)", "pick = select(live, u * total, inf)", *_DRAW_WAIT)
        sums.apply_pick("pick", changes)
        code.add("steps += 1", "events += count(live)")
        with code.block("if steps == pause:"):
            code.add("break")
    code.add("bad = ~(total < inf)")
    code.fence()


def _thinned(code: FunctionSource, rates: list[Weight]) -> RunningSums:
    """The wait is at the rates' upper bounds. A pick beyond the true rates at that moment then fires nothing."""
    code.add("clock = end - maximum(left + wait / total, real(0.0))")
    code.add("clock = select(fma(left, total, wait) > 0.0, clock, middle)")
    code.known[TIME] = "clock"
    return RunningSums(code, rates)


def source_checks(code: FunctionSource, rates: list[sympy.Expr], changes: list[Mapping[str, int]]) -> list[str]:
    """Masks that are false where an event could take more from a compartment than it holds."""
    return [
        f"(({code.value(rate)} == 0.0) | ({code.state(name)} >= {-step:.1f}))"
        for rate, change in zip(rates, changes, strict=True)
        for name, step in change.items()
        if step < 0 and not (step == -1 and sympy.Symbol(name) in sympy.Mul.make_args(rate))
    ]


def _states(spec: ModelSpec) -> set[sympy.Symbol]:
    return set(map(sympy.Symbol, spec.state_names))


def frozen_switches(rates: list[sympy.Expr]) -> list[sympy.Expr]:
    """The rates with each switch judged at the middle of the piece, where rounding cannot tip it."""
    frozen = {comparison: comparison.xreplace({TIME: MIDDLE}) for comparison in time_switches(rates)}
    return [rate.xreplace(frozen) for rate in rates]


def next_piece(code: FunctionSource, rates: list[sympy.Expr], latest: str) -> None:
    """Sets `end`, `left` and `middle` for the piece from `now` to the next switch."""
    code.add(f"end = {latest}")
    for switch in dict.fromkeys(time_switches(rates).values()):
        time = code.value(switch)
        code.add(f"end = select(({time} > now) & ({time} < end), {time}, end)")
    code.add("left = end - now", "middle = fma(left, 0.5, now)")
    code.known |= {MIDDLE: "middle", WINDOW_START: "now", WINDOW_END: "end"}


def _stop_before_a_narrow_pulse(code: FunctionSource, rates: list[sympy.Expr]) -> None:
    times = [code.value(time) for time in dict.fromkeys(time_switches(rates).values())]
    if len(times) > 1:
        begins, ends = (" | ".join(f"({time} == {edge})" for time in times) for edge in ("now", "end"))
        with code.block(f"if bits(({begins}) & ({ends}) & (left > 0.0) & (left < absolute(end) * {SINGLE_PULSE!r})):"):
            code.add("status = NEEDS_DOUBLE", "break")


def _check_rate_ratio(code: FunctionSource, rates: list[sympy.Expr]) -> None:
    code.add(f"least = select(fma(total, left, steps) > {SINGLE_BUSY_STEPS}, total * {SINGLE_RATE_RATIO!r}, 0.0)")
    for rate in map(code.value, rates):
        code.add(f"bad |= live & ({rate} > 0.0) & ({rate} < least)")
    code.add("status = NEEDS_DOUBLE if bits(bad) else OK")
