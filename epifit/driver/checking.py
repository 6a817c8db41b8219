"""Reads and checks all that a job needs, and decides its steps."""

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from epifit.catalogue import MODELS, STUDIES
from epifit.cautions import Caution
from epifit.driver import format_1
from epifit.errors import InputError
from epifit.job.context import Context
from epifit.job.estimates import Estimate, Given, Maximum, Posterior
from epifit.job.sections import JobCore
from epifit.job.stored import as_input, differences, read_estimates, subject
from epifit.job.study import StudyResult


@dataclass(frozen=True)
class Checked:
    """`work` is each step's expected work, in order. `carried` is what `start_from` gave."""

    context: Context
    work: dict[str, float]
    carried: list[StudyResult]

    @property
    def steps(self) -> list[str]:
        return list(self.work)


@dataclass(frozen=True)
class _Foreign:
    """The latest estimate of `start_from`, where it is not this job's."""

    estimate: Estimate
    cause: str


def check_job(job: JobCore, *, may_search: bool = True) -> Checked:
    context = Context(job, MODELS)
    carried, foreign = _start_from(context, job.start_from) if job.start_from else ([], None)
    context.estimates += [result.estimate for result in carried if result.estimate]
    steps = _steps(job, {type(estimate) for estimate in context.estimates}, foreign)
    if foreign and "search" in steps and not context.find(Maximum):
        if not may_search:
            raise InputError(f"{foreign.cause} To take the likelihood at its values, give them as parameters.")
        context.starting_point = _starting_point(context, foreign)
        warning = Caution(
            "start_from_differs",
            f"{foreign.cause} It serves only as a starting point for a new search. To take it over as it is, "
            "undo what differs; otherwise use the new search's estimates.",
        )
        carried.append(StudyResult(warnings=[warning]))
    if job.start_from:
        estimates = [each.estimate and as_input(each.estimate) for each in carried]
        context.read("start_from", lambda: (estimates, context.starting_point))
    return Checked(context, {name: STUDIES[name].check(context, context.section(name)) for name in steps}, carried)


def _start_from(context: Context, path: Path) -> tuple[list[StudyResult], _Foreign | None]:
    own, foreign = [], None
    for result in read_estimates(path, "start_from"):
        estimate = result.estimate
        assert estimate is not None
        unlike = (
            differences(context, estimate) if estimate.belongs_to else format_1.differences(context, estimate, path)
        )
        if unlike:
            what = "a posterior" if isinstance(estimate, Posterior) else "a fit"
            cause = f"start_from holds {what} of another model, other data or other settings ({', '.join(unlike)})."
            foreign = _Foreign(estimate, cause + _doubt(context))
        else:
            marked = dataclasses.replace(estimate, belongs_to=estimate.belongs_to or subject(context, estimate))
            own.append(dataclasses.replace(result, estimate=marked))
            foreign = None
    return own, foreign


def _doubt(context: Context) -> str:
    obstacle = context.model_fingerprint.obstacle
    return f" The model may be the same, but {obstacle}." if obstacle else ""


def _starting_point(context: Context, foreign: _Foreign) -> dict[str, float]:
    point = {name: value for name, value in foreign.estimate.point.items() if name in context.problem.space.names}
    if not point:
        raise InputError(
            f"{foreign.cause} It can only start a new search, but this job estimates none of "
            f"{', '.join(foreign.estimate.point)}. To simulate with its values, use scenarios.from_fit."
        )
    return point


def _steps(job: JobCore, held: Collection[type[Estimate]], foreign: _Foreign | None) -> list[str]:
    """The job's studies, with a search for the first that has no estimate to work from."""
    steps: list[str] = []
    # Whoever names an earlier fit does not mean the job's given values.
    kinds = set(held) - ({Given} if foreign else set())
    for name in job.study:
        study = STUDIES[name]
        if foreign and isinstance(foreign.estimate, Posterior) and Posterior in study.uses:
            raise InputError(
                f"{foreign.cause} {name} cannot use it. Put the study that made it before {name} in this job, or to "
                "simulate with its draws as they are, use scenarios.from_fit."
            )
        is_unfitted = study.carries_doubt and not kinds & {Maximum, Posterior}
        if is_unfitted and job.priors and not job.estimate:
            steps.append("smc")
            kinds.add(Posterior)
        elif (is_unfitted and job.estimate) or (study.uses and not kinds.intersection(study.uses)):
            # A search that nobody asked for must not take the place of a posterior as the latest estimate.
            place = next((k for k, step in enumerate(steps) if STUDIES[step].makes is Posterior), len(steps))
            steps.insert(place, "search")
            kinds.add(Maximum)
        steps.append(name)
        if study.makes:
            kinds, foreign = kinds | {study.makes, Given}, None
    return list(dict.fromkeys(steps))
