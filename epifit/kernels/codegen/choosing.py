"""Source for picking one of several outcomes in every lane, without a branch.

One uniform number is compared with the running sums of the weights, and each outcome's change is
applied under the mask of the lanes that picked it. An idle lane picks infinity, and so nothing.

Outcomes that have the same weight for each head, as one flow has in every stratum, are summed in two
levels: heads first, and then groups. The chain of sums that wait for one another is then short.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import sympy

from epifit.kernels.codegen.source import FunctionSource
from epifit.language.analysis import is_nonnegative


class Weight(NamedTuple):
    """An outcome's weight, and the compartment that it takes from."""

    formula: sympy.Expr
    source: str | None

    @property
    def per_head(self) -> sympy.Expr | None:
        """None unless the weight is a multiple of the source's size."""
        factors, head = sympy.Mul.make_args(self.formula), sympy.Symbol(self.source or "")
        return sympy.Mul(*(each for each in factors if each != head)) if head in factors else None


def alike_together[T](outcomes: Iterable[T], weight_of: Callable[[T], Weight]) -> list[T]:
    """Each is moved up beside the first that has its weight for each head."""
    groups: dict[object, list[T]] = {}
    for place, outcome in enumerate(outcomes):
        per_head = weight_of(outcome).per_head
        groups.setdefault((place,) if per_head is None else per_head, []).append(outcome)
    return [outcome for group in groups.values() for outcome in group]


class RunningSums:
    """Rounding never makes them fall, and an outcome whose source is empty adds exactly nothing.

    Only each group's last sum is needed for the total. The others wait for the pick, and so need not be stored.
    """

    def __init__(self, code: FunctionSource, weights: Iterable[Weight]) -> None:
        self._code = code
        self._groups: list[tuple[str, list[str], str]] = []  # the weight of a head, the sources, and the last sum
        last = None
        for per_head, run in groupby(weights, lambda weight: weight.per_head):
            group = list(run)
            if per_head is None or len(group) == 1:
                for weight in group:
                    last = code.assign(code.plus(last, weight.formula))
                    self._groups.append(("", [], last))
            else:
                each, sources = code.assign(code.value(per_head)), [str(weight.source) for weight in group]
                last = weighed(code, each, " + ".join(map(code.state, sources)), last)
                self._groups.append((each, sources[:-1], last))
        self.total = str(last)

    def _sums(self) -> Iterator[str]:
        before = None
        for each, sources, last in self._groups:
            heads = None
            for source in sources:
                heads = self._code.assign(" + ".join(filter(None, [heads, self._code.state(source)])))
                yield weighed(self._code, each, heads, before)
            yield (before := last)

    def apply_pick(self, pick: str, changes: Sequence[Mapping[str, sympy.Expr | int]]) -> None:
        """`changes` holds what each outcome adds to each state. A state is changed when no later sum reads it."""
        code = self._code
        steps = [{name: signed(code, step) for name, step in change.items()} for change in changes]
        read = [name for _, sources, _ in self._groups for name in (*sources, "")]
        last_read = {name: place for place, name in enumerate(read)}
        due: list[tuple[str, str, tuple[str, str]]] = []
        below = None
        code.fence()
        for place, (total, change) in enumerate(zip(self._sums(), steps, strict=True)):
            previous, below = below, code.assign(f"{pick} < {total}")
            chosen = code.assign(f"{below} ^ {previous}") if previous else below
            waiting, due = [*due, *((chosen, name, step) for name, step in change.items())], []
            for mask, name, step in waiting:
                if last_read.get(name, 0) > place:
                    due.append((mask, name, step))
                else:
                    add_where(code, mask, name, step)
        code.fence()


def weighed(code: FunctionSource, per_head: str, heads: str, before: str | None) -> str:
    """The running sum after so many heads of a group. `before` is that of the earlier groups."""
    return code.assign(f"fma({per_head}, {heads}, {before})" if before else f"{per_head} * ({heads})")


def sign_checks(code: FunctionSource, weights: Iterable[sympy.Expr]) -> list[str]:
    """Masks that are true where a weight is at least 0, for the weights that need checking."""
    return [f"({code.value(weight)} >= 0.0)" for weight in weights if not is_nonnegative(weight, code.spec)]


def signed(code: FunctionSource, step: sympy.Expr | int) -> tuple[str, str]:
    """A step as its operation and its size, so that to take one away and to add one share their masked 1."""
    step = sympy.sympify(step)
    operation, size = ("minus_where", -step) if step.is_number and step < 0 else ("plus_where", step)
    return operation, code.assign(code.value(size))  # a copy, since a state that it names may change first


def add_where(code: FunctionSource, mask: str, name: str, step: tuple[str, str]) -> None:
    code.set_state(name, f"{step[0]}({mask}, {code.state(name)}, {step[1]})")
