"""Writes formulas as lines of lane arithmetic."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import count

import sympy

from epifit.kernels.protocol import row_names
from epifit.language import functions
from epifit.language.evaluate import names_in
from epifit.language.spec import ModelSpec

ARGUMENTS = "x, theta, row, seeds, out"

_CALLS = {
    functions.Minimum: "minimum",
    functions.Maximum: "maximum",
    functions.Round: "rint",
    functions.Floor: "floor",
    functions.Bump: "bump",
    functions.XLogY: "xlogy",
    functions.LogGamma: "log_gamma",
    sympy.exp: "exp",
    sympy.log: "log",
    sympy.sin: "sin",
    sympy.cos: "cos",
}


def call_user(number: int) -> str:
    return f"call(as_indexes(out)[ADDRESSES + {number}], ({ARGUMENTS}))"


def _identifier(prefix: str, index: int, name: str) -> str:
    """Users' names reach generated code only as letters, digits and underscores."""
    return f"{prefix}{index}_{re.sub('[^A-Za-z0-9]+', '_', name)[:30]}"


class FunctionSource:
    """One generated function. Each formula is computed once and then known by a variable's name."""

    def __init__(
        self, spec: ModelSpec, name: str, decorator: str = "inline", real: str = "real", arguments: str = ARGUMENTS
    ) -> None:
        self.spec, self.real = spec, real
        self.lines = [f"@{decorator}", f"def {name}({arguments}):"]
        self.known: dict[sympy.Expr, str] = {}
        self._depth = 1
        self._temporaries = count()
        self._state_slots = {state: slot for slot, state in enumerate(spec.state_names)}
        self._is_hoisted: Callable[[sympy.Expr], bool] = lambda formula: False

    def __str__(self) -> str:
        return "\n".join(self.lines) + "\n"

    def add(self, *lines: str) -> None:
        self.lines += ["    " * self._depth + line for line in lines]

    def comment(self, text: str) -> None:
        self.add(f"# {text!a}")

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        """An indented block. What is computed inside is forgotten after it."""
        self.add(header)
        known, self._depth = dict(self.known), self._depth + 1
        yield
        self.known, self._depth = known, self._depth - 1

    def state(self, name: str) -> str:
        return _identifier("s", self._state_slots[name], name)

    def read(self, formulas: Iterable[sympy.Expr], states: Iterable[str] = ()) -> None:
        """Loads what the formulas use, and the named states."""
        wanted = names_in(*formulas) | set(states)
        for prefix, names, loader in (
            ("s", self.spec.state_names, "load(x, {})"),
            ("p", list(self.spec.defaults), "load(theta, {})"),
            ("d", row_names(self.spec), "row[{}]"),
        ):
            for slot, name in enumerate(names):
                if name in wanted and sympy.Symbol(name) not in self.known:
                    self.known[sympy.Symbol(name)] = variable = _identifier(prefix, slot, name)
                    self.add(f"{variable} = {self.real}({loader.format(slot)})")

    def write(self, states: Iterable[str]) -> None:
        for name in sorted(states, key=self._state_slots.__getitem__):
            self.add(f"store(x, {self._state_slots[name]}, {self.state(name)})")

    def hoist(self, formulas: Iterable[sympy.Expr], is_constant: Callable[[sympy.Expr], bool]) -> None:
        """Computes now every part of the formulas that the coming loop will not change."""
        self._is_hoisted = is_constant

        def visit(part: sympy.Expr) -> None:
            if is_constant(part):
                self.value(part)
            elif part.is_Mul:
                for factor in self._factors(part):
                    visit(factor)
            else:
                for argument in part.args:
                    visit(argument)

        for formula in formulas:
            visit(formula)

    def value(self, formula: sympy.Expr) -> str:
        if formula.is_number:
            number = float(formula)
            return f"{self.real}({number!r})"
        if formula not in self.known:
            self.known[formula] = self.assign(self._compute(formula))
        return self.known[formula]

    def assign(self, code: str) -> str:
        variable = f"v{next(self._temporaries)}"
        self.add(f"{variable} = {code}")
        return variable

    def mask(self, formula: sympy.Expr) -> str:
        """True where the formula is not 0."""
        if isinstance(formula, functions.Comparison):
            left, right = map(self.value, formula.args)
            return f"({left} {formula.operator} {right})"
        return f"({self.value(formula)} != 0.0)"

    def plus(self, total: str | None, term: sympy.Expr) -> str:
        """Code for total + term, as one fused instruction where the term is a product."""
        if total is None:
            return self.value(term)
        if term.is_Mul and term not in self.known and not term.is_number:
            *rest, last = self._factors(term)
            if rest and not _is_divisor(last):
                return f"fma({self.value(_product(rest))}, {self.value(last)}, {total})"
        return f"{total} + {self.value(term)}"

    def _factors(self, product: sympy.Expr) -> list[sympy.Expr]:
        """Hoisted factors as one, first; bare symbols last, so that products share their other factors."""
        constant = [factor for factor in product.args if self._is_hoisted(factor)]
        if len(constant) in (1, len(product.args)):
            constant = []
        others = [factor for factor in product.args if factor not in constant]
        others.sort(key=lambda factor: (not self._is_hoisted(factor), _is_divisor(factor), factor.is_Symbol))
        return [_product(constant), *others] if constant else others

    def _compute(self, formula: sympy.Expr) -> str:
        if isinstance(formula, functions.Grouped):
            above, below = functions.as_quotient(formula.args[0])
            return self.value(above) if below == 1 else f"{self.value(above)} / {self.value(below)}"
        if formula.is_Add:
            first, *terms = sorted(formula.args, key=sympy.count_ops)
            total = self.value(first)
            for term in terms[:-1]:
                total = self.assign(self.plus(total, term))
            return self.plus(total, terms[-1])
        if formula.is_Mul:
            *rest, last = self._factors(formula)
            if _is_divisor(last):
                return f"{self.value(_product(rest))} / {self.value(1 / last)}"
            return f"{self.value(_product(rest))} * {self.value(last)}"
        if formula.is_Pow:
            return self._power(formula)
        if isinstance(formula, functions.Comparison):
            return f"{self.real}{self.mask(formula)}"
        if isinstance(formula, functions.Where):
            condition, if_true, if_false = formula.args
            return f"select({self.mask(condition)}, {self.value(if_true)}, {self.value(if_false)})"
        return f"{_CALLS.get(formula.func) or formula.lanes}({', '.join(map(self.value, formula.args))})"

    def _power(self, formula: sympy.Expr) -> str:
        base, exponent = formula.args
        if _is_divisor(formula):
            return f"1.0 / {self.value(1 / formula)}"
        if exponent.is_Integer:
            half = self.value(base ** (exponent // 2))
            return f"{half} * {half}" + (f" * {self.value(base)}" if exponent % 2 else "")
        if exponent.is_number and float(exponent) == 0.5:
            return f"sqrt({self.value(base)})"
        return f"power({self.value(base)}, {self.value(exponent)})"


def _is_divisor(factor: sympy.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.is_number and factor.exp < 0)


def _product(factors: list[sympy.Expr]) -> sympy.Expr:
    # Left unevaluated, so that sympy neither multiplies out a sum nor dissolves a hoisted group.
    return sympy.Mul(*factors, evaluate=False)
