"""Everything that a job can name: the studies, and the built-in models of every family."""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Any

from epifit.job.study import Family, Study
from epifit.report.parts import SectionMaker

# Each is a module of `epifit.studies` and a section of the job file. The report follows this order.
_GENERAL = (
    "loglik",
    "search",
    "abc",
    "pmcmc",
    "smc",
    "profile",
    "compare",
    "history",
    "counterfactual",
    "forecast",
    "backtest",
    "predict",
    "sensitivity",
    "recovery",
    "scenarios",
    "rt",
)

_FAMILIES: list[Family] = [
    importlib.import_module(f"epifit.families.{folder.name}").FAMILY
    for folder in pkgutil.iter_modules(importlib.import_module("epifit.families").__path__)
]

STUDIES: dict[str, Study] = {name: importlib.import_module(f"epifit.studies.{name}").STUDY for name in _GENERAL}
STUDIES |= {name: study for family in _FAMILIES for name, study in family.studies.items()}
MODELS: dict[str, Callable[..., Any]] = {name: build for family in _FAMILIES for name, build in family.models.items()}
SECTIONS: dict[str, SectionMaker] = {key: make for study in STUDIES.values() for key, make in study.sections.items()}
SECTIONS |= {key: make for family in _FAMILIES for key, make in family.sections.items()}
