"""Source for `weigh`: the log-density of a row's observations."""

from epifit.kernels.codegen.source import FunctionSource, call_user
from epifit.kernels.steppers.user_code import user_functions
from epifit.language.functions import TIME
from epifit.language.observations import Custom
from epifit.language.spec import ModelSpec


def weigh_source(spec: ModelSpec) -> FunctionSource:
    code = FunctionSource(spec, "weigh", "entry", real="double")
    code.add("now = double(row[END])", "log_weight = double(0.0)")
    code.known[TIME] = "now"
    for index, observation in enumerate(spec.observations):
        law, valid = observation.law, observation.law.valid()
        code.comment(observation.name)
        code.read([*law.arguments.values(), observation.symbol])
        observed = code.value(observation.symbol)
        with code.block(f"if bits({observed} == {observed}):"):
            if isinstance(law, Custom):
                for slot, argument in enumerate([observation.symbol, *law.arguments.values()]):
                    code.add(f"store(pointer(out, CALL_AREA), {slot}, {code.value(argument)})")
                code.add(call_user(user_functions(spec).index(law.function)), "density = load(out, 0)")
            else:
                code.add(f"density = {code.value(law.log_density(observation.symbol))}")
            code.add(f"bad = ~({code.mask(valid)} & (density < inf))")
            with code.block("if bits(bad):"):
                code.add(f"return fault(out, BAD_OBSERVATION, bad, now, {index})")
            code.add("log_weight += density")
    code.add("store(out, 0, log_weight)", "return OK")
    return code
