"""Polynomials on lanes by Estrin's scheme, whose chain of operations is shorter than Horner's."""

from collections.abc import Iterable
from typing import Any

from numba.extending import intrinsic

from epifit.kernels.vectors.lanes import LANES, call_llvm


def polynomial(coefficients: Iterable[float]) -> Any:
    """A function of lanes in either precision. The constant term comes first."""
    constants = list(coefficients)

    @intrinsic
    def evaluate(_: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, sig: Any, args: Any) -> Any:
            power, terms = args[0], [x.llvm([float(each)] * LANES) for each in constants]
            while len(terms) > 1:
                pairs = zip(terms[::2], terms[1::2], strict=False)
                odd_one = terms[len(terms) // 2 * 2 :]
                terms = [call_llvm(builder, "fma", x.llvm, high, power, low) for low, high in pairs] + odd_one
                power = builder.fmul(power, power)
            return terms[0]

        return x(x), emit

    return evaluate
