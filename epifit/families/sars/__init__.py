"""SARS in three groups (Cori et al. 2009)."""

from epifit.families.sars import model, study
from epifit.job.study import Family

FAMILY = Family({"sars_groups": model.sars_groups}, {"sars": study.STUDY})
