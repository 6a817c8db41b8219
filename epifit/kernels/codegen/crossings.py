"""Source for the question that the ODE solver asks of each step: did the state cross a switch within it?

The solver's estimate of its error sees only the rates at a few points, and a window such as
`(4.3 < X) & (X < 4.5)` may lie between them. So each edge, corner and peak is a place to stop.
"""

import math
from collections.abc import Iterable, Iterator

import sympy

from epifit.kernels.clock.lowering import is_carry
from epifit.kernels.codegen.gillespie import MIDDLE
from epifit.kernels.codegen.source import FunctionSource
from epifit.kernels.codegen.tables import Tables
from epifit.language.analysis import is_nonnegative
from epifit.language.evaluate import names_in
from epifit.language.functions import TIME, Bump, Comparison, Equal, Grouped, Less, Maximum, Minimum, Round, Where
from epifit.language.spec import ModelSpec

# A step may cross a switch if it moves by less than this share of the terms, which is well above the solver's noise.
_LOCATED = 1e-7


def crossing_source(spec: ModelSpec, rates: list[sympy.Expr], tables: Tables | None) -> FunctionSource:
    """Its function gives the share of the step after which the first switch is crossed, or 1."""
    states = [state.name for state in spec.states if not is_carry(state)]
    later = {sympy.Symbol(name): sympy.Symbol(f"{name}\tafter the step") for name in [*states, TIME.name]}
    moving = later.keys() - {TIME}
    parts = {part for rate in rates for part in sympy.preorder_traversal(rate) if _is_switch(part)}
    parts = {part for part in parts if not moving.isdisjoint(part.free_symbols)}
    shares = sorted({share for part in parts for share in _shares(part, later, spec)}, key=str)
    wanted = names_in(*shares)

    code = FunctionSource(spec, "crossing", "compiled", arguments="x, trial, theta, row, times, start", tables=tables)
    code.add("out, first = pointer(times, -WORKSPACE), real(1.0)")
    code.known |= {TIME: "start", later[TIME]: code.assign("load(times, 0)"), MIDDLE: code.assign("load(times, 1)")}
    code.read(shares)
    with code.looped():
        for slot, name in enumerate(states):
            if (symbol := later[sympy.Symbol(name)]).name in wanted:
                code.known[symbol] = code.assign(f"maximum(load(trial, {slot}), real(0.0))")
        for share in shares:
            code.add(f"first = minimum(first, {code.value(share)})")
    code.add("return first")
    return code


def _is_switch(part: sympy.Expr) -> bool:
    is_peak = part.is_Pow and part.exp.is_even
    return bool(is_peak or isinstance(part, Comparison | Minimum | Maximum | Bump | sympy.sin | sympy.cos))


def _shares(part: sympy.Expr, later: dict[sympy.Symbol, sympy.Symbol], spec: ModelSpec) -> Iterator[sympy.Expr]:
    def moves(formula: sympy.Expr) -> sympy.Expr:
        return Less(_LOCATED * _size(formula), _absolute(Grouped(formula.xreplace(later)) - Grouped(formula)))

    def at_rounding(rounding: sympy.Expr) -> sympy.Expr:
        return Where(moves(rounding.args[0]) * (1 - Equal(rounding, rounding.xreplace(later))), 0.5, 1)

    if isinstance(part, Bump | sympy.sin | sympy.cos):
        yield at_rounding(Round(part.args[0] * (part.args[1] if isinstance(part, Bump) else 2 / math.pi) + 0.5))
        return
    if isinstance(part, Comparison):
        # A rounding elsewhere, as of a count in the millions, is a staircase and hides nothing.
        yield from map(at_rounding, part.atoms(Round))
    gaps = [part.base] if part.is_Pow else [part.args[0] - part.args[1], *_factors(part.args)]
    for gap in gaps:
        if gap.free_symbols & later.keys() and not is_nonnegative(gap, spec) and not is_nonnegative(-gap, spec):
            before, after = Grouped(gap), Grouped(gap.xreplace(later))
            yield Where(Less(before * after, 0) * moves(gap), Minimum(before / (before - after), 0.9), 1)


def _factors(sides: Iterable[sympy.Expr]) -> Iterator[sympy.Expr]:
    """Of a side such as (X - 10) * (11 - X), which has one sign on both sides of its window."""
    for side in sides:
        if side.is_Mul or isinstance(side, Grouped):
            yield from (factor for factor in side.args if factor.is_Add)
            yield from _factors(side.args)


def _size(formula: sympy.Expr) -> sympy.Expr:
    """How large the formula would be if nothing in it cancelled."""
    if formula.is_Add or formula.is_Mul:
        return formula.func(*map(_size, formula.args))
    if isinstance(formula, Grouped | Minimum | Maximum):
        return sympy.Add(*map(_size, formula.args))
    return _absolute(formula)


def _absolute(formula: sympy.Expr) -> sympy.Expr:
    return Maximum(formula, -formula)
