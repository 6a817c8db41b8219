"""SIR and SEIR."""

from epifit.families.classic import model
from epifit.job.study import Family

FAMILY = Family({"sir": model.sir, "seir": model.seir})
