from epifit.studies.compare.study import STUDY

__all__ = ["STUDY"]
