"""Elementary functions on lanes, in either precision, accurate to a few units in the last place."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from epifit.kernels.vectors.lanes import (
    DOUBLE,
    LANES,
    Lanes,
    absolute,
    bits,
    call_llvm,
    fma,
    inline,
    like,
    rint,
    select,
)

LOG_2 = math.log(2)
_LOG_2_HEAD = 355 / 512  # so short that its product with an exponent is exact
_LOG_2_TAIL = -2.1219444005469058e-4
_MOST_IN_ONE_CHAIN = 7


def _layout(vector: Any) -> tuple[Any, int, int]:
    """The integer vector of the same width, the mantissa's bits and the exponent's bias."""
    width, mantissa, bias = (64, 52, 1023) if vector == DOUBLE else (32, 23, 127)
    return ir.VectorType(ir.IntType(width), LANES), mantissa, bias


def _horner(builder: Any, x: Any, coefficients: list[Any]) -> Any:
    *lower, total = coefficients
    for coefficient in reversed(lower):
        total = call_llvm(builder, "fma", x.type, total, x, coefficient)
    return total


def _polynomial(coefficient: Callable[[int], float], single_terms: int, double_terms: int) -> Any:
    @intrinsic
    def polynomial(_: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            terms = double_terms if x == DOUBLE else single_terms
            constants = [x.llvm([coefficient(k)] * LANES) for k in range(terms)]
            if terms <= _MOST_IN_ONE_CHAIN:
                return _horner(builder, args[0], constants)
            # Two chains run side by side. The first terms, which decide the rounding, still come last.
            square = builder.fmul(args[0], args[0])
            halves = [_horner(builder, square, constants[first::2]) for first in (2, 3)]
            return _horner(builder, args[0], constants[:2] + halves)

        return x(x), emit

    return polynomial


_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_atanh_series = _polynomial(lambda k: 2 / (2 * k + 1), 4, 10)
_exp_series = _polynomial(lambda k: 1 / math.factorial(k), 8, 14)
_sine_series = _polynomial(lambda k: (-1) ** k / math.factorial(2 * k + 1), 6, 11)
_stirling_series = _polynomial(_STIRLING.__getitem__, 3, 6)


@intrinsic
def _split(_: Any, x: Any) -> Any:
    """(m, e) with x = m 2^e and m between the roots of 1/2 and 2."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        whole, digits, bias = _layout(x)
        root = np.sqrt(np.array(0.5, str(x.dtype)))
        lowest = whole([int(root.view(f"i{root.itemsize}"))] * LANES)
        shifted = builder.sub(builder.bitcast(args[0], whole), lowest)
        if x == DOUBLE:
            # AVX2 cannot convert 64-bit integers, so the biased exponent is laid into the lowest bits of 2^52.
            biased = builder.lshr(builder.add(shifted, whole([bias << digits] * LANES)), whole([digits] * LANES))
            raised = builder.bitcast(builder.or_(biased, whole([(bias + digits) << digits] * LANES)), x.llvm)
            exponent = builder.fsub(raised, x.llvm([float(2**digits + bias)] * LANES))
        else:
            exponent = builder.sitofp(builder.ashr(shifted, whole([digits] * LANES)), x.llvm)
        mantissa = builder.add(builder.and_(shifted, whole([2**digits - 1] * LANES)), lowest)
        parts = builder.bitcast(mantissa, x.llvm), exponent
        return context.make_tuple(builder, sig.return_type, parts)

    return types.UniTuple(x, 2)(x), emit


@intrinsic
def power_of_two(_: Any, n: Any) -> Any:
    """2^n for whole n; 0 below the normal range and infinity above it."""

    def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        whole, digits, bias = _layout(n)
        exponent = args[0]
        for test, limit in ((">", -bias), ("<", bias + 1)):
            bound = n.llvm([float(limit)] * LANES)
            exponent = builder.select(builder.fcmp_ordered(test, exponent, bound), exponent, bound)
        # Adding 2^digits leaves the biased exponent in the lowest bits.
        biased = builder.bitcast(builder.fadd(exponent, n.llvm([float(2**digits + bias)] * LANES)), whole)
        return builder.bitcast(builder.shl(biased, whole([digits] * LANES)), n.llvm)

    return n(n), emit


@inline
def minimum(a: Lanes, b: Lanes) -> Lanes:
    """NaN in `a` is passed on."""
    return select(b < a, b, a)


@inline
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """NaN in `a` is passed on."""
    return select(b > a, b, a)


@inline
def log_positive(x: Lanes) -> Lanes:
    """The logarithm of a finite number above 0."""
    mantissa, exponent = _split(x)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    return fma(exponent, LOG_2, z * _atanh_series(z * z))


@inline
def log(x: Lanes) -> Lanes:
    # log_positive is always finite, so the edges can be added to it.
    return log_positive(x) + select(x > 0.0, select(x == np.inf, x, 0.0), select(x == 0.0, like(-np.inf, x), np.nan))


@inline
def exp(x: Lanes) -> Lanes:
    x = select(x < -1000.0, -1000.0, select(x > 1000.0, 1000.0, x))
    n = rint(x * (1 / LOG_2))
    return _exp_series(fma(n, -_LOG_2_TAIL, fma(n, -_LOG_2_HEAD, x))) * power_of_two(n)


@inline
def power(base: Lanes, exponent: Lanes) -> Lanes:
    """A mixing exponent is often fixed at 1, which then costs next to nothing."""
    if not bits(exponent != 1.0):
        return base
    return select(exponent == 1.0, base, exp(select(exponent == 0.0, 0.0, exponent * log(base))))


@inline
def xlogy(x: Lanes, y: Lanes) -> Lanes:
    return select(x == 0.0, 0.0, x * log(y))


@inline
def log_add_exp(a: Lanes, b: Lanes) -> Lanes:
    """log(exp(a) + exp(b)), which neither overflows nor underflows."""
    larger = maximum(a, b)
    return select(a == b, a + LOG_2, larger + log(1.0 + exp(-absolute(a - b))))


@inline
def stirling_error(x: Lanes) -> Lanes:
    """log Γ(x) less Stirling's formula, for x of at least 8."""
    inverse = 1.0 / x
    return inverse * _stirling_series(inverse * inverse)


@inline
def log_gamma(x: Lanes) -> Lanes:
    """For x above 0. Small arguments are first raised by 8 with Γ(x + 1) = x Γ(x)."""
    small = x < 8.0
    ends = x * (x + 7.0)
    raised = select(small, ends * (ends + 6.0) * (ends + 10.0) * (ends + 12.0), 1.0)
    z = select(small, x + 8.0, x)
    return fma(z - 0.5, log_positive(z), 0.5 * math.log(2 * math.pi) - z) + stirling_error(z) - log(raised)


@inline
def bump(turns: Lanes, knots: Lanes) -> Lanes:
    distance = knots * absolute(turns - rint(turns))
    outer, inner = maximum(2.0 - distance, like(0.0, turns)), maximum(1.0 - distance, like(0.0, turns))
    return (outer * outer * outer - 4.0 * inner * inner * inner) / 6.0


@inline
def sin_turns(turns: Lanes) -> Lanes:
    """The sine of 2π turns."""
    near = turns - rint(turns)
    folded = select(absolute(near) > 0.25, select(near > 0.0, like(0.5, near), -0.5) - near, near)
    angle = folded * (2 * math.pi)
    return angle * _sine_series(angle * angle)


@inline
def sin(x: Lanes) -> Lanes:
    return sin_turns(x * (0.5 / math.pi))


@inline
def cos(x: Lanes) -> Lanes:
    return sin_turns(fma(x, 0.5 / math.pi, 0.25))
