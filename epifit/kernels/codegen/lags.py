"""Source for what delays in reporting do when one of their bins closes."""

from itertools import groupby

import sympy

from epifit.kernels.clock.delaying import Delay, bins, closes, closing_time
from epifit.kernels.clock.lowering import Carry
from epifit.kernels.codegen.source import FunctionSource
from epifit.language.lags import Delayed, GammaLags, gamma_chances

# As a share of a lag: far more than rounding can move a time.
_SAME_LAG = 0.1


def close_bins(code: FunctionSource, delays: list[Delay], slots: dict[str, int], names: list[str]) -> None:
    """Strata that are delayed alike share the work on the chances."""
    for index, (_, alike) in enumerate(groupby(delays, lambda each: (each.reports.func, each.reports.args[1:]))):
        first, *_ = own = list(alike)
        every = first.reports.lags.every
        with code.block(f"if row[{names.index(closes(every))}]:"):
            counts = [_in_bin(code, delay) for delay in own]
            code.read([*counts, *first.reports.args[1:]])
            if is_delayed := isinstance(first.reports, Delayed):
                chances = _chances(code, first, slots, f"chances_{index}")
            else:
                _share_so_far(code, first, slots, f"chances_{index}", f"row[{names.index(closing_time(every))}]")
            with code.looped():
                for delay, count in zip(own, counts, strict=True):
                    counted, slot = code.value(count), slots[delay.counter]
                    history = slots[delay.history[0]] if delay.history else 0
                    reports = f"convolved(x, {history}, {counted}, {chances})" if is_delayed else f"{counted} * so_far"
                    code.add(f"store(x, {slot}, load(x, {slot}) + {reports})")


def _in_bin(code: FunctionSource, delay: Delay) -> sympy.Expr:
    carries = (Carry(name, bins(delay.reports.lags.every)) for name in code.spec.period_counters([delay.counted]))
    sums = {sympy.Symbol(each.counter): sympy.Symbol(each.counter) + sympy.Symbol(each.name) for each in carries}
    return delay.counted.xreplace(sums)


def _share_so_far(code: FunctionSource, delay: Delay, slots: dict[str, int], variable: str, now: str) -> None:
    """A bin is complete if it is old, or lies beyond the data and so is a forecast."""
    lags, (as_of, last_value) = delay.reports.lags, map(code.value, delay.reports.args[2:])
    code.add(
        f"age, so_far = ({as_of} - {now}) / {lags.every!r} + {_SAME_LAG}, real(1.0)",
        f"is_forecast = (age < 0.0) & ({last_value} + {_SAME_LAG * lags.every!r} < {now})",
        f"is_open = (age < {lags.size - 1}.0) & ~is_forecast",
    )
    with code.block("if bits(is_open):"):
        code.add(f"so_far = select(is_open, chance_by(x, age, {_chances(code, delay, slots, variable)}), so_far)")


def _chances(code: FunctionSource, delay: Delay, slots: dict[str, int], variable: str) -> str:
    """The arguments that stand for them: how many, and a tuple or the first of their slots."""
    lags = delay.reports.lags
    if not isinstance(lags, GammaLags):
        chances = [code.value(each) if lags.free_symbols else repr(float(each)) for each in lags.args[:-1]]
        code.add(f"{variable} = ({', '.join(chances)},)")
        return f"{lags.size}, {variable}"
    mean, sd = (length / lags.every for length in lags.args[:2])
    if not delay.kept:
        code.add(f"{variable} = {tuple(gamma_chances(float(mean), float(sd), lags.size).tolist())!r}")
        return f"{lags.size}, {variable}"
    first = slots[delay.kept[0]]
    code.add(f"keep_gamma_chances(x, {first}, {lags.size}, {code.value(mean)}, {code.value(sd)})")
    return f"{lags.size}, {first + 2}"
