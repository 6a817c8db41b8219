"""Writes formulas as lines of lane arithmetic."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count

import sympy

from epifit.kernels.codegen.tables import Tables
from epifit.kernels.protocol import row_names
from epifit.kernels.vectors.lanes import has_wide_registers
from epifit.language import functions
from epifit.language.evaluate import names_in
from epifit.language.spec import ModelSpec

ARGUMENTS = "x, theta, row, seeds, out"

_LONG_SUM = 4
_REGISTER_STATES, _WIDE_REGISTER_STATES = 5, 24
_IN_MEMORY = re.compile(r"load\((x|out), (\d+)\)")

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
    """One generated function. Each formula is computed once and then known by a variable's name.

    With `tables`, which needs double precision, a value is known by its place in memory instead. Then the statements
    of many strata differ only in their numbers, and `looped` rolls them up.
    """

    def __init__(
        self,
        spec: ModelSpec,
        name: str,
        decorator: str = "inline",
        real: str = "real",
        arguments: str = ARGUMENTS,
        tables: Tables | None = None,
    ) -> None:
        self.spec, self.real, self.tables = spec, real, tables
        self.lines = [f"@{decorator}", f"def {name}({arguments}):"]
        self.known: dict[sympy.Expr, str] = {}
        self.has_states_in_memory = tables is not None
        self._depth = 1
        self._temporaries = count()
        self._state_slots = {state: slot for slot, state in enumerate(spec.state_names)}
        self._is_hoisted: Callable[[sympy.Expr], bool] = lambda formula: False
        self._loop_depth: int | None = None
        self._inputs = {
            name: (order, slot, prefix, loader)
            for order, (prefix, names, loader) in enumerate(
                (
                    ("s", spec.state_names, "load(x, {})"),
                    ("p", spec.defaults, "load(theta, {})"),
                    ("d", row_names(spec), "row[{}]"),
                )
            )
            for slot, name in enumerate(names)
        }

    def __str__(self) -> str:
        return "\n".join(self.lines) + "\n"

    def add(self, *lines: str) -> None:
        self.lines += ["    " * self._depth + line for line in lines]

    def comment(self, text: str) -> None:
        if self._loop_depth is None:
            self.add(f"# {text!a}")

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        """An indented block. What is computed inside is forgotten after it."""
        self.add(header)
        if self._depth == self._loop_depth:
            self._temporaries = count()
        known, self._depth = dict(self.known), self._depth + 1
        yield
        self.known, self._depth = known, self._depth - 1

    @contextmanager
    def looped(self) -> Iterator[None]:
        """With tables, the statements added within become one loop. They may not `break` or `continue`."""
        if self.tables is None:
            yield
            return
        first, self._loop_depth = len(self.lines), self._depth
        yield
        text = "\n".join(line[4 * self._depth :] for line in self.lines[first:])
        self.lines[first:], self._loop_depth = [], None
        if text:
            self.add(*self.tables.loop(re.split(r"\n(?! |else:|elif )", text)))

    def state(self, name: str) -> str:
        slot = self._state_slots[name]
        return f"load(x, {slot})" if self.has_states_in_memory else _identifier("s", slot, name)

    def set_state(self, name: str, code: str) -> None:
        """What was computed from its old value stays known."""
        slot = self._state_slots[name]
        self.add(f"store(x, {slot}, {code})" if self.has_states_in_memory else f"{self.state(name)} = {code}")

    def hold_states(self, count: int) -> None:
        """Before a loop that changes so many. If registers are too few, LLVM would shuffle copies about the stack."""
        self.has_states_in_memory = count > (_WIDE_REGISTER_STATES if has_wide_registers() else _REGISTER_STATES)

    def fence(self) -> None:
        if self.has_states_in_memory:
            self.add("fence()")

    def read(self, formulas: Iterable[sympy.Expr], states: Iterable[str] = ()) -> None:
        """Loads what the formulas use, and the named states."""
        wanted = names_in(*formulas) | set(states)
        for name in sorted(wanted & self._inputs.keys(), key=self._inputs.__getitem__):
            if (symbol := sympy.Symbol(name)) in self.known:
                continue
            _, slot, prefix, loader = self._inputs[name]
            loaded = f"{self.real}({loader.format(slot)})"
            if self.tables or (prefix == "s" and self.has_states_in_memory):
                self.known[symbol] = loaded if prefix == "d" else loader.format(slot)
            else:
                self.known[symbol] = _identifier(prefix, slot, name)
                self.add(f"{self.known[symbol]} = {loaded}")

    def write(self, states: Iterable[str]) -> None:
        for name in () if self.has_states_in_memory else sorted(states, key=self._state_slots.__getitem__):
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
        is_in_statement = self._loop_depth is not None and self._depth > self._loop_depth
        if self.tables and not is_in_statement:
            slot = self.tables.slot()
            self.add(f"store(out, {slot}, {code})")
            return f"load(out, {slot})"
        variable = f"{'local' if is_in_statement else 'v'}{next(self._temporaries)}"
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

    def weighted_sum(self, terms: Sequence[tuple[float, str]]) -> str:
        """Code for the sum of these values, each times its weight. A long one is read from a table."""
        parts: list[str] = []
        tabled: dict[str, list[float]] = {"x": [], "out": []}
        for weight, value in terms:
            if len(terms) > _LONG_SUM and (place := _IN_MEMORY.fullmatch(value)):
                tabled[place[1]] += [int(place[2]), float(weight)]
            else:
                parts.append(value if weight == 1 else f"{float(weight)!r} * {value}")
        for buffer, cells in tabled.items():
            if cells and self.tables:
                parts.append(f"weighted_sum({buffer}, out, {self.tables.put(cells)}, {len(cells) // 2})")
        return " + ".join(parts) or f"{self.real}(0.0)"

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
        if formula.is_Add and self.tables and len(formula.args) > _LONG_SUM:
            terms = [term.as_coeff_Mul() for term in formula.args]
            return self.weighted_sum([(float(w), self._in_memory(rest)) for w, rest in terms])
        if formula.is_Add:
            first, *others = formula.args if self.tables else sorted(formula.args, key=sympy.count_ops)
            total = self.value(first)
            for term in others[:-1]:
                total = self.assign(self.plus(total, term))
            return self.plus(total, others[-1])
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

    def _in_memory(self, formula: sympy.Expr) -> str:
        value = self.value(formula)
        return value if _IN_MEMORY.fullmatch(value) else self.assign(value)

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
