"""Isolation on a ward (Domenech de Cellès et al. 2013)."""

from epifit.families.isolation import model
from epifit.job.study import Family

FAMILY = Family({"ward_isolation": model.ward_isolation})
