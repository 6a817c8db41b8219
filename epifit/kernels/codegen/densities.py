"""Source for the log-probability of a value, or of a range, under one law."""

import copy
from typing import Any

import sympy

from epifit.kernels.codegen.source import ARGUMENTS, FunctionSource, call_user
from epifit.kernels.steppers.user_code import user_functions
from epifit.language.functions import Less, LogGamma, Where
from epifit.language.mixed_laws import ZeroInflated
from epifit.language.observations import LARGE_SIZE, Custom, Law
from epifit.language.spec import ModelSpec


class DensitySource(FunctionSource):
    """A function in double precision that weighs. `sums` holds the functions that it calls for ranges of counts."""

    def __init__(self, spec: ModelSpec, name: str, decorator: str, **options: Any) -> None:
        super().__init__(spec, name, decorator, real="double", **options)
        self.sums: dict[str, int] = {}

    def __str__(self) -> str:
        parts = [f"{source}\n\nsummed_{number} = summed(density)\n" for source, number in self.sums.items()]
        return "\n\n".join([*parts, super().__str__()])

    def density(self, law: Law, value: sympy.Expr) -> str:
        base = law.base
        if not isinstance(base, Custom):
            return self.value(law.log_density(value))
        for slot, argument in enumerate([value, *base.arguments.values()]):
            self.add(f"store(pointer(out, CALL_AREA), {slot}, {self.value(argument)})")
        self.add(call_user(user_functions(self.spec).index(base.function)))
        return self._around(law, self.assign("load(out, 0)"), value)

    def mass(self, law: Law, low: sympy.Expr, high: sympy.Expr) -> str:
        if (formula := law.log_range(low, high)) is not None:
            return self.value(formula)
        number = self.sums.setdefault(self._density_function(law.base), len(self.sums))
        ends = f"lane({self.value(low)}, 0), lane({self.value(high)}, 0)"
        arguments = ", ".join(map(self.value, law.base.arguments.values()))
        return self._around(law, self.assign(f"summed_{number}({ends}, ({arguments},), ({ARGUMENTS}))"), low)

    def symbol_for(self, variable: str) -> sympy.Symbol:
        """Lets formulas use a variable of the code, which must keep its value to the end of the block."""
        symbol = sympy.Symbol(f"variable\t{variable}")
        self.known[symbol] = variable
        return symbol

    def _around(self, law: Law, base_mass: str, least: sympy.Expr) -> str:
        if isinstance(law, ZeroInflated):
            return self.value(law.inflated(self.symbol_for(base_mass), least))
        return base_mass

    def _density_function(self, law: Law) -> str:
        """Its source is the same for all laws of one form, so that they share it."""
        code = DensitySource(self.spec, "density", "compiled", arguments="value, arguments, pointers")
        code.add(f"{ARGUMENTS} = pointers")
        form = copy.copy(law)
        form.arguments = {name: code.symbol_for(f"arguments[{k}]") for k, name in enumerate(law.arguments)}
        code.add(f"return {code.density(form, code.symbol_for('value'))}")
        return str(code)

    def _compute(self, formula: sympy.Expr) -> str:
        if isinstance(formula, LogGamma):
            return f"kept_log_gamma({self.value(formula.args[0])}, out)"
        if isinstance(formula, Where) and formula.args[0].func is Less and formula.args[0].args[1] == LARGE_SIZE:
            # The form for large sizes costs as much as the plain one, and is seldom needed.
            condition, plain, large = formula.args
            result, is_plain = self.assign(self.value(plain)), self.mask(condition)
            with self.block(f"if bits(~{is_plain}):"):
                self.add(f"{result} = select({is_plain}, {result}, {self.value(large)})")
            return result
        return super()._compute(formula)
