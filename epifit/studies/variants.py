"""A job with some of its parts replaced, as comparisons and sensitivity analyses need."""

from pydantic import Field

from epifit.errors import InputError
from epifit.io.job import DataSection, Estimates, ModelSection
from epifit.io.settings import Number, Settings
from epifit.studies.base import Context
from epifit.studies.problem import Problem


class Variant(Settings):
    """`parameters` and `data` are laid over the job's; `model` and `estimate` replace them."""

    name: str = Field(min_length=1)
    model: ModelSection | None = None
    data: DataSection | None = None
    parameters: dict[str, Number] = {}
    estimate: Estimates | None = None


def variant_problem(context: Context, variant: Variant) -> Problem:
    """A parameter that the variant sets, and does not itself estimate, is fixed."""
    job = context.job
    changed = {key: getattr(variant.data, key) for key in variant.data.model_fields_set} if variant.data else {}
    data = job.data.model_copy(update=({"frame": None} if "file" in changed else {}) | changed)
    try:
        model = context.varied(model=variant.model).model if variant.model else context.model
        known = context.varied(model=ModelSection(declared=model), data=data, parameters={}, estimate={}).problem.values
        parameters = {name: value for name, value in job.parameters.items() if name in known} | variant.parameters
        inherited = {k: v for k, v in job.estimate.items() if k in known and k not in variant.parameters}
        estimate = inherited if variant.estimate is None else variant.estimate
        varied = context.varied(model=ModelSection(declared=model), data=data, parameters=parameters, estimate=estimate)
        varied.problem.require_observations()
    except InputError as error:
        raise InputError(f"Variant {variant.name!r}: {error}") from None
    return varied.problem


def require_distinct(names: list[str], key: str) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{key}: two are named {name!r}.")
