"""Source for the log-probability of a value, or of a range, under one law.

A model with few columns has its densities written out. Otherwise each form of law has one function, which takes the
arguments' values, so that neither sympy nor the compiler goes through a density again for every column.
"""

import copy
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import sympy

from epifit.kernels.codegen.source import ARGUMENTS, FunctionSource, call_user
from epifit.kernels.steppers.user_code import user_functions
from epifit.language.functions import Less, LogGamma, Where
from epifit.language.mixed_laws import ZeroInflated
from epifit.language.observations import LARGE_SIZE, Custom, Law
from epifit.language.spec import ModelSpec
from epifit.language.user_function import UserFunction

_MOST_WRITTEN_OUT = 3


class DensitySource(FunctionSource):
    """A function in double precision that weighs, after those that it calls. Invalid arguments give NaN."""

    def __init__(self, spec: ModelSpec, name: str, decorator: str, **options: Any) -> None:
        super().__init__(spec, name, decorator, real="double", **options)
        self._called: dict[Hashable, str] = {}
        self._definitions: list[str] = []

    def __str__(self) -> str:
        return "\n\n".join([*self._definitions, super().__str__()])

    def density(self, law: Law, value: sympy.Expr) -> str:
        if len(self.spec.observations) <= _MOST_WRITTEN_OUT:
            return self._written_density(law, value)
        return self._call(self._density_function(law), self.value(value), law)

    def mass(self, law: Law, low: sympy.Expr, high: sympy.Expr) -> str:
        return self._call(self._mass_function(law), f"{self.value(low)}, {self.value(high)}", law)

    def checked(self, law: Law, density: str) -> str:
        return f"select({self.mask(law.valid())}, {density}, nan)"

    def symbol_for(self, variable: str) -> sympy.Symbol:
        """Lets formulas use a variable of the code, which must keep its value to the end of the block."""
        symbol = sympy.Symbol(f"variable\t{variable}")
        self.known[symbol] = variable
        return symbol

    def _written_density(self, law: Law, value: sympy.Expr) -> str:
        if not isinstance(base := law.base, Custom):
            return self.checked(law, self.value(law.log_density(value)))
        for slot, argument in enumerate([value, *base.arguments.values()]):
            self.add(f"store(pointer(out, CALL_AREA), {slot}, {self.value(argument)})")
        self.add(call_user(self._user_functions.index(base.function)))
        density = self.assign("load(out, 0)")
        if isinstance(law, ZeroInflated):
            density = self.value(law.inflated(self.symbol_for(density), value))
        return self.checked(law, density)

    def _call(self, function: str, cell: str, law: Law) -> str:
        return f"{function}({cell}, ({', '.join(map(self.value, law.arguments.values()))},), ({ARGUMENTS}))"

    def _density_function(self, law: Law) -> str:
        if (key := ("density", self._form(law))) not in self._called:
            code, general = self._begin(key, "value", law)
            code.add(f"return {code._written_density(general, code.symbol_for('value'))}")
            self._definitions.append(str(code))
        return self._called[key]

    def _mass_function(self, law: Law) -> str:
        if (key := ("mass", self._form(law))) not in self._called:
            code, general = self._begin(key, "low, high", law)
            if (formula := general.log_range(code.symbol_for("low"), code.symbol_for("high"))) is None:
                self._definitions.append(f"{self._called[key]} = summed({self._density_function(law)})\n")
            else:
                code.add(f"return {code.checked(general, code.value(formula))}")
                self._definitions.append(str(code))
        return self._called[key]

    def _begin(self, key: tuple[str, Hashable], cell: str, law: Law) -> tuple[DensitySource, Law]:
        """A function for the law's form, and the law as that function sees it."""
        self._called[key] = name = f"{key[0]}_{len(self._called)}"
        code = DensitySource(self.spec, name, "compiled", arguments=f"{cell}, arguments, pointers")
        code.add(f"{ARGUMENTS} = pointers")
        general = copy.copy(law)
        general.arguments = {each: code.symbol_for(f"arguments[{k}]") for k, each in enumerate(law.arguments)}
        return code, general

    def _form(self, law: Law) -> Hashable:
        user = self._user_functions.index(base.function) if isinstance(base := law.base, Custom) else None
        return type(law), type(base), tuple(law.arguments), user

    @cached_property
    def _user_functions(self) -> list[UserFunction]:
        return user_functions(self.spec)

    def _compute(self, formula: sympy.Expr) -> str:
        if isinstance(formula, LogGamma):
            return f"kept_log_gamma({self.value(formula.args[0])}, out)"
        if isinstance(formula, Where) and _tests_size(formula.args[0]) and not self.tables:
            # The form for large sizes costs as much as the plain one, and is seldom needed.
            condition, plain, large = formula.args
            result, is_plain = self.assign(self.value(plain)), self.mask(condition)
            with self.block(f"if bits(~{is_plain}):"):
                self.add(f"{result} = select({is_plain}, {result}, {self.value(large)})")
            return result
        return super()._compute(formula)


def _tests_size(condition: sympy.Expr) -> bool:
    return bool(isinstance(condition, Less) and condition.args[1] == LARGE_SIZE)
