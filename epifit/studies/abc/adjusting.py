"""A stage's posterior after regression adjustment, and what stood in its way."""

import dataclasses

from epifit.cautions import Caution
from epifit.inference.likelihood_free.adjustment import adjust
from epifit.studies.abc.generations import Stage

_LOSS_THAT_MATTERS = 0.1
_OBSTACLES = {
    "few": "their effective number is too small for a regression. Raise abc.population or abc.kernel",
    "requirements": "most would then break the model's requirements. Raise abc.budget, so that they need to move less",
}


def adjusted(stage: Stage) -> tuple[Stage, bool, list[Caution]]:
    """Also says whether the adjustment was made."""
    joint, features = stage.generation.joint, stage.accepted.features
    assert features is not None
    found = adjust(joint, stage.population, features, stage.generation.comparison.aim)
    if found.obstacle == "outside":
        text = (
            "The data lie outside the accepted simulations, so the regression adjustment would extrapolate. The draws "
            "are left unadjusted. Check that the model can give such data, and that the priors are wide enough."
        )
        return stage, False, [Caution("abc_adjustment_extrapolates", text)]
    if found.obstacle:
        text = f"The draws are left unadjusted, because {_OBSTACLES[found.obstacle]}."
        return stage, False, [Caution("abc_not_adjusted", text)]
    warnings = []
    if found.lost > _LOSS_THAT_MATTERS:
        text = (
            f"The regression adjustment moved {found.lost:.0%} of the posterior to where the model's requirements "
            "fail, and those draws are dropped. The posterior is rough near that edge. Raise abc.budget, so that the "
            "draws need to move less."
        )
        warnings.append(Caution("abc_adjustment_dropped_draws", text))
    values, distances = joint.columns(found.population.points), stage.distances[found.kept]
    return dataclasses.replace(stage, values=values, population=found.population, distances=distances), True, warnings
