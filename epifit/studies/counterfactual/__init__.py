from epifit.studies.counterfactual.study import STUDY

__all__ = ["STUDY"]
