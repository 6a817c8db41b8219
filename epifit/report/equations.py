"""A model's formulas as MathML, which browsers draw without scripts or fonts from elsewhere."""

import html
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import count
from typing import Any

import sympy
from markupsafe import Markup
from sympy.printing.mathml import MathMLPresentationPrinter

from epifit.language.functions import Function
from epifit.language.spec import ModelSpec
from epifit.language.stepping import Drift
from epifit.report.folding import folded

_MOST_ROWS = 50
_LONG_SUM = 4
_MOST_OPERATIONS = 150
_LETTERS = "αβγδεζηθκλμνξπρστφχψω"
_GREEK = {unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"): letter for letter in _LETTERS}


class _Printer(MathMLPresentationPrinter):
    def _leaf(self, tag: str, text: str) -> Any:
        element = self.dom.createElement(tag)
        element.appendChild(self.dom.createTextNode(html.escape(text)))
        return element

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> Any:
        found = re.fullmatch(r"([a-z]+)_?(\d*)", symbol.name)
        if not found or found[1] not in _GREEK:
            return self._leaf("mi", symbol.name)
        if not found[2]:
            return self._leaf("mi", _GREEK[found[1]])
        element = self.dom.createElement("msub")
        element.appendChild(self._leaf("mi", _GREEK[found[1]]))
        element.appendChild(self._leaf("mn", found[2]))
        return element

    def _print_Float(self, number: sympy.Float) -> Any:
        return self._leaf("mn", f"{float(number):.6g}")

    def _print_Function(self, call: sympy.Expr) -> Any:
        if not isinstance(call, Function):
            return super()._print_Function(call)
        row = self.dom.createElement("mrow")
        texts = call.text.split("{}")
        for words, argument in zip(texts, (*call.args[: len(texts) - 1], None), strict=True):
            row.appendChild(self._leaf("mtext", words.replace(" ", "\u00a0")))
            if argument is not None:
                row.appendChild(self._print(argument))
        return row


def mathml(formula: sympy.Expr) -> Markup:
    """Sympy writes text as it is given, so every name passes through `_leaf`, which escapes it."""
    if sympy.count_ops(formula) > _MOST_OPERATIONS:
        return Markup("(too long to show)")
    return Markup(f'<math displaystyle="true">{_Printer({"mul_symbol": "dot"}).doprint(formula)}</math>')


@dataclass(frozen=True)
class Equations:
    """Rows of a name, a description and a formula."""

    events: list[tuple[str, str, Markup]]
    draws: list[tuple[str, str, Markup]]
    observations: list[tuple[str, str, Markup]]
    definitions: list[tuple[str, Markup]]
    more_events: int
    updates: list[tuple[str, str, Markup]]


def equations(spec: ModelSpec) -> Equations:
    events = folded(spec.events)[:_MOST_ROWS]
    shorthands = _shorthands(spec, [event.rate for _, event, _ in events])

    def arguments(named: dict[str, sympy.Expr]) -> Markup:
        return Markup(", ").join(Markup("{} ").format(name) + mathml(value) for name, value in named.items())

    return Equations(
        [
            (
                title,
                ", ".join(f"{name} {step:+d}" for name, step in e.change.items()),
                mathml(e.rate.xreplace(shorthands)),
            )
            for title, e, _ in events
        ],
        [
            (d.name, f"picked among {len(d.options)} groups" if len(d.options) > 1 else "", mathml(d.count))
            for d in spec.draws[:_MOST_ROWS]
        ],
        [(title, o.law.title, arguments(o.law.arguments)) for title, o, _ in folded(spec.observations)[:_MOST_ROWS]],
        [(symbol.name, mathml(formula)) for formula, symbol in shorthands.items()] + _derived(spec),
        len(spec.events) - sum(alike for *_, alike in events),
        _updates(spec)[:_MOST_ROWS],
    )


def _updates(spec: ModelSpec) -> list[tuple[str, str, Markup]]:
    rows = [(drift.state, "drifts at", _drift(drift)) for drift in spec.drifts[:_MOST_ROWS]]
    return rows + [(each.state, "then becomes", mathml(each.value)) for each in spec.assignments[:_MOST_ROWS]]


def _drift(drift: Drift) -> Markup:
    return mathml(drift.rate) + (Markup(", with noise of SD ") + mathml(drift.sd) if drift.sd != 0 else "")


def _derived(spec: ModelSpec) -> list[tuple[str, Markup]]:
    """Each in terms of the earlier ones, where it holds them."""
    rows: list[tuple[str, Markup]] = []
    earlier: list[tuple[sympy.Expr, sympy.Symbol]] = []
    for name, formula in list(spec.derived.items())[:_MOST_ROWS]:
        is_short = sympy.count_ops(formula) <= _MOST_OPERATIONS
        rows.append((name, mathml(formula.subs(earlier) if is_short and name in spec.quantities else formula)))
        if is_short and name in spec.quantities and formula.is_Mul:
            earlier.append((formula, sympy.Symbol(name)))
    return rows


def _shorthands(spec: ModelSpec, rates: list[sympy.Expr]) -> dict[sympy.Expr, sympy.Symbol]:
    """Names for the long sums that several rates share."""

    def outermost(formula: sympy.Expr) -> list[sympy.Expr]:
        if formula.is_Add and len(formula.free_symbols) >= _LONG_SUM:
            return [formula]
        return [found for argument in formula.args for found in outermost(argument)]

    uses = Counter(found for rate in rates for found in outermost(rate))
    taken = {*spec.state_names, *spec.defaults, *spec.derived}
    names = (f"sum{number}" for number in count(1) if f"sum{number}" not in taken)
    return {formula: sympy.Symbol(next(names)) for formula, times in uses.items() if times > 1}
