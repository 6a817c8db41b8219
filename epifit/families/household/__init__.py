"""Final sizes in households (Longini and Koopman 1982)."""

from epifit.families.household import model
from epifit.job.study import Family

FAMILY = Family({"household": model.household})
