"""A stay of a stated mean and SD, and the chain of exponential stages that has both exactly.

Up to an SD as large as the mean, all stages have one rate and a member passes k - 1 or k of them (Tijms 1994). Above
it there are two, of which only some members enter the second, slower one.

In steps of length h, a stage of mean x lasts a geometric number of steps, and has the variance x² - h x. Over any
chain that takes h times the mean off the variance. So the chain is built for a variance that much larger, and each
stage's hazard is the one that takes h / x of its members in a step.
"""

import math
from typing import NamedTuple

import sympy

from epifit.language.functions import AtMost, Floor, Function, Grouped, Less, Maximum, Minimum, Where, opened

# A variance this near to that of equal stages is theirs, rounded differently.
ROUNDING = 1e-9


class Stage(NamedTuple):
    """`ends` is the share of those who finish it that have then finished the stay."""

    hazard: sympy.Expr
    ends: sympy.Expr
    length: sympy.Expr


class WithinReach(Grouped):
    """Marks a requirement that is a limit of how a stay or a delay is computed, and no claim about the world."""


class Stay(Function):
    """The rate at which a compartment's members finish their stay.

    The arguments are the compartment, the mean, the SD, the most stages, and 1 if the first members are spread over
    the stages. A model keeps this, and so is one compartment to all but the compiled code. Its value is the rate in
    the long run.
    """

    text = "stay({}, mean {}, sd {})"
    numeric = staticmethod(lambda size, mean, *_: size / mean)

    @classmethod
    def eval(cls, *args: sympy.Expr) -> sympy.Expr | None:
        return sympy.S.Zero if args[0] == 0 else None

    @property
    def compartment(self) -> str:
        return str(self.args[0].name)

    @property
    def mean(self) -> sympy.Expr:
        return self.args[1]

    @property
    def sd(self) -> sympy.Expr:
        return self.args[2]

    @property
    def most_stages(self) -> int:
        return int(self.args[3])

    @property
    def is_settled(self) -> bool:
        return bool(self.args[4])

    @property
    def spread(self) -> sympy.Expr:
        return spread_of(self.mean, self.sd)

    def fits_stages(self) -> sympy.Expr:
        """1 if its stages are enough for so small an SD."""
        is_wide_enough = AtMost(1 - ROUNDING, self.spread * self.most_stages)
        return WithinReach(Less(0, self.mean) * Less(0, self.sd) * is_wide_enough)

    def fits_steps(self, step: sympy.Expr) -> sympy.Expr:
        """1 if no stage is shorter than a step of this length, or than any shorter one."""
        is_long = Maximum(AtMost(2 * step, self.mean), AtMost(self.spread + step / self.mean, 1 + ROUNDING))
        return WithinReach(AtMost(step / 2, self.sd) * is_long)

    def stages(self, step: sympy.Expr = sympy.S.Zero, longest_step: float = 0) -> list[Stage]:
        """For continuous time, or for steps. A step that is a symbol is at most `longest_step`."""
        most, mean = self.most_stages, self.mean
        spread, widest = (self.spread + each / mean for each in (step, sympy.Float(longest_step)))
        passed, fewest = _stages_passed(spread, most), _stages_passed(widest, most)
        is_never_wide = widest.is_number and widest <= 1 + ROUNDING
        is_wide = sympy.S.Zero if is_never_wide and not step.is_number else Less(1 + ROUNDING, spread)
        found = []
        for number in range(1, most + 1):
            length = Where(is_wide, mean / 2 if number == 1 else mean * spread, mean / passed)
            ends = Minimum(Maximum(number + 1 - passed, 0), 1)
            if not step.is_number and fewest.is_number and number + 1 <= fewest:
                ends = sympy.S.Zero
            ends = Where(is_wide, 1 - 1 / (2 * spread) if number == 1 else 1, ends) if number < most else sympy.S.One
            found.append(Stage(self._hazard(length, step), ends, length))
            if ends.is_number and float(ends) == 1:
                break
        return found

    def _hazard(self, length: sympy.Expr, step: sympy.Expr) -> sympy.Expr:
        if step.is_zero:
            return 1 / length
        return -sympy.log(Maximum(1 - step / length, 1e-12)) / step


def spread_of(mean: sympy.Expr, sd: sympy.Expr) -> sympy.Expr:
    """The variance over the squared mean. It is a number wherever the SD is written as a share of the mean."""
    ratio = opened(sd) / opened(mean)
    if ratio.has(sympy.Add):
        factored = sympy.factor(sympy.nsimplify(ratio, rational=True))
        ratio = factored if len(factored.free_symbols) < len(ratio.free_symbols) else ratio
    return sympy.Float(float(ratio) ** 2) if ratio.is_number else Grouped(ratio) ** 2


def stages_needed(spread: float) -> int:
    """At least two, which an SD above the mean takes, as does one near it in steps."""
    return max(math.ceil(1 / spread - 1e-6), 2)


def _stages_passed(spread: sympy.Expr, most: int) -> sympy.Expr:
    """The mean n of a number that is k - 1 or k, such that (n + its variance) / n² is the spread."""
    longer = Floor(1 / spread) + 1
    passed = Minimum((longer + sympy.sqrt(Maximum(longer - longer * (longer - 1) * spread, 0))) / (1 + spread), most)
    if passed.is_number and abs(passed - round(passed)) < 1e-6:
        return sympy.Integer(round(passed))
    return passed
