"""Stays of a stated mean and SD, and delays in reporting."""

from epifit.language.declarations import Declarations


class Delays(Declarations):
    pass
