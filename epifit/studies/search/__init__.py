"""The search for the maximum likelihood."""

from epifit.studies.search.study import STUDY as STUDY
