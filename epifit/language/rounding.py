"""Says where a model that moves whole individuals is given a fraction of one."""

from collections.abc import Mapping

import numpy as np
import sympy

from epifit.cautions import Caution
from epifit.language.evaluate import evaluate, names_in
from epifit.language.series import Series
from epifit.language.spec import ModelSpec

_NOTICEABLE = 0.05
_MOST_NAMED = 3


def rounding_warnings(spec: ModelSpec, series: Series, values: Mapping[str, float]) -> list[Caution]:
    """For the initial values and counts of draws that depend on no more than these parameters and the data."""
    scope, warnings = {**series.scope(), **values}, []

    def check(subjects: Mapping[str, sympy.Expr], rows: np.ndarray, remedy: str) -> None:
        found = []
        for subject, formula in subjects.items():
            if not formula.is_Integer and names_in(formula) <= scope.keys():
                sizes = np.broadcast_to(evaluate(formula, scope), len(series))[rows]
                off = sizes[np.abs(np.rint(sizes) - sizes) > _NOTICEABLE * np.abs(sizes)]
                found += [f"{subject} is {size:g} and becomes {np.rint(size):g}" for size in off[:1]]
        if found:
            named = "; ".join(found[:_MOST_NAMED])
            more = f", and {len(found) - _MOST_NAMED} more are rounded" * (len(found) > _MOST_NAMED)
            warnings.append(
                Caution("count_rounded", f"Model {spec.name!r} moves whole individuals: {named}{more}. {remedy}")
            )

    if spec.stepper.kind in ("exact", "euler"):
        initial = {f"the initial value of {state.name!r}": state.initial for state in spec.states if not state.is_real}
        check(initial, series.is_start, "Write round(...) if that is meant; the ode stepper keeps fractions.")
    counts = {f"the count of {draw.name!r}": draw.count for draw in spec.draws}
    check(counts, ~series.is_start, "Write round(...) if that is meant; a flow has that many on average.")
    return warnings
