"""Source for a model's deterministic limit: each state changes by the sum of its flows' rates."""

import sympy

from epifit.kernels.codegen.choosing import sign_checks
from epifit.kernels.codegen.gillespie import MIDDLE, frozen_switches, next_piece
from epifit.kernels.codegen.source import FunctionSource
from epifit.language.analysis import time_switches
from epifit.language.functions import TIME
from epifit.language.spec import ModelSpec


def ode_source(spec: ModelSpec) -> str:
    calm = {sympy.Symbol(noise.name): sympy.S.One for noise in spec.noises}
    rates = [event.rate.xreplace(calm) for event in spec.events]
    parts = (
        _slopes(spec, frozen_switches(rates)),
        f"integrate = integrator(slopes, {len(spec.states)})\n",
        _pieces(spec, rates),
    )
    return "\n\n".join(map(str, parts))


def _slopes(spec: ModelSpec, rates: list[sympy.Expr]) -> FunctionSource:
    code = FunctionSource(spec, "slopes", "compiled", arguments="x, theta, row, times, out")
    code.known |= {TIME: code.assign("load(times, 0)"), MIDDLE: code.assign("load(times, 1)")}
    code.read(rates)
    for name in spec.state_names:
        if sympy.Symbol(name) in code.known:
            code.add(f"{code.state(name)} = maximum({code.state(name)}, real(0.0))")  # a trial step may overshoot 0
    flows = list(map(code.value, rates))
    code.add(f"poison = select({' & '.join(['flag(True)', *sign_checks(code, rates)])}, real(0.0), inf)")
    for slot, name in enumerate(spec.state_names):
        terms = [
            f"{e.change[name]:.1f} * {flow}" for e, flow in zip(spec.events, flows, strict=True) if name in e.change
        ]
        code.add(f"store(out, {slot}, {' + '.join(['poison', *terms])})")
    return code


def _pieces(spec: ModelSpec, rates: list[sympy.Expr]) -> FunctionSource:
    code = FunctionSource(spec, "transitions")
    code.read(time_switches(rates).values())
    code.add("now, finish, status = real(row[0]), real(row[1]), OK")
    with code.block("while status == OK and bits(now < finish):"):
        next_piece(code, rates, "finish")
        code.add("status = integrate(x, theta, row, out, now, left)", "now = end")
    code.add("return status")
    return code
