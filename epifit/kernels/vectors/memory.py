"""Moves lanes between registers and memory. A buffer is a flat array or a pointer; a slot is 16 elements."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from epifit.kernels.vectors.lanes import LANES, Vector, convert


def _element(context: Any, builder: Any, kind: Any, buffer: Any, offset: Any) -> Any:
    base = context.make_array(kind)(context, builder, buffer).data if isinstance(kind, types.Array) else buffer
    return builder.gep(base, [offset])


def _slot(context: Any, builder: Any, kind: Any, buffer: Any, slot: Any) -> Any:
    first = _element(context, builder, kind, buffer, builder.mul(slot, slot.type(LANES)))
    return builder.bitcast(first, Vector(kind.dtype).llvm.as_pointer())


@intrinsic
def pointer(_: Any, buffer: Any, offset: Any) -> Any:
    """The address of an element."""
    return types.CPointer(buffer.dtype)(buffer, types.int64), lambda context, builder, sig, args: _element(
        context, builder, buffer, *args
    )


@intrinsic
def as_indexes(_: Any, address: Any) -> Any:
    """The same memory, read as 64-bit integers."""
    return types.CPointer(types.int64)(address), lambda context, builder, sig, args: builder.bitcast(
        args[0], context.get_value_type(sig.return_type)
    )


@intrinsic
def load(_: Any, buffer: Any, slot: Any) -> Any:
    return Vector(buffer.dtype)(buffer, types.int64), lambda context, builder, sig, args: builder.load(
        _slot(context, builder, buffer, *args), align=4
    )


@intrinsic
def store(_: Any, buffer: Any, slot: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        vector = convert(context, builder, args[2], value, Vector(buffer.dtype))
        builder.store(vector, _slot(context, builder, buffer, *args[:2]), align=4)
        return context.get_dummy_value()

    return types.none(buffer, types.int64, value), emit


@intrinsic
def fence(_: Any) -> Any:
    """No instruction, but LLVM keeps no copy of memory in a register past it."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], True)
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def gather(_: Any, buffer: Any, offsets: Any) -> Any:
    """The elements at 16 offsets."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        vector = sig.return_type.llvm(ir.Undefined)
        # If it could see where the buffer comes from, LLVM would advance 16 pointers in a loop instead of one.
        base = builder.asm(ir.FunctionType(args[0].type, [args[0].type]), "", "=r,0", [args[0]], False)
        for index in map(ir.IntType(32), range(LANES)):
            offset = builder.zext(builder.extract_element(args[1], index), ir.IntType(64))
            vector = builder.insert_element(vector, builder.load(builder.gep(base, [offset])), index)
        return vector

    return Vector(buffer.dtype)(buffer, offsets), emit


@intrinsic
def call(_: Any, address: Any, pointers: Any) -> Any:
    """Calls the C function at `address`, which takes the tuple of pointers and returns a status."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        arguments = cgutils.unpack_tuple(builder, args[1])
        shape = ir.FunctionType(ir.IntType(64), [argument.type for argument in arguments])
        return builder.call(builder.inttoptr(args[0], shape.as_pointer()), arguments)

    return types.int64(types.int64, pointers), emit
