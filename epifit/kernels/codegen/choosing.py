"""Source for picking one of several outcomes in every lane, without a branch.

One uniform number is compared with the running sums of the weights, and each outcome's change is
applied under the mask of the lanes that picked it. An idle lane picks infinity, and so nothing.
"""

from collections.abc import Iterable, Mapping, Sequence

import sympy

from epifit.kernels.codegen.source import FunctionSource
from epifit.language.analysis import is_nonnegative


def running_sums(code: FunctionSource, weights: Iterable[sympy.Expr]) -> list[str]:
    sums: list[str] = []
    for weight in weights:
        sums.append(code.assign(code.plus(sums[-1] if sums else None, weight)))
    return sums


def sign_checks(code: FunctionSource, weights: Iterable[sympy.Expr]) -> list[str]:
    """Masks that are true where a weight is at least 0, for the weights that need checking."""
    return [f"({code.value(weight)} >= 0.0)" for weight in weights if not is_nonnegative(weight, code.spec)]


def apply_pick(code: FunctionSource, pick: str, sums: Sequence[str], changes: Sequence[Mapping[str, str]]) -> None:
    """`changes` holds, for each outcome, the code of what it adds to each state."""
    below = None
    for total, change in zip(sums, changes, strict=True):
        previous, below = below, code.assign(f"{pick} < {total}")
        chosen = code.assign(f"{below} ^ {previous}") if previous else below
        for name, step in change.items():
            state = code.state(name)
            code.add(f"{state} = select({chosen}, {state} + {step}, {state})")
