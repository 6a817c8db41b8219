"""The section `[compare]`, and what is said of its variants however they are ranked."""

import hashlib
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from epifit.cautions import Caution
from epifit.errors import InputError
from epifit.fitting.multistart import Search
from epifit.job.context import Context
from epifit.job.problem import Problem
from epifit.job.sections import PriorSection
from epifit.job.study import StudyResult
from epifit.job.variants import Variant, require_distinct
from epifit.runtime.tasks import Failure
from epifit.settings import Setting, Settings

OWN = "as in the job"


class Compared(Variant):
    """`priors` are laid over the job's."""

    priors: dict[str, PriorSection] = {}

    @model_validator(mode="after")
    def _fixed_or_inferred(self) -> Self:
        for name in sorted(self.parameters.keys() & self.priors.keys()):
            raise ValueError(f"gives {name!r} both a value and a prior. Keep one")
        return self


class Compare(Settings):
    """`values` adds a variant for each listed value of a parameter. `search` replaces the job's [search].

    Unless `by` is given, variants are ranked by evidence in a job that has the study `smc`, and otherwise by AIC.
    """

    variants: tuple[Compared, ...] = ()
    values: dict[str, tuple[Setting, ...]] = {}
    include_job: bool = True
    search: Search | None = None
    by: Literal["aic", "evidence"] | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class CompareResult(StudyResult):
    """Each row of its table holds a variant's own estimate. The summary repeats these `columns`."""

    columns: tuple[str, ...]

    def parts(self) -> dict[str, Any]:
        return {"comparison": self.tables["comparison"][list(self.columns)].to_dict("records")}


def listed_variants(settings: Compare) -> list[Compared]:
    variants = [*settings.variants]
    for name, values in settings.values.items():
        variants += [Compared(name=f"{name} = {str(v).removesuffix('.0')}", parameters={name: v}) for v in values]
    if not variants:
        raise InputError("compare needs [[compare.variants]] or [compare.values].")
    require_distinct([variant.name for variant in variants], "compare.variants")
    return variants


def described(name: str, problem: Problem, estimated: int) -> dict[str, Any]:
    """The first columns of a variant's row."""
    row = {"variant": name, "model": problem.spec.name, "data": problem.reading.label}
    return row | {"data_id": _observations_id(problem), "n_estimated": estimated}


def data_cautions(context: Context, problem: Problem) -> list[Caution]:
    """Those that the job's own data do not have."""
    return [note for note in problem.reading.warnings if note not in context.problem.reading.warnings]


def failure_caution(name: str, failure: Failure) -> Caution:
    remedy = "Check its parameters and ranges, or run it as a job of its own to see where it fails."
    return Caution("variant_failed", f"Variant {name!r} could not be fitted. {failure.cause} {remedy}")


def _observations_id(problem: Problem) -> str:
    """Equal only if likelihoods are comparable: the same values, on the same dates, measured in the same way."""
    series, hashed = problem.series, hashlib.sha256()
    origin = series.calendar.origin.toordinal() if series.calendar.origin else 0

    def days(times: np.ndarray) -> bytes:
        return bytes((np.round(times * series.calendar.days, 6) + origin).tobytes())

    for observation in sorted(problem.spec.observations, key=lambda each: each.name):
        values, most = series.bounds(observation.name)
        used = ~np.isnan(values) & series.informative(problem.spec)
        hashed.update(f"{observation.law.measure}".encode() + days(series.times[used]))
        hashed.update(values[used].tobytes())
        if (values[used] < most[used]).any():
            hashed.update(most[used].tobytes())
        for name in observation.law.companions(observation.symbol):
            hashed.update(series.covariates[name][used].tobytes() if name in series.covariates else b"")
    return hashed.hexdigest()[:8]
