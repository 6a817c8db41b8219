"""Where a step function's `x` and `p` lie in a model's buffers."""

from dataclasses import dataclass
from types import FunctionType

import sympy

from epifit.kernels.clock.lowering import Lowered
from epifit.kernels.protocol import row_names
from epifit.language.functions import opened
from epifit.language.interpolation import at_piece_end


@dataclass(frozen=True)
class Layout:
    """A covariate has the places in a piece's record of its first and last value, which are one unless it is a line."""

    states: list[str]
    parameters: list[str]
    covariates: dict[str, tuple[int, int]]
    solved: tuple[str, sympy.Expr] | None

    @property
    def inputs(self) -> list[str]:
        """The names in `p`."""
        return [*self.parameters, *self.covariates, *([self.solved[0]] if self.solved else [])]

    def solver(self) -> FunctionType:
        """From the parameters' values, that of the name which the stepper has solved for."""
        values, formula = sympy.IndexedBase("values"), self.solved[1] if self.solved else sympy.Float(0)
        formula = opened(formula).xreplace({sympy.Symbol(n): values[slot] for slot, n in enumerate(self.parameters)})
        solver: FunctionType = sympy.lambdify([values], formula, [{"Minimum": min, "Maximum": max}, "math"])
        return solver


def layout_of(model: Lowered) -> Layout:
    spec, names = model.declared, row_names(model.spec)
    covariates = {
        each.name: (names.index(each.name), names.index(at_piece_end(each.name) if each.interpolate else each.name))
        for each in spec.covariates
    }
    return Layout(spec.state_names, [*spec.defaults], covariates, spec.stepper.solved)
