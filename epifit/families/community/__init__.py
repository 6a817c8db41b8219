"""A community of people and places (Waites et al. 2021)."""

from epifit.families.community import model, study
from epifit.job.study import Family

FAMILY = Family({"community": model.community}, {"community": study.STUDY})
