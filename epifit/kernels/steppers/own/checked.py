"""Numba's machine code for a user's function, with an error wherever it would silently part from Python.

Before each statement that may raise, the code notes its place, for the message.
"""

import math
import operator
from functools import reduce
from typing import Any

import llvmlite.ir
from numba import types
from numba.core import ir
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

from epifit.kernels.steppers.own.arithmetic import MADE_WHOLE, WITH_A_DOMAIN
from epifit.kernels.steppers.own.scalar_samplers import stop_pointer
from epifit.kernels.steppers.own.stops import Why, stop_number
from epifit.kernels.steppers.own.unset import require_set
from epifit.kernels.steppers.own.widening import WHOLE, innermost

_NUMBER = WHOLE | types.Float
_EXACT = {operator.add: "sadd_with_overflow", operator.sub: "ssub_with_overflow", operator.mul: "smul_with_overflow"}
_DIVISIONS = (operator.truediv, operator.floordiv, operator.mod, divmod)
_POWERS = (operator.pow, pow)
_MAY_OVERFLOW = (math.exp, math.expm1, math.sinh, math.cosh)
_RAISING = ("call", "binop", "inplace_binop", "unary", "exhaust_iter", "cast")


class _Checked(Lower):
    rank: int | None = None

    def lower_inst(self, inst: Any) -> None:
        self.rank = self.func_ir.func_id.func.helpers.ranks.get((inst.loc.filename, inst.loc.line))
        value = inst.value if isinstance(inst, ir.Assign) else None
        op = value.op if isinstance(value, ir.Expr) else None
        if isinstance(inst, ir.SetItem | ir.StaticSetItem):
            self._note(Why.INDEX if self._is_indexed(inst.target) else Why.RAISED)
            self._check_store(self.typeof(inst.target.name), inst.value)
        elif value is not None and op in ("getitem", "static_getitem"):
            self._note(Why.INDEX if self._is_indexed(value.value) else Why.RAISED)
        elif value is not None and op == "call" and self._called(value) is require_set:
            self._note(Why.UNSET)
        elif op in _RAISING or isinstance(inst, ir.SetAttr) or getattr(inst, "is_exit", False):
            self._note(Why.RAISED)
        if value is not None and isinstance(taken := self.typeof(inst.target.name), types.List):
            self._check_list(self._type_of(value), taken)
        super().lower_inst(inst)

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op == "call" and not expr.vararg:
            function, arguments = self._called(expr), [*expr.args]
        elif expr.op in ("binop", "inplace_binop"):
            function, arguments = expr.fn if expr.op == "binop" else expr.immutable_fn, [expr.lhs, expr.rhs]
        else:
            return super().lower_expr(resty, expr)
        kinds = [self.typeof(each.name) for each in arguments]
        if function is operator.contains and isinstance(kinds[1], types.Float):
            found = super().lower_expr(resty, expr)
            is_cut = isinstance(self.fndesc.calltypes[expr].args[1], WHOLE)
            return self.builder.and_(found, self.builder.not_(self._is_fraction(arguments[1]))) if is_cut else found
        self._check_casts(expr, arguments)
        if not arguments or not all(isinstance(kind, _NUMBER) for kind in kinds):
            return super().lower_expr(resty, expr)
        reals = [self._as(each, types.float64) for each in arguments]
        if function in (min, max) and resty == types.float64:  # the first stays unless another beats it, also if NaN
            compare, symbol = self.builder.fcmp_ordered, "<" if function is min else ">"
            return reduce(lambda a, b: self.builder.select(compare(symbol, b, a), b, a), reals)
        is_whole = all(isinstance(kind, WHOLE) and getattr(kind, "signed", True) for kind in kinds)
        if is_whole and resty == types.int64 and len(arguments) == 2:
            self._check_whole(function, arguments, reals)
        elif function in MADE_WHOLE and isinstance(resty, types.Integer) and isinstance(kinds[0], types.Float):
            self._stop(self.builder.not_(self._is_below(reals[0], 2.0**63)), Why.NOT_WHOLE)
        if function in _DIVISIONS:
            is_zero = [self.builder.fcmp_ordered("==", each, each.type(0)) for each in reals]
            may_be_infinite = function is operator.truediv and not self._is_strict
            self._stop(self.builder.and_(*is_zero) if may_be_infinite else is_zero[1], Why.ZERO)
        found = super().lower_expr(resty, expr)
        if function is round and resty == types.float64 and len(reals) == 2:
            return self._rounded(found, *reals)
        if resty == types.float64 and function in (*WITH_A_DOMAIN, *_POWERS, *_MAY_OVERFLOW * self._is_strict):
            self._stop(reduce(self.builder.and_, map(self._is_sound, reals), self._is_unsound(found)), Why.DOMAIN)
        return found

    @property
    def _is_strict(self) -> bool:
        """A function with a `try` may count on the error that Python raises in place of an infinity."""
        return bool(self.func_ir.func_id.func.helpers.catches)

    def _is_sound(self, real: Any) -> Any:
        return self._is_below(real, math.inf) if self._is_strict else self.builder.fcmp_ordered("ord", real, real)

    def _is_unsound(self, real: Any) -> Any:
        return self.builder.not_(self._is_sound(real))

    def _is_below(self, real: Any, size: float) -> Any:
        compare = self.builder.fcmp_ordered
        return self.builder.and_(compare("<", real, real.type(size)), compare(">", real, real.type(-size)))

    def _is_fraction(self, variable: ir.Var) -> Any:
        real = self._as(variable, types.float64)
        is_cut = self.builder.fcmp_unordered("!=", real, self._llvm("floor", real))
        return self.builder.or_(is_cut, self.builder.not_(self._is_below(real, 2.0**63)))

    def _is_indexed(self, variable: ir.Var) -> bool:
        return isinstance(self.typeof(variable.name), types.Array | types.List | types.BaseTuple)

    def _called(self, call: Any) -> Any:
        kind = self.typeof(call.func.name)
        return kind.dispatcher if isinstance(kind, types.Dispatcher) else getattr(kind, "typing_key", None)

    def _as(self, variable: ir.Var, kind: Any) -> Any:
        return self.context.cast(self.builder, self.loadvar(variable.name), self.typeof(variable.name), kind)

    def _rounded(self, found: Any, real: Any, digits: Any) -> Any:
        """2.675 is a little less than that, so it rounds down, although 100 times it comes out as 267.5."""
        builder, compare, half = self.builder, self.builder.fcmp_ordered, real.type(0.5)
        scale = self._llvm("pow", real.type(10), digits)
        scaled = builder.fmul(real, scale)
        lost = self._llvm("fma", real, scale, builder.fneg(scaled))
        is_half = compare("==", builder.fsub(scaled, self._llvm("floor", scaled)), half)
        is_false_tie = builder.and_(is_half, compare("!=", lost, real.type(0)))
        nearest = builder.fdiv(builder.fadd(scaled, self._llvm("copysign", half, lost)), scale)
        return builder.select(builder.and_(is_false_tie, compare(">", digits, half)), nearest, found)

    def _llvm(self, name: str, *reals: Any) -> Any:
        kind = reals[0].type
        signature = llvmlite.ir.FunctionType(kind, [kind] * len(reals))
        return self.builder.call(self.builder.module.declare_intrinsic(f"llvm.{name}", [kind], signature), reals)

    def _check_whole(self, function: Any, arguments: list[ir.Var], reals: list[Any]) -> None:
        builder, (a, b) = self.builder, (self._as(each, types.int64) for each in arguments)
        if function in _EXACT:
            self._stop(builder.extract_value(getattr(builder, _EXACT[function])(a, b), 1), Why.TOO_LARGE)
        elif function in (*_POWERS, operator.lshift):
            if function is operator.lshift:
                size = builder.fmul(reals[0], self._llvm("pow", reals[0].type(2), reals[1]))
            else:
                size, is_unit = self._llvm("pow", *reals), builder.icmp_signed("==", builder.mul(a, a), a.type(1))
                self._stop(
                    builder.and_(builder.icmp_signed("<", b, b.type(0)), builder.not_(is_unit)), Why.NEGATIVE_POWER
                )
            self._stop(builder.not_(self._is_below(size, 2.0**63)), Why.TOO_LARGE)

    def _check_casts(self, expr: Any, arguments: list[ir.Var]) -> None:
        """Numba cuts a float to fit where only a whole number will do."""
        if expr.op == "inplace_binop":
            self._check_store(self.typeof(expr.lhs.name), expr.rhs)
        elif expr.op == "call" and arguments and self._called(expr) == "list.extend":
            self._check_store(self.typeof(expr.func.name).this, arguments[0])
        for argument, wanted in zip(arguments, getattr(self.fndesc.calltypes.get(expr), "args", ()), strict=False):
            self._check_cast(argument, wanted)

    def _type_of(self, value: Any) -> Any:
        """Before it is cast to fit its variable."""
        if isinstance(value, ir.Var | ir.Arg):
            return self.typeof(value.name) if isinstance(value, ir.Var) else self.fndesc.argtypes[value.index]
        if getattr(value, "op", None) not in ("static_getitem", "pair_first"):
            return (
                getattr(self.fndesc.calltypes.get(value), "return_type", None) if isinstance(value, ir.Expr) else None
            )
        whole = self.typeof(value.value.name)
        if value.op == "pair_first":
            return whole.first_type
        return whole[value.index] if isinstance(whole, types.BaseTuple) else getattr(whole, "dtype", None)

    def _check_list(self, given: Any, taken: Any) -> None:
        """An `append` of a float can make numba read the bits of whole numbers as floats."""
        if isinstance(given, types.List) and isinstance(innermost(given), WHOLE):
            is_misread = isinstance(innermost(taken), types.Float)
            self._stop(self.context.get_constant(types.boolean, is_misread), Why.FRACTION)

    def _check_cast(self, variable: ir.Var, wanted: Any) -> None:
        given = self.typeof(variable.name)
        if isinstance(wanted, types.Boolean) and isinstance(given, types.Integer | types.Float):
            real = self._as(variable, types.float64)
            self._stop(self.builder.fcmp_unordered("!=", self.builder.fmul(real, real), real), Why.FRACTION)
        elif isinstance(wanted, types.Integer) and isinstance(given, types.Float):
            self._stop(self._is_fraction(variable), Why.FRACTION)

    def _check_store(self, container: Any, value: ir.Var) -> None:
        """An array of whole numbers cuts fractions in numpy too."""
        given = self.typeof(value.name)
        if isinstance(container, types.DictType):
            self._check_cast(value, container.value_type)
        elif isinstance(container, types.List) and isinstance(given, _NUMBER):
            self._check_cast(value, container.dtype)
        elif isinstance(container, types.List) and isinstance(container.dtype, WHOLE):
            self._stop(
                self.context.get_constant(types.boolean, isinstance(innermost(given), types.Float)), Why.FRACTION
            )

    def _note(self, why: Why) -> None:
        if self.rank is not None:
            number = self.context.get_constant(types.int64, stop_number(self.rank, why))
            self.builder.store(number, stop_pointer(self.context, self.builder), align=4)

    def _stop(self, condition: Any, why: Why) -> None:
        with self.builder.if_then(condition, likely=False):
            self._note(why)
            self.call_conv.return_user_exc(self.builder, ArithmeticError)


@register_pass(mutates_CFG=True, analysis_only=False)
class CheckedLowering(NativeLowering):
    _name = "epifit_checked_lowering"

    @property
    def lowering_class(self) -> type:
        return _Checked
