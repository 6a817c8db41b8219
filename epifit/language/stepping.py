"""What a step does besides its flows: real-valued states drift, and assignments follow."""

from dataclasses import dataclass

import sympy

from epifit.language.as_written import exponential
from epifit.language.functions import Grouped, Less, Maximum, Where

STEP = sympy.Symbol("step length")


@dataclass(frozen=True)
class Drift:
    """d state = rate dt + sd dW, where dW is its own.

    The state's drifts fall by `pull` for each unit that it rises. Knowing that makes a step of any length exact.
    """

    state: str
    rate: sympy.Expr
    sd: sympy.Expr = sympy.S.Zero
    pull: sympy.Expr = sympy.S.Zero

    @property
    def formulas(self) -> tuple[sympy.Expr, ...]:
        return self.rate, self.sd, self.pull

    @property
    def mean_step(self) -> sympy.Expr:
        return Grouped(self.rate) * _effective_time(self.pull)

    @property
    def step_sd(self) -> sympy.Expr:
        return Grouped(self.sd) * sympy.sqrt(_effective_time(2 * self.pull))


@dataclass(frozen=True)
class Assignment:
    """After each step, the state takes this value. Those of one `turn`, such as a state's strata, act at once."""

    state: str
    value: sympy.Expr
    turn: int


def _effective_time(decay: sympy.Expr) -> sympy.Expr:
    """The integral of exp(-decay t) over a step."""
    if decay == 0:
        return STEP
    exposure = Grouped(decay * STEP)
    is_slight = Less(Maximum(exposure, -exposure), 1e-5)
    return Grouped(STEP * Where(is_slight, 1 - exposure / 2, (1 - exponential(-exposure)) / exposure))
