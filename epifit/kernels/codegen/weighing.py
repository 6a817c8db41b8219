"""Source for `weigh`: the log-density of a row's observations."""

import sympy

from epifit.kernels.codegen.densities import DensitySource
from epifit.kernels.codegen.tables import Tables
from epifit.language.functions import TIME
from epifit.language.multinomial import Share, multinomials
from epifit.language.ranges import range_ends
from epifit.language.spec import ModelSpec, Observation

_IMPORTS = """\
from epifit.kernels.vectors.normal import log_normal_mass
from epifit.kernels.weights import kept_log_gamma, summed
"""


def weigh_source(spec: ModelSpec, tables: Tables | None = None) -> str:
    code = DensitySource(spec, "weigh", "entry", tables=tables)
    code.add("now = double(row[END])", "log_weight = double(0.0)")
    code.known[TIME] = "now"
    covariates = {each.name for each in spec.covariates}
    with code.looped():
        for index, observation in enumerate(spec.observations):
            if not isinstance(observation.law, Share):
                _weigh_value(code, index, observation)
        for index, observation in enumerate(spec.observations):
            if range_ends(observation.name)[0].name in covariates:
                _weigh_range(code, index, observation)
        for shares in multinomials([each.law for each in spec.observations]):
            _weigh_multinomial(code, shares)
    code.add("store(out, 0, log_weight)", "return OK")
    return f"{_IMPORTS}\n\n{code}"


def _weigh_value(code: DensitySource, index: int, observation: Observation) -> None:
    law = observation.law
    code.comment(observation.name)
    code.read([*law.arguments.values(), observation.symbol])
    with code.block(_if_given(code, observation.symbol)):
        _add(code, index, code.density(law, observation.symbol))


def _weigh_range(code: DensitySource, index: int, observation: Observation) -> None:
    law, (low, high) = observation.law, range_ends(observation.name)
    code.read([*law.arguments.values(), low, high])
    with code.block(_if_given(code, low)):
        _add(code, index, code.mass(law, low, high))


def _weigh_multinomial(code: DensitySource, shares: dict[int, Share]) -> None:
    """A column that is missing is pooled with whatever has no column."""
    code.add("placed = pooled = double(0.0)", "columns = 0")
    for index, law in shares.items():
        observed = code.spec.observations[index].symbol
        code.read([*law.arguments.values(), observed])
        code.value(law.arguments["other"])  # it holds the sum of the weights, which every column needs
        with code.block(_if_given(code, observed)):
            _add(code, index, code.checked(law, code.value(law.log_term(observed))))
            code.add(f"placed += {code.value(observed)}", "columns += 1")
        with code.block(f"if bits({code.value(observed)} != {code.value(observed)}):"):
            code.add(f"pooled += {code.value(law.arguments['probability'])}")
    with code.block("if columns:"):
        rest = law.log_rest(code.symbol_for("placed"), code.symbol_for("pooled"))
        _add(code, index, code.checked(law, code.value(rest)))


def _if_given(code: DensitySource, symbol: sympy.Symbol) -> str:
    return f"if bits({code.value(symbol)} == {code.value(symbol)}):"


def _add(code: DensitySource, index: int, density: str) -> None:
    code.add(f"density = {density}", "bad = ~(density < inf)")
    with code.block("if bits(bad):"):
        code.add(f"return fault(out, BAD_OBSERVATION, bad, now, {index})")
    code.add("log_weight += density")
