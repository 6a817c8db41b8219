"""A search from a Sobol design of starts, and the warnings that its result calls for."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from epifit.fitting.climbing import Climber, Climbing, Optimum, Stage, optimise
from epifit.fitting.likelihood import Evaluation, precision_warnings
from epifit.job.context import Context
from epifit.job.problem import Problem
from epifit.runtime.tasks import Plan
from epifit.settings import Count

AGREEMENT = 1.0
_FEWEST_AGREEING = 3
_LEVEL, _WIDE = 0.3, 0.3  # in log-likelihood, and as a share of the range


class Search(Climbing):
    starts: Count = 200
    repeats: Count = 1

    @property
    def total_work(self) -> float:
        return self.work(self.starts * self.repeats)


def search(
    context: Context,
    problem: Problem,
    settings: Search,
    key: str,
    warm: Sequence[Mapping[str, float]] = (),
    on_finished: Callable[[Climber], None] = lambda climber: None,
) -> Plan[Optimum]:
    """`warm` points take the place of the design's last starts."""
    design = problem.space.sobol(settings.starts, context.rng(f"{key}/design"))
    for index, point in enumerate(warm[: len(design)], 1):
        design[-index] |= {name: point[name] for name in problem.space.names if name in point}
    starts = [start for start in design for _ in range(settings.repeats)]
    return (yield from optimise(problem, starts, settings, key, on_finished))


def agreeing(optimum: Optimum) -> int:
    """How many finalists came within `AGREEMENT` of the best, give or take Monte Carlo error."""
    best = optimum.finalists[0].fit
    errors = np.nan_to_num([np.hypot(best.se, each.fit.se) for each in optimum.finalists], posinf=0)
    return int(np.sum([each.fit.loglik for each in optimum.finalists] >= best.loglik - AGREEMENT - 2 * errors))


def fit_warnings(problem: Problem, optimum: Optimum, settings: Climbing) -> list[str]:
    warnings = precision_warnings(optimum.likelihood, settings.final)
    if optimum.finalists and (count := agreeing(optimum)) < max(2, min(_FEWEST_AGREEING, len(optimum.finalists))):
        warnings.append(
            f"Independent starts do not agree: {count} of {len(optimum.finalists)} finalists came within "
            f"{AGREEMENT:g} of the best log-likelihood, so a better fit may exist. Use more starts or passes."
        )
    return warnings + _ridge_warnings(problem, optimum) + bound_warnings(problem, optimum.fit.estimates)


def bound_warnings(problem: Problem, estimates: Mapping[str, float]) -> list[str]:
    warnings = []
    for axis in problem.space:
        if (bound := axis.bound_reached(estimates[axis.name])) is not None:
            can_widen = bound not in (axis.parameter.domain.low, axis.parameter.domain.high)
            advice = " Widen the range; if that changes little, the data do not limit it on that side." * can_widen
            warnings.append(
                f"The estimate of {axis.name}, {estimates[axis.name]:.4g}, lies on the bound {bound:g} of its "
                f"range.{advice}"
            )
    return warnings


def _ridge_warnings(problem: Problem, optimum: Optimum) -> list[str]:
    """Finalists that fit equally well but lie far apart show a likelihood that is flat."""
    level = [
        each.fit.estimates for each in optimum.finalists if each.fit.loglik > optimum.finalists[0].fit.loglik - _LEVEL
    ]
    spans = []
    for axis in problem.space if level else ():
        values = np.array([estimates[axis.name] for estimates in level])
        if np.ptp(np.interp(values, axis.at(fractions := np.linspace(0, 1, 50)), fractions)) > _WIDE:
            spans.append(f"{axis.name} from {values.min():.3g} to {values.max():.3g}")
    text = f"Fits with {', '.join(spans)} are about equally good, so the data say little there. See a profile."
    return [text] if spans else []


QUICK_SEARCH = Search(
    starts=16,
    stages=(Stage(passes=20, particles=500), Stage(keep=0.25, passes=40, particles=1500)),
    halving=25,
    finalists=4,
    evaluation=Evaluation(particles=5000, replicates=4),
    final=Evaluation(particles=20_000, replicates=5),
)
