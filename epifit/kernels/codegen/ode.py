"""Source for a model's deterministic limit: each state changes by the sum of its flows' rates."""

import sympy

from epifit.kernels.clock.lowering import is_carry
from epifit.kernels.codegen.choosing import sign_checks
from epifit.kernels.codegen.crossings import crossing_source
from epifit.kernels.codegen.gillespie import MIDDLE, next_piece
from epifit.kernels.codegen.shapes import peak_sources, switch_sources, timed_switches
from epifit.kernels.codegen.source import FunctionSource
from epifit.kernels.codegen.tables import Tables
from epifit.language.functions import TIME
from epifit.language.spec import ModelSpec
from epifit.language.switches import time_switches


def ode_source(spec: ModelSpec, tables: Tables | None) -> str:
    calm = {sympy.Symbol(noise.name): sympy.S.One for noise in spec.noises}
    rates = [event.rate.xreplace(calm) for event in spec.events]
    switches, linear = timed_switches(spec, rates), time_switches(rates)
    # Within a piece each switch is judged at the middle, where rounding cannot tip it.
    at_middle = {switch: switch.xreplace({TIME: MIDDLE}) for switch in switches}
    frozen = [rate.xreplace(at_middle) for rate in rates]
    sought, peaks = [switch for switch in switches if switch not in linear], peak_sources(spec, frozen)
    counters = tuple(state.is_counter for state in spec.states if not is_carry(state))
    parts = (
        _slopes(spec, frozen, tables),
        crossing_source(spec, frozen, tables),
        f"integrate = integrator(slopes, crossing, {counters}, {spec.stepper.dt or 'inf'})\n",
        *(switch_sources(spec, sought) if sought else []),
        *peaks,
        _pieces(spec, rates, ["first_switch"] * bool(sought) + ["shortened"] * bool(peaks)),
    )
    return "\n\n".join(map(str, parts))


def _slopes(spec: ModelSpec, rates: list[sympy.Expr], tables: Tables | None) -> FunctionSource:
    code = FunctionSource(spec, "slopes", "compiled", arguments="x, theta, row, times, rises", tables=tables)
    code.add("out, good = pointer(times, -WORKSPACE), flag(True)")
    code.known |= {TIME: code.assign("load(times, 0)"), MIDDLE: code.assign("load(times, 1)")}
    code.read(rates)
    terms: dict[str, list[tuple[float, str]]] = {state.name: [] for state in spec.states if not is_carry(state)}
    with code.looped():
        for name in terms:
            if (symbol := sympy.Symbol(name)) in code.known:
                code.known[symbol] = code.assign(f"maximum({code.state(name)}, real(0.0))")  # a trial may overshoot 0
        for event, flow in zip(spec.events, map(code.value, rates), strict=True):
            for name, step in event.change.items():
                terms[name].append((step, flow))
        code.add(*(f"good &= {mask}" for mask in sign_checks(code, rates)))
    code.add("poison = select(good, real(0.0), inf)")
    with code.looped():
        for slot, own in enumerate(terms.values()):
            code.add(f"store(rises, {slot}, poison + {code.weighted_sum(own)})")
    return code


def _pieces(spec: ModelSpec, rates: list[sympy.Expr], searches: list[str]) -> FunctionSource:
    code = FunctionSource(spec, "transitions")
    code.read(time_switches(rates).values())
    code.add("now, finish, status, begun = real(row[START]), real(row[END]), OK, out[STEPS]")
    with code.block("while status == OK and bits(now < finish):"):
        next_piece(code, rates, "finish")
        code.add(*(f"end = {search}(x, theta, row, now, end)" for search in searches))
        code.add("status = integrate(x, theta, row, out, now, end - now, begun)", "now = end")
    code.add("return status")
    return code
