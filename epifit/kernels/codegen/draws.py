"""Source for data-driven events: a given number of picks, made one by one."""

from contextlib import nullcontext
from itertools import groupby

from epifit import limits
from epifit.kernels.codegen.choosing import RunningSums, alike_together, sign_checks
from epifit.kernels.codegen.source import FunctionSource
from epifit.kernels.codegen.tallies import Tallies, weight_of
from epifit.kernels.protocol import Precision
from epifit.language.analysis import is_conserved
from epifit.language.functions import TIME
from epifit.language.spec import Draw, ModelSpec, Option

_SINGLE_PICKS, _SINGLE_HEADS = 2**16, 2**23


def draw_source(spec: ModelSpec, index: int, precision: Precision) -> FunctionSource:
    draw = spec.draws[index]
    code = FunctionSource(spec, f"draw_{index}")
    code.comment(draw.name)
    code.add("now = real(row[START])")
    code.known[TIME] = "now"
    _count_due(code, draw)
    if precision == "single":
        with code.block(f"if bits(due > {_SINGLE_PICKS}):"):
            code.add("return NEEDS_DOUBLE")
    code.add(f"bad = ~((due >= 0.0) & (due <= {limits.EVENTS_PER_INTERVAL}))")
    with code.block("if bits(bad):"):
        code.add(f"return fault(out, BAD_DRAW, bad, now, {index})")
    with code.block("if not bits(due > 0.0):"):
        code.add("return OK")
    if draw.options[0].source is None:
        _arrivals(code, draw)
    elif spec.is_deterministic:
        _expected_picks(code, draw)
    else:
        _picks(code, draw, index, precision)
    code.add("return OK")
    return code


def _count_due(code: FunctionSource, draw: Draw) -> None:
    """Always in double precision, which decides how a half is rounded and in which step a time lies."""
    real, known = code.real, dict(code.known)
    code.real, code.known = "double", {TIME: "double(row[START])"}
    code.read([draw.count])
    code.add(f"due = real(rint({code.value(draw.count)}))")
    code.real, code.known = real, known


def _arrivals(code: FunctionSource, draw: Draw) -> None:
    (target,) = draw.options[0].change
    code.read([], [target])
    code.add(f"{code.state(target)} += due")
    code.write([target])


def _classes(draw: Draw) -> list[list[Option]]:
    """The options by priority, highest first."""
    options = sorted(draw.options, key=lambda option: -option.priority)
    return [alike_together(members, weight_of) for _, members in groupby(options, key=lambda option: option.priority)]


def _read_options(code: FunctionSource, draw: Draw) -> set[str]:
    """Loads and hoists what the picks need, and returns the states that they change."""
    changes = [option.change for option in draw.options]
    changed = {name for change in changes for name in change}
    formulas = [option.weight for option in draw.options] + [step for change in changes for step in change.values()]
    code.read(formulas, changed | {str(option.source) for option in draw.options})
    code.hoist(formulas, lambda part: is_conserved(part, changes))
    return changed


def _expected_picks(code: FunctionSource, draw: Draw) -> None:
    """For the ODEs: each pick is spread over the options, and passes on what a class is too small to take."""
    changed = _read_options(code, draw)
    with code.block("while bits(due > 0.0):"):
        code.add("rest = real(due > 0.0)", "due -= 1.0")
        updates = []
        for members in _classes(draw):
            total = RunningSums(code, map(weight_of, members)).total
            held = " + ".join(code.state(str(option.source)) for option in members)
            taken = code.assign(f"select({total} > 0.0, minimum(rest, {held}), 0.0)")
            code.add(f"rest -= {taken}")
            for option in members:
                part = f"{taken} * share({code.value(option.weight)}, {total})"
                part = code.assign(f"minimum({part}, {code.state(str(option.source))})")
                updates += [(name, code.assign(f"{part} * {code.value(step)}")) for name, step in option.change.items()]
        code.add(*(f"{code.state(name)} += {amount}" for name, amount in updates))
    code.write(changed)


def _picks(code: FunctionSource, draw: Draw, index: int, precision: Precision) -> None:
    code.hold_states(len({name for option in draw.options for name in option.change}))
    changed, classes = _read_options(code, draw), _classes(draw)
    weights = [option.weight for option in draw.options]
    tallies = Tallies.where_possible(code, classes)
    if tallies and precision == "single":
        heads = " + ".join(code.state(str(option.source)) for option in draw.options)
        with code.block(f"if bits({heads} >= {_SINGLE_HEADS}):"):
            code.add("return NEEDS_DOUBLE")
    code.add("rng = load_generators(seeds)", "bad = empty = flag(False)")
    with tallies.kept() if tallies else nullcontext(), code.block("while bits(due > 0.0):"):
        if tallies:
            totals = tallies.totals()
        else:
            sums = [RunningSums(code, map(weight_of, members)) for members in classes]
            totals = [each.total for each in sums]
        checks = [f"({total} < inf)" for total in totals] + sign_checks(code, weights)
        code.add("waiting = due > 0.0", f"bad = waiting & ~({' & '.join(checks)})")
        with code.block("if bits(bad):"):
            code.add("break")
        code.add("rng, u = uniform(rng)")
        for number, (total, members) in enumerate(zip(totals, classes, strict=True)):
            code.add(f"pick = select(waiting, u * {total}, inf)", f"waiting &= {total} == 0.0")
            if tallies:
                tallies.apply_pick("pick", number)
            else:
                sums[number].apply_pick("pick", [option.change for option in members])
        code.add("empty |= waiting", "due -= 1.0")
    code.add("store_generators(seeds, rng)")
    code.write(changed)
    with code.block("if bits(bad):"):
        code.add(f"return fault(out, BAD_DRAW, bad, now, {index})")
    if draw.if_empty == "error":
        with code.block("if bits(empty):"):
            code.add(f"return fault(out, EMPTY_DRAW, empty, now, {index})")
