from epifit.studies.history.study import STUDY

__all__ = ["STUDY"]
