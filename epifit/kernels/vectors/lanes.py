"""A numba type for 16 numbers at once, lowered to LLVM vectors.

Code written with it is vectorised by construction and keeps its variables in registers. LLVM
splits the vectors to fit any CPU. No operation is reordered or fused unless asked for, so a seed
gives the same particles on every CPU.
"""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 16

Lanes = Any
"""In annotations: a value of the numba type `Vector`."""

inline = numba.njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)
compiled = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)

_ELEMENTS = {
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.uint32: ir.IntType(32),
    types.boolean: ir.IntType(1),
}


@cache
def has_wide_registers() -> bool:
    """Whether the code is for AVX-512, with its masks and 32 registers of 16 lanes. Results never depend on it."""
    features = numba.config.CPU_FEATURES
    return "+avx512f" in (llvmlite.binding.get_host_cpu_features().flatten() if features is None else features)


class Vector(types.Type):
    def __init__(self, dtype: types.Type) -> None:
        self.dtype = dtype
        super().__init__(f"lanes_{dtype}")

    @property
    def llvm(self) -> ir.VectorType:
        return ir.VectorType(_ELEMENTS[self.dtype], LANES)

    @property
    def is_real(self) -> bool:
        return isinstance(self.dtype, types.Float)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


SINGLE, DOUBLE, WORDS, MASK = (Vector(dtype) for dtype in _ELEMENTS)


def call_llvm(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Calls an LLVM intrinsic that is overloaded on its last argument's vector type."""
    element = args[-1].type.element
    suffix = f"i{element.width}" if isinstance(element, ir.IntType) else element.intrinsic_name
    shape = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{LANES}{suffix}"), args)


def convert(context: Any, builder: Any, value: Any, source: types.Type, target: Vector) -> Any:
    """Broadcasts a scalar, or converts a vector lane by lane."""
    if not isinstance(source, Vector):
        scalar = context.cast(builder, value, source, target.dtype)
        first = builder.insert_element(target.llvm(ir.Undefined), scalar, ir.IntType(32)(0))
        return builder.shuffle_vector(first, target.llvm(ir.Undefined), WORDS.llvm(None))
    if source == target:
        return value
    if not source.is_real:
        return builder.uitofp(value, target.llvm)
    return (builder.fpext if target == DOUBLE else builder.fptrunc)(value, target.llvm)


def _common(*operands: types.Type) -> Vector | None:
    vectors = {operand for operand in operands if isinstance(operand, Vector)}
    scalars_fit = all(isinstance(operand, Vector | types.Number | types.Boolean) for operand in operands)
    return vectors.pop() if len(vectors) == 1 and scalars_fit else None


def _converted(context: Any, builder: Any, args: Any, kinds: Any) -> list[Any]:
    vector = _common(*kinds)
    assert vector is not None
    return [convert(context, builder, arg, kind, vector) for arg, kind in zip(args, kinds, strict=True)]


def _define_operator(function: Any, arity: int, emit: Callable[..., Any], result: Vector | None = None) -> None:
    @infer_global(function)
    class Template(AbstractTemplate):
        def generic(self, args: Any, kws: Any) -> Any:
            vector = _common(*args)
            return signature(result or vector, *args) if vector else None

    def lower(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return emit(builder, _common(*sig.args), *_converted(context, builder, args, sig.args))

    binary = [(Vector, Vector), (Vector, types.Number), (types.Number, Vector)]
    for kinds in binary if arity == 2 else [(Vector,)]:
        lower_builtin(function, *kinds)(lower)


def _instruction(real: str, whole: str) -> Callable[..., Any]:
    return lambda builder, vector, *args: getattr(builder, real if vector.is_real else whole)(*args)


def _comparison(symbol: str) -> Callable[..., Any]:
    compare = "fcmp_unordered" if symbol == "!=" else "fcmp_ordered"
    return lambda builder, vector, a, b: getattr(builder, compare)(symbol, a, b)


for _name, _real, _whole in (
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", ""),
    ("and", "", "and_"),
    ("or", "", "or_"),
    ("xor", "", "xor"),
    ("lshift", "", "shl"),
    ("rshift", "", "lshr"),
):
    for _form in (f"__{_name}__", f"__i{_name}__"):
        _define_operator(getattr(operator, _form), 2, _instruction(_real, _whole))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define_operator(getattr(operator, _name), 2, _comparison(_symbol), MASK)
_define_operator(operator.neg, 1, _instruction("fneg", "neg"))
_define_operator(operator.invert, 1, _instruction("", "not_"))


def _conversion(target: Vector) -> Any:
    @intrinsic
    def conversion(_: Any, value: Any) -> Any:
        return target(value), lambda context, builder, sig, args: convert(context, builder, args[0], value, target)

    return conversion


def _unary(name: str) -> Any:
    @intrinsic
    def unary(_: Any, value: Any) -> Any:
        return value(value), lambda context, builder, sig, args: call_llvm(builder, name, value.llvm, *args)

    return unary


single, double, flag = _conversion(SINGLE), _conversion(DOUBLE), _conversion(MASK)
absolute, floor, rint, sqrt = (_unary(name) for name in ("fabs", "floor", "rint", "sqrt"))


@intrinsic
def like(_: Any, value: Any, example: Any) -> Any:
    """`value` in the precision of `example`."""
    return example(value, example), lambda context, builder, sig, args: convert(
        context, builder, args[0], value, example
    )


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return call_llvm(builder, "fma", sig.return_type.llvm, *_converted(context, builder, args, sig.args))

    return signature(_common(a, b, c), a, b, c), emit


@intrinsic
def select(_: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return builder.select(args[0], *_converted(context, builder, args[1:], sig.args[1:]))

    return signature(_common(if_true, if_false), mask, if_true, if_false), emit


def _masked(instruction: str) -> Any:
    @intrinsic
    def masked(_: Any, mask: Any, value: Any, step: Any) -> Any:
        def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            chosen, old, amount = args
            operate = getattr(builder, instruction)
            # The result is the same. Without mask registers, to clear the step is quicker than to blend.
            if has_wide_registers():
                return builder.select(chosen, operate(old, amount), old)
            return operate(old, builder.select(chosen, amount, value.llvm(None)))

        return value(mask, value, value), emit

    return masked


plus_where, minus_where = _masked("fadd"), _masked("fsub")


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """An integer whose bit i is lane i of the mask; true if any lane is."""
    return types.int64(mask), lambda context, builder, sig, args: builder.zext(
        builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64)
    )


@intrinsic
def count(_: Any, mask: Any) -> Any:
    """How many lanes of the mask are true."""
    return types.int64(mask), lambda context, builder, sig, args: builder.zext(
        builder.ctpop(builder.bitcast(args[0], ir.IntType(LANES))), ir.IntType(64)
    )


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    return vector.dtype(vector, index), lambda context, builder, sig, args: builder.extract_element(*args)
