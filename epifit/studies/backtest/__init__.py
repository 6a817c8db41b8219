from epifit.studies.backtest.study import STUDY

__all__ = ["STUDY"]
