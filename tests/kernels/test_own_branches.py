"""Random functions full of branches and loops, translated to lanes and run with numpy, against Python itself."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from support import rng

from epifit.kernels.steppers.own.containers import Record
from epifit.kernels.steppers.own.listing import Listing, Untranslatable
from epifit.kernels.steppers.own.tracing import Tracer

STARTS = np.array([*itertools.product([-2.0, 0.0, 1.0, 3.0], repeat=3)])
NUMPY = {"double": np.float64, "flag": np.bool_, "select": np.where}


def random_source(generator):
    def pick(*options):
        return options[generator.integers(len(options))]

    def term():
        return pick("x.a", "x.b", "x.c", "u", "w", "i", "1", "2")

    def test(depth=0):
        if depth < 2 and generator.random() < 0.4:
            return f"{pick('', 'not ')}({test(depth + 1)} {pick('and', 'or')} {test(depth + 1)})"
        return pick(f"{term()} {pick('<', '>=', '==')} {term()}", f"{term()} < {term()} <= {term()}", term())

    def block(depth, in_loop, calls):
        lines = []
        for _ in range(generator.integers(1, 4)):
            kind = pick("set", "set", "if", "if", "for", "while") if depth < 3 else "set"
            if kind == "set":
                value = pick(term(), f"{term()} if {test()} else {term()}", *[f"helper(x, {term()})"] * calls)
                lines.append(f"{pick('x.a', 'x.b', 'x.c', 'u', 'w')} {pick('=', '+=', '-=')} {value}")
                continue
            opening = {"if": f"if {test()}:", "for": "for i in range(2):", "while": f"while n{depth} < 2:"}[kind]
            lines += [f"n{depth} = 0", opening, *[f"    n{depth} += 1"] * (kind == "while")]
            lines += [f"    {line}" for line in block(depth + 1, in_loop or kind != "if", calls)]
            if kind == "if" and generator.random() < 0.4:
                lines.append("    " + pick(f"return {term()}", "raise ValueError", *["break", "continue"] * in_loop))
            if generator.random() < 0.4:
                lines += ["else:", *(f"    {line}" for line in block(depth + 1, in_loop, calls))]
        return lines

    def function(name, depth, calls):
        return "\n    ".join([f"def {name}(x, u):", "w = i = 0", *block(depth, False, calls), "return u + w"])

    return function("helper", 2, False) + "\n" + function("step", 0, True)


def in_lanes(step):
    """By start: the states and the result, or NaN where the function raises."""
    code = Listing()
    states = Record({name: code.add(name, varies=True) for name in "abc"}, is_writable=True)
    result = Tracer(code).run(step, [states, 1.0], {}, ())
    wanted = [code.number(code.choose(code.failed, np.nan, each)) for each in (*states.fields.values(), result)]
    scope = NUMPY | dict(zip("abc", STARTS.T, strict=True)) | {"math": np}
    exec("\n".join(itertools.chain(*code.lines(wanted))), scope)
    return np.column_stack([np.broadcast_to(scope[each.name], len(STARTS)) for each in wanted])


def in_python(step, a, b, c):
    x = SimpleNamespace(a=a, b=b, c=c)
    try:
        result = step(x, 1.0)
    except ValueError:
        return [np.nan] * 4
    return [x.a, x.b, x.c, result]


@pytest.mark.parametrize(("seed", "count"), [(0, 12), pytest.param(1, 100, marks=pytest.mark.validation)])
def test_masks_follow_pythons_control_flow(seed, count):
    generator, translated = rng(seed), 0
    for _ in range(count):
        exec(source := random_source(generator), scope := {"__name__": "generated"})
        try:
            found = in_lanes(scope["step"])
        except Untranslatable:
            continue
        translated += 1
        np.testing.assert_array_equal(found, [in_python(scope["step"], *each) for each in STARTS.tolist()], source)
    assert translated > 0.7 * count
