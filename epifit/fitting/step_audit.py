"""Whether a fit by Euler steps depends on their length: its likelihood again, at half the step or less."""

import dataclasses
import math
from dataclasses import dataclass

from epifit.cautions import Caution
from epifit.fitting.likelihood import Evaluation, filter_at
from epifit.fitting.step_sampling import halvings_needed
from epifit.job.estimates import Fit
from epifit.job.problem import Problem, Target
from epifit.job.study import StudyResult
from epifit.kernels.particles.program import timetable
from epifit.kernels.protocol import STEP_LENGTH
from epifit.runtime.tasks import Failure, Plan, attempt, together

# The whole error is about twice what halving shows. Half a unit is also what a shift of one standard error costs.
MATTERS = 0.5
_MOST_HALVINGS = 12


@dataclass(frozen=True, kw_only=True, eq=False)
class StepAudit(StudyResult):
    """`dt` is the longest step taken, and `change` what the log-likelihood gains with steps of `finer_dt`."""

    key = "step_audit"

    dt: float
    finer_dt: float
    change: float
    change_se: float
    advised_dt: float | None = None


def is_wanted(problem: Problem) -> bool:
    return problem.spec.stepper.takes_steps and not problem.spec.stepper.discrete


def plan(problem: Problem, point: dict[str, float], evaluation: Evaluation) -> Plan[StudyResult]:
    # The rows may allow only shorter steps than the model's dt, and halving that would then change nothing.
    table = timetable(problem.spec, problem.series)
    dt = float(table.pieces[:, STEP_LENGTH].max())
    finer_dt = dt / 2 ** halvings_needed(table, {**problem.values, **point})
    finer = dataclasses.replace(problem.spec, stepper=dataclasses.replace(problem.spec.stepper, dt=finer_dt))
    problems = {"whole": problem, "finer": dataclasses.replace(problem, target=Target(finer, problem.series))}
    evaluation = evaluation.model_copy(update={"replicates": max(evaluation.replicates, 5)})
    found = yield from together(
        attempt(filter_at(each, [point], evaluation, f"step_audit/{name}")) for name, each in problems.items()
    )
    fits: list[Fit] = []
    for each in found:
        if isinstance(each, Failure):
            text = f"The fit could not be checked at a step of {finer_dt:.3g}. {each.cause} Mend that, and run again."
            return StudyResult(warnings=[Caution("step_unchecked", text)])
        fits.append(each[0].fit(point))
    change, se = fits[1].loglik - fits[0].loglik, math.hypot(fits[0].se, fits[1].se)
    audit = StepAudit(dt=dt, finer_dt=finer_dt, change=change, change_se=se)
    if fits[1].loglik == -math.inf < fits[0].loglik or abs(change) > max(MATTERS, 3 * se):
        return _too_long(audit, problem.spec.stepper.function is not None)
    if not 3 * se <= 2:
        warning = (
            f"A step of {finer_dt:.3g} for {dt:.3g} moves the log-likelihood by {change:.2f}, with a standard error "
            f"of {se:.2g}: too noisy to tell whether the step matters. Give search.evaluation more particles."
        )
        return dataclasses.replace(audit, warnings=[Caution("step_unchecked", warning)])
    return audit


def _too_long(audit: StepAudit, is_own_function: bool) -> StepAudit:
    """The error falls with the step. A large one is mostly a shift of the estimates, and falls with its square."""
    excess = 2 * abs(audit.change) / MATTERS
    factor = min(excess, math.sqrt(32 * excess)) if excess < math.inf else 16
    advised = 2 * audit.finer_dt / 2 ** min(math.ceil(math.log2(factor)), _MOST_HALVINGS)
    warning = (
        f"The fit depends on its step: with {audit.finer_dt:.4g} for dt = {audit.dt:.4g} the log-likelihood moves by "
        f"{audit.change:+.2f} (standard error {audit.change_se:.2g}). Fit again with model.dt = {advised:.4g}, which "
        "should do."
    )
    warning += " If the step function is a map in discrete time, declare discrete=True." * is_own_function
    return dataclasses.replace(audit, advised_dt=advised, warnings=[Caution("step_matters", warning)])
