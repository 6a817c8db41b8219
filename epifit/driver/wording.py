"""The summary's entries that only the report reads. They may change while every result holds."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epifit.descriptions import split_name
from epifit.job.context import Context
from epifit.job.problem import Problem
from epifit.language.evaluate import evaluate, names_in
from epifit.language.functions import FINAL_TIME
from epifit.language.parameters import Parameter

_FORMS: dict[str, Callable[[Any, Any], Any]] = {
    "ratio": lambda before, after: after / before,
    "reduction": lambda before, after: 1 - after / before,
    "inverse": lambda before, after: before / after,
    "difference": lambda before, after: after - before,
    "drop": lambda before, after: before - after,
}
_TRIALS = 16


def wording(context: Context, summary: Mapping[str, Any]) -> dict[str, Any]:
    entries: dict[str, Any] = {"labels": context.model.descriptions.stored() if context.model_name else {}}
    if context.has_problem:
        entries["structure"] = _structure(context.problem, summary["estimates"])
    return entries


def _structure(problem: Problem, estimates: Mapping[str, float]) -> dict[str, Any]:
    spec = problem.spec
    # The job may say when a parameter acts, where the model does not.
    parameters = {each.name: each for each in (*spec.parameters, *(axis.parameter for axis in problem.ranged))}
    depends_on = {name: sorted(names_in(formula) & estimates.keys()) for name, formula in spec.quantities.items()}
    changes = [
        {
            "before": before.name,
            "after": after.name,
            "time": before.until,
            "is_signed": before.domain.low < 0,
            "contrasts": _contrasts(problem, estimates, depends_on, before.name, after.name),
        }
        for before, after in _pairs(list(parameters.values()))
        if {before.name, after.name} & estimates.keys()
    ]
    initial = [name for name in estimates if name in parameters and parameters[name].initial]
    return {"depends_on": depends_on, "initial": initial, "changes": changes}


def _pairs(parameters: list[Parameter]) -> list[tuple[Parameter, Parameter]]:
    """One that ends when another begins. Where several of a kind do, nothing says which follows which."""
    sides: dict[Any, tuple[list[Parameter], list[Parameter]]] = defaultdict(lambda: ([], []))
    for each in parameters:
        for side, time in enumerate((each.until, each.since)):
            if time is not None and not each.domain.is_time:
                sides[time, each.domain.name, *split_name(each.name)[1]][side].append(each)
    return [(ends[0], begins[0]) for ends, begins in sides.values() if len(ends) == len(begins) == 1 and ends != begins]


def _contrasts(
    problem: Problem, estimates: Mapping[str, float], depends_on: Mapping[str, list[str]], before: str, after: str
) -> dict[str, str]:
    """The derived quantities that compare the two, and how. They are known by their values, however written."""
    candidates = [name for name, names in depends_on.items() if {before, after} & set(names)]
    if not candidates:
        return {}
    rng = np.random.default_rng(0)
    scope: dict[str, Any] = {**problem.values, FINAL_TIME.name: problem.series.final_time}
    scope |= {name: (value or 0.5) * rng.uniform(0.3, 1, _TRIALS) for name, value in estimates.items()}
    with np.errstate(all="ignore"):
        forms = {form: compare(np.asarray(scope[before]), np.asarray(scope[after])) for form, compare in _FORMS.items()}
    return {
        name: form
        for name in candidates
        for form, expected in forms.items()
        if np.allclose(evaluate(problem.spec.quantities[name], scope), expected, rtol=1e-9, atol=0)
    }
