from epifit.studies.forecast.study import STUDY

__all__ = ["STUDY"]
