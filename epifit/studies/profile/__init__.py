"""Profile likelihoods."""

from epifit.studies.profile.study import STUDY as STUDY
