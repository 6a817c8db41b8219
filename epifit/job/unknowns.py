"""A job's fixed values and priors, for any kind of model."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

from epifit.errors import InputError
from epifit.inference.priors import Prior
from epifit.inference.rulers import Allows, JointPrior, Ruler
from epifit.inference.space import Axis, Space, default_walk
from epifit.job.context import Context
from epifit.job.problem import make_axis, parameter_number
from epifit.job.readings import for_each_unknown
from epifit.job.sections import JobCore, PriorSection
from epifit.language.builder import Model
from epifit.language.calendar import Calendar
from epifit.language.parameters import Parameterised

_TAIL = 1e-10


@dataclass(frozen=True)
class Unknowns:
    """`values` holds every parameter; `space` and `priors` hold those to infer, in one order."""

    values: dict[str, float]
    space: Space
    priors: dict[str, Prior]

    def without(self, *names: str) -> Unknowns:
        """These are then fixed at their `values`."""
        priors = {name: prior for name, prior in self.priors.items() if name not in names}
        return Unknowns(self.values, self.space.without(*names), priors)

    def for_chains(self, allows: Allows | None = None) -> JointPrior:
        rulers = {a.name: Ruler.for_chains(self.priors[a.name], a.parameter.domain) for a in self.space}
        return JointPrior(rulers, self.values, allows)

    def for_populations(self, allows: Allows | None = None) -> JointPrior:
        rulers = {a.name: Ruler.for_populations(self.priors[a.name], a.parameter.domain) for a in self.space}
        return JointPrior(rulers, self.values, allows)


def fixed_values(model: Parameterised, job: JobCore, calendar: Calendar) -> dict[str, float]:
    return model.values(
        {name: parameter_number(model, name, value, calendar) for name, value in job.parameters.items()}
    )


def unknowns(
    context: Context, calendar: Calendar | None = None, defaults: Mapping[str, Prior] | None = None
) -> Unknowns:
    """A parameter with a range under [estimate] and no prior has a uniform one. A range also cuts off a prior."""
    job, given = context.job, context.job.priors
    if isinstance(context.model, Model):
        problem = context.problem
        model, values, ranges, calendar = problem.spec, problem.values, problem.ranged, problem.series.calendar
        given = for_each_unknown(model, given, job.panel)
    else:
        model, calendar = context.model, calendar or Calendar(job.data.origin)
        values = fixed_values(model, job, calendar)
        ranges = Space(tuple(make_axis(model, name, each, calendar) for name, each in job.estimate.items()))
    laws = dict(defaults or {}) | {axis.name: Prior("uniform", (axis.low, axis.high)) for axis in ranges}
    laws |= {name: _prior(name, section, calendar) for name, section in given.items()}
    if not laws:
        raise InputError("The job infers nothing. Give [priors], such as beta = { uniform = [0, 2] }.")
    axes, priors = [], {}
    for name, law in laws.items():
        parameter = model.parameter(name)
        domain = parameter.domain
        low, high = (
            (ranges.axis(name).low, ranges.axis(name).high) if name in ranges.names else (domain.low, domain.high)
        )
        # Each whole value owns the unit around it.
        margin = 0.5 * domain.whole
        if domain.whole and law.kind.endswith("uniform"):
            law = _over_whole_values(name, law)
        priors[name] = dataclasses.replace(
            law, low=max(law.low, low - margin), high=min(law.high, high + margin)
        ).check(name)
        low, high = map(float, priors[name].quantile([_TAIL, 1 - _TAIL]))
        axes.append(
            ranges.axis(name)
            if name in ranges.names
            else Axis(parameter, low, high, default_walk(parameter, low, high))
        )
    return Unknowns(values, Space(tuple(axes)), priors)


def _over_whole_values(name: str, law: Prior) -> Prior:
    """Widens a law between two ends, so that the first and last whole values have their full unit."""
    first, last = math.ceil(law.numbers[0]), math.floor(law.numbers[1])
    if first > last:
        raise InputError(f"priors.{name}: the parameter is rounded, but {list(law.numbers)} holds no whole number.")
    return dataclasses.replace(law, numbers=(first - 0.5, last + 0.5))


def _prior(name: str, section: PriorSection, calendar: Calendar) -> Prior:
    ((kind, given),) = section.model_dump(exclude_none=True).items()
    numbers = tuple(
        calendar.number(each, f"priors.{name}") for each in (given if isinstance(given, tuple) else [given])
    )
    if kind.endswith("uniform") and numbers[0] >= numbers[1]:
        raise InputError(f"priors.{name}: the range must run from low to high.")
    return Prior(kind, numbers)
