from epifit.studies.smc.study import STUDY

__all__ = ["STUDY"]
