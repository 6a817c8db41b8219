"""Real-valued states that drift, and updates that are assigned once a step."""

from epifit.language.declarations import Declarations


class Dynamics(Declarations):
    pass
