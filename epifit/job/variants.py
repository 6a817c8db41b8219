"""A job with some of its parts replaced, as comparisons and sensitivity analyses need."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from pydantic import Field

from epifit.data.section import DataSection
from epifit.errors import InputError
from epifit.job.context import Context
from epifit.job.problem import Problem, build_problem
from epifit.job.sections import Estimates, ModelSection, PriorSection
from epifit.job.strata import each_stratum
from epifit.settings import Setting, Settings


class Variant(Settings):
    """`parameters` and `data` are laid over the job's; `model` and `estimate` replace them."""

    name: str = Field(min_length=1)
    model: ModelSection | None = None
    data: DataSection | None = None
    parameters: dict[str, Setting] = {}
    estimate: Estimates | None = None


def variant_problem(context: Context, variant: Variant) -> Problem:
    """A parameter that the variant sets, and does not itself estimate, is fixed."""
    try:
        return _varied(context, variant)
    except InputError as error:
        raise InputError(f"Variant {variant.name!r}: {error}") from None


def variant_context(context: Context, variant: Variant, priors: Mapping[str, PriorSection]) -> Context:
    """For a posterior. The variant keeps the job's priors, except for what it fixes or no longer estimates."""
    model, changes, is_inherited = _changes(context, variant)
    dropped = set() if variant.estimate is None else context.job.estimate.keys() - variant.estimate.keys()
    kept = {
        name: prior
        for name, prior in context.job.priors.items()
        if (is_inherited(name) and name not in dropped) or name in (variant.estimate or {})
    }
    if variant.estimate is not None and (unsaid := sorted(kept.keys() - variant.estimate.keys() - priors.keys())):
        raise InputError(
            f"its estimate does not list {', '.join(unsaid)}, which the job infers from a prior alone. To fix one, set "
            "it in the variant's parameters; to infer it, repeat it in the variant's priors."
        )
    varied = context.varied(**changes, priors=kept | dict(priors))
    varied.read("model", lambda: model)
    return varied


def _changes(context: Context, variant: Variant) -> tuple[Any, dict[str, Any], Callable[[str], bool]]:
    """The variant's model and sections, and whether what the job says of a parameter still holds."""
    job = context.job
    model = context.varied(model=variant.model).model if variant.model else context.model
    known = {*model.parameter_names, *(name.partition("[")[0] for name in model.parameter_names)}

    def applies(name: str) -> bool:
        return variant.model is None or name in known or name.partition("[")[0] in known

    def is_set(name: str) -> bool:
        return name in variant.parameters or name.partition("[")[0] in variant.parameters

    def is_inherited(name: str) -> bool:
        return applies(name) and not is_set(name)

    parameters = {k: v for k, v in job.parameters.items() if is_inherited(k)} | variant.parameters
    inherited = {k: v for k, v in job.estimate.items() if is_inherited(k)}
    changes = {
        "model": variant.model or job.model,
        "data": job.data.overlaid(variant.data),
        "parameters": parameters,
    }
    changes["estimate"] = inherited if variant.estimate is None else variant.estimate
    if job.panel:
        units = {
            name: unit.model_copy(update={"parameters": {k: v for k, v in unit.parameters.items() if not is_set(k)}})
            for name, unit in job.panel.units.items()
        }
        changes["panel"] = job.panel.model_copy(update={"units": units})
    return model, changes, is_inherited


def _varied(context: Context, variant: Variant) -> Problem:
    model, changes, _ = _changes(context, variant)
    problem = build_problem(model, context.job.model_copy(update=changes))
    own = [
        name
        for name in each_stratum(problem.spec, variant.parameters)
        if name in problem.space.names and variant.estimate is None
    ]
    return dataclasses.replace(problem, space=problem.space.without(*own))


def with_options(context: Context, options: Mapping[str, Any]) -> Problem:
    """The job's problem under other model options. What the job says of a parameter that these remove is dropped."""
    job = context.job
    section = job.model.model_copy(update={"options": job.model.options | dict(options)})
    return _varied(context, Variant(name="options", model=section))


def require_distinct(names: list[str], key: str) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{key}: two are named {name!r}.")
