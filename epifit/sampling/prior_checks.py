"""What every Bayesian study says about its priors: what data they give, and how far the real data moved them."""

import pandas as pd

from epifit.inference.rulers import JointPrior
from epifit.job.context import Context
from epifit.job.estimates import Posterior
from epifit.kernels.vectors.lanes import LANES
from epifit.runtime.tasks import Plan
from epifit.sampling.forward import Forward
from epifit.sampling.learning import Effective, compare, unmoved_cautions
from epifit.sampling.marginals import marginals
from epifit.sampling.prior_draws import draw_priors
from epifit.sampling.prior_predictive import RUNS, PriorCheck, prior_predictive

_DRAWS, _MOST_NUMBERS = 4000, 64_000


def check_priors(
    context: Context,
    joint: JointPrior,
    posterior: Posterior,
    forward: Forward,
    study: str,
    ess: Effective = None,
    is_approximate: bool = False,
) -> Plan[PriorCheck]:
    """`ess` is the posterior's effective size, for each parameter or for all; without it, the weights give it.

    The random streams are the check's own, so the study's numbers are the same with it and without.
    """
    key = f"{study}/prior"
    size = min(max(_MOST_NUMBERS // len(joint.rulers), RUNS), _DRAWS)
    drawn = draw_priors(joint, posterior, size, context.rng(f"{key}/draws"))
    laws = marginals(joint, drawn, posterior, context.rng(f"{key}/marginals"))
    compared = compare(laws, posterior, ess)
    typical = posterior.draw(LANES, context.rng(f"{key}/typical"))
    predicted = yield from prior_predictive(forward, joint, drawn, typical, key)
    tables = {
        "prior": pd.concat([law.frame(name) for name, law in laws.items()], ignore_index=True),
        "prior_and_posterior": compared,
    }
    summary = {
        "moved": dict(zip(compared.parameter, compared.moved, strict=True)),
        "hardly_moved": list(compared.parameter[compared.hardly_moved]),
    }
    warnings = predicted.warnings + unmoved_cautions(compared, is_approximate)
    return PriorCheck(tables | predicted.tables, warnings, summary | predicted.summary)
