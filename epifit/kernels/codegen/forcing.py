"""Source for the forcing of Euler steps: the parts of formulas that change with time but read no state or noise.

Where a block's particles share the parameters in them, the 16 lanes compute them for 16 steps at once. Otherwise the
same lines run at every step, so a particle gets the same numbers either way.
"""

from collections.abc import Callable, Iterable

import sympy

from epifit.kernels.codegen.source import FunctionSource
from epifit.language.evaluate import names_in
from epifit.language.functions import Comparison

_IMPORTS = "from epifit.kernels.steppers.forcing import at_step, coming_steps, differs\n\n"
_FEWEST_OPERATIONS = 8  # fewer take less time than handing their results round


class Forcing:
    """Made before the loop over steps, once the formulas' inputs are read. A model with tables has none."""

    def __init__(self, code: FunctionSource, formulas: Iterable[sympy.Expr], times: set[str]) -> None:
        self._code, self._times = code, times
        self._own = {*code.spec.state_names, *(noise.name for noise in code.spec.noises)}
        self._parts: dict[sympy.Expr, str] = {}
        for formula in () if code.tables else formulas:
            self._collect(formula)
        if sum(map(_operations, self._parts)) < _FEWEST_OPERATIONS:
            self._parts = {}
            return
        parameters = sorted(names_in(*self._parts) & code.spec.defaults.keys())
        differing = " | ".join(f"differs({code.value(sympy.Symbol(name))})" for name in parameters)
        code.lines.insert(0, _IMPORTS)
        code.add(f"is_shared = ({differing or 0}) == 0", f"{' = '.join(self._parts.values())} = real(0.0)")

    def _collect(self, part: sympy.Expr) -> None:
        names = names_in(part)
        if names.isdisjoint(self._times) or part.is_Symbol:
            return
        if names.isdisjoint(self._own) and not isinstance(part, Comparison):  # a mask is made from its two sides
            self._parts.setdefault(part, f"forcing{len(self._parts)}")
            return
        for argument in part.args:
            self._collect(argument)

    def compute(self, set_clock: Callable[[FunctionSource, str], None]) -> None:
        """Begins a step. `set_clock` makes the time known from a step's number."""
        code = self._code
        if not self._parts:
            return
        with code.block("if step % LANES == 0 or not is_shared:"):
            set_clock(code, "coming_steps(step, is_shared)")
            for part, variable in self._parts.items():
                code.add(f"{variable} = {code.value(part)}")
        for part, variable in self._parts.items():
            code.known[part] = code.assign(f"at_step({variable}, step, is_shared)")


def _operations(formula: sympy.Expr) -> int:
    """Roughly. An elementary function counts as many."""
    is_costly = isinstance(formula, sympy.exp | sympy.log | sympy.sin | sympy.cos)
    own = _FEWEST_OPERATIONS if is_costly else max(len(formula.args) - 1, 0)
    return own + sum(map(_operations, formula.args))
