"""Source for a draw's picks that keeps the running counts of heads from one pick to the next.

Where each option's weight is a fixed multiple of its source, a pick compares one number with running
counts. To take someone from an option lowers all the counts from that option on, and those are exactly
the ones that lay above the number. So a count needs one comparison and one subtraction, and none waits
for another. Counts are whole numbers, so nothing drifts.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby, pairwise

import sympy

from epifit.kernels.codegen.choosing import Weight, add_where, signed, weighed
from epifit.kernels.codegen.source import FunctionSource
from epifit.language.analysis import is_conserved, is_nonnegative
from epifit.language.spec import ModelSpec, Option

# With more subtractions than this for each option, it is quicker to sum afresh.
_MOST_TERMS = 3

Classes = Sequence[Sequence[Option]]


def weight_of(option: Option) -> Weight:
    return Weight(option.weight, option.source)


@dataclass(frozen=True)
class _Tally:
    """The heads in an option's source and in those of its group's earlier options. It is kept in the source's place."""

    per_head: sympy.Expr
    sources: tuple[str, ...]

    @property
    def place(self) -> str:
        return self.sources[-1]

    def steps(self, options: Sequence[Option]) -> list[sympy.Expr]:
        """What it gains where the pick lies under each option's running sum."""
        gains = [sum((option.change.get(name, 0) for name in self.sources), sympy.S.Zero) for option in options]
        return [gain - after for gain, after in pairwise([*gains, 0])]


class Tallies:
    """Of a draw's classes of options, the highest priority first."""

    def __init__(self, code: FunctionSource, classes: Classes) -> None:
        self._code, self._classes = code, classes
        self._tallies = [[*_tallies(options)] for options in classes]
        self._all = [tally for tallies in self._tallies for tally in tallies]
        self._sums: dict[_Tally, str] = {}

    @classmethod
    def where_possible(cls, code: FunctionSource, classes: Classes) -> Tallies | None:
        options = [option for members in classes for option in members]
        changes, sources = [option.change for option in options], {str(option.source) for option in options}
        fixed = [weight_of(option).per_head for option in options]
        fixed += [step for change in changes for step in change.values()]
        if len(sources) < len(options) or not sources <= _always_whole(code.spec):
            return None
        if not all(each is not None and is_conserved(each, changes) for each in fixed):
            return None
        if not all(is_nonnegative(option.weight, code.spec) for option in options):
            return None
        found = cls(code, classes)
        terms = sum(bool(step) for tally in found._all for members in classes for step in tally.steps(members))
        return found if terms <= _MOST_TERMS * len(options) else None

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Within this the sources hold tallies, so whatever else depends on their sizes is computed before."""
        code, later = self._code, [tally for tally in self._all if len(tally.sources) > 1]
        formulas = [tally.per_head for tally in self._all]
        formulas += [step for members in self._classes for option in members for step in option.change.values()]
        code.known |= {each: code.assign(code.value(each)) for each in formulas if not each.is_number}
        for tally in later:
            code.set_state(tally.place, f"{code.state(tally.place)} + {code.state(tally.sources[-2])}")
        yield
        for tally in reversed(later):
            code.set_state(tally.place, f"{code.state(tally.place)} - {code.state(tally.sources[-2])}")

    def totals(self) -> list[str]:
        """Of each class. A pick begins with this."""
        self._sums.clear()
        return [self._running_sum(tallies, len(tallies) - 1) for tallies in self._tallies]

    def apply_pick(self, pick: str, number: int) -> None:
        """From the last option to the first, so that each mask is used up at once.

        A lane in which an earlier class has changed the tallies picks infinity here.
        """
        code, options, own = self._code, self._classes[number], self._tallies[number]
        steps = {tally: tally.steps(options) for tally in self._all}
        sources = {tally.place for tally in self._all}
        gains = {name: "real(0.0)" for option in options for name in option.change if name not in sources}
        for index in reversed(range(len(options))):
            below = code.assign(f"{pick} < {self._running_sum(own, index)}")
            for tally in (tally for tally in self._all if steps[tally][index]):
                if tally in own:
                    self._running_sum(own, own.index(tally))  # before it changes
                add_where(code, below, tally.place, signed(code, steps[tally][index]))
            for name, gain in gains.items():
                step = code.value(sympy.sympify(options[index].change.get(name, 0)))
                gains[name] = code.assign(f"select({below}, {step}, {gain})")
        for name, gain in gains.items():
            code.set_state(name, f"{code.state(name)} + {gain}")
        code.fence()

    def _running_sum(self, tallies: Sequence[_Tally], index: int) -> str:
        if (tally := tallies[index]) not in self._sums:
            before = index - len(tally.sources)
            code, earlier = self._code, self._running_sum(tallies, before) if before >= 0 else None
            self._sums[tally] = weighed(code, code.value(tally.per_head), code.state(tally.place), earlier)
        return self._sums[tally]


def _tallies(options: Sequence[Option]) -> Iterator[_Tally]:
    for per_head, group in groupby(options, lambda option: weight_of(option).per_head):
        sources: tuple[str, ...] = ()
        for option in group:
            yield _Tally(per_head, sources := (*sources, str(option.source)))


def _always_whole(spec: ModelSpec) -> set[str]:
    if spec.stepper.kind not in ("exact", "euler"):
        return set()
    whole = {state.name for state in spec.states if not (state.is_real or state.is_counter)}
    changes = (option.change for draw in spec.draws for option in draw.options)
    return whole - {name for change in changes for name, step in change.items() if step not in (-1, 0, 1)}
