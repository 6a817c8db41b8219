"""Fit stochastic epidemic models: declare a model, give it data, and get estimates, intervals and a report."""

import importlib
from typing import TYPE_CHECKING, Any

from epifit.version import __version__ as __version__

if TYPE_CHECKING:
    from epifit.api import (
        check as check,
        cluster as cluster,
        demo as demo,
        examples as examples,
        init as init,
        loglik as loglik,
        prepare as prepare,
        pull as pull,
        rt as rt,
        run as run,
        search as search,
        simulate as simulate,
        study as study,
        submit as submit,
        sync as sync,
        ui as ui,
    )
    from epifit.data.stratified_files import read_matrix as read_matrix, read_strata as read_strata
    from epifit.data.tables import Table as Table
    from epifit.errors import EpifitError as EpifitError, InputError as InputError, ModelError as ModelError
    from epifit.families.community.synthetic import synthetic_community as synthetic_community
    from epifit.language.builder import Choice as Choice, Model as Model
    from epifit.language.expression import (
        cos as cos,
        exp as exp,
        floor as floor,
        log as log,
        maximum as maximum,
        minimum as minimum,
        periodic_splines as periodic_splines,
        sin as sin,
        sqrt as sqrt,
        total as total,
        where as where,
    )
    from epifit.language.mixed_laws import BetaBinomial as BetaBinomial, ZeroInflated as ZeroInflated
    from epifit.language.multinomial import Multinomial as Multinomial
    from epifit.language.normal_laws import LogNormal as LogNormal, RoundedNormal as RoundedNormal
    from epifit.language.observations import (
        Binomial as Binomial,
        Cumulative as Cumulative,
        Custom as Custom,
        NegativeBinomial as NegativeBinomial,
        Normal as Normal,
        Poisson as Poisson,
        Screening as Screening,
    )
    from epifit.language.splines import splines as splines
    from epifit.language.stratified import by_stratum as by_stratum, strata as strata
    from epifit.results import Results as Results, load as load
    from epifit.simulator import Simulator as Simulator
    from epifit.starter.new import new as new

# Names load on first use, so that the command line and the workers import only what they need.
_NAMES = {
    "api": "check cluster demo examples init loglik prepare pull rt run search simulate study submit sync ui",
    "errors": "EpifitError InputError ModelError",
    "language.builder": "Choice Model",
    "language.expression": "cos exp floor log maximum minimum periodic_splines sin sqrt total where",
    "language.stratified": "by_stratum strata",
    "data.stratified_files": "read_matrix read_strata",
    "data.tables": "Table",
    "families.community.synthetic": "synthetic_community",
    "simulator": "Simulator",
    "language.observations": "Binomial Cumulative Custom NegativeBinomial Normal Poisson Screening",
    "language.mixed_laws": "BetaBinomial ZeroInflated",
    "language.multinomial": "Multinomial",
    "language.normal_laws": "LogNormal RoundedNormal",
    "language.splines": "splines",
    "results": "Results load",
    "starter.new": "new",
}
_MODULES = {name: module for module, names in _NAMES.items() for name in names.split()}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'epifit' has no attribute {name!r}")
    return getattr(importlib.import_module(f"epifit.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_MODULES)
