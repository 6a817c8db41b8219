"""Simulated scenarios."""

from epifit.studies.scenarios.study import STUDY as STUDY
