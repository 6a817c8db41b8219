"""Likelihood-free fitting."""

from epifit.studies.abc.study import STUDY as STUDY
