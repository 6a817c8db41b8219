"""R(t) from a column of counts."""

from epifit.studies.rt.estimate import rt_table
from epifit.studies.rt.settings import Rt
from epifit.studies.rt.study import STUDY

__all__ = ["STUDY", "Rt", "rt_table"]
