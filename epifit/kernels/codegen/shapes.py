"""Source for the questions that `steppers/windows.py` asks about a window of time."""

from collections.abc import Iterator

import sympy

from epifit.kernels.codegen.gillespie import MIDDLE
from epifit.kernels.codegen.source import FunctionSource
from epifit.language.bounds import WINDOW_END, WINDOW_START, bounds
from epifit.language.evaluate import names_in
from epifit.language.functions import TIME, Bump, Equal, Less, Maximum, Minimum
from epifit.language.spec import ModelSpec
from epifit.language.switches import jumps

# Beyond this exponent an exponential is nothing, or everything, beside 1.
_SATURATED = 40
# A polynomial up to this power is exact in the solver's steps.
_PLAIN_POWER = 4


def timed_switches(spec: ModelSpec, rates: list[sympy.Expr]) -> list[sympy.Expr]:
    """The jumps and corners whose times do not depend on the state. `abs` is written as a maximum."""
    corners = {Less(*part.args) for rate in rates if rate.has(TIME) for part in rate.atoms(Minimum, Maximum)}
    return [part for part in jumps([*rates, *corners]) if not names_in(part) & set(spec.state_names)]


def switch_sources(spec: ModelSpec, switches: list[sympy.Expr]) -> list[object]:
    def any_differ(pairs: Iterator[tuple[sympy.Expr, ...]]) -> list[sympy.Expr]:
        return [Less(first, second) + Less(second, first) for first, second in pairs]

    ends = (tuple(switch.xreplace({TIME: end}) for end in (WINDOW_START, WINDOW_END)) for switch in switches)
    return [
        _question(spec, "steady", Equal(sympy.Add(*any_differ(bounds(switch, spec) for switch in switches)), 0)),
        _question(spec, "alike", Equal(sympy.Add(*any_differ(ends)), 0)),
        "first_switch = switch_finder(steady, alike)\n",
    ]


def peak_sources(spec: ModelSpec, rates: list[sympy.Expr]) -> list[object]:
    """Nothing, if no smooth function of time could hide a peak."""
    parts = {part for rate in rates if rate.has(TIME) for part in sympy.preorder_traversal(rate) if part.has(TIME)}
    roughness = sympy.Add(*(_roughness(part, spec) for part in parts))
    return [_question(spec, "rough", Less(0, roughness)), "shortened = gentle_end(rough)\n"] * (roughness != 0)


def _roughness(part: sympy.Expr, spec: ModelSpec) -> sympy.Expr:
    """1 if the function's argument moves so far in the window that the function could do anything."""
    if part.is_Pow and not part.exp.has(TIME):
        if part.exp.is_Integer and 0 < part.exp <= _PLAIN_POWER:
            return sympy.S.Zero
        low, high = bounds(part.base, spec)
        size, sharpness = Maximum(high, -low), Maximum(2, Maximum(part.exp, -part.exp) / 2)
        return Less(size, sharpness * (high - low)) * Less(-_SATURATED, part.exp * sympy.log(size))
    if part.is_Pow or isinstance(part, sympy.exp):
        low, high = bounds(part.exp * sympy.log(part.base), spec)
        return Less(2, high - low) * Less(-_SATURATED, high) * Less(low, _SATURATED)
    if isinstance(part, sympy.log | sympy.sin | sympy.cos | Bump):
        low, high = bounds(part.args[0], spec)
        reach = high / 2 if isinstance(part, sympy.log) else 1 / part.args[1] if isinstance(part, Bump) else 1
        return Less(reach, high - low)
    return sympy.S.Zero


def _question(spec: ModelSpec, name: str, answer: sympy.Expr) -> FunctionSource:
    code = FunctionSource(spec, name, "compiled", arguments="x, theta, row, start, end")
    code.known |= {WINDOW_START: "start", WINDOW_END: "end", MIDDLE: code.assign("0.5 * (start + end)")}
    code.read([answer])
    code.add(f"return {code.mask(answer)}")
    return code
