"""The studies by name. Each name is also the job file's section for that study's settings."""

from epifit.studies import (
    abc,
    community,
    compare,
    direct,
    likelihood,
    pmcmc,
    predict,
    profile,
    recovery,
    rt,
    sars,
    scenarios,
    search,
    sensitivity,
)
from epifit.studies.base import Study

STUDIES: dict[str, Study] = {
    "loglik": likelihood.STUDY,
    "search": search.STUDY,
    "profile": profile.STUDY,
    "compare": compare.STUDY,
    "sensitivity": sensitivity.STUDY,
    "recovery": recovery.STUDY,
    "predict": predict.STUDY,
    "scenarios": scenarios.STUDY,
    "pmcmc": pmcmc.STUDY,
    "abc": abc.STUDY,
    "community": community.STUDY,
    "sars": sars.STUDY,
    "rt": rt.STUDY,
    "shedding": direct.SHEDDING,
    "retest": direct.RETEST,
}
