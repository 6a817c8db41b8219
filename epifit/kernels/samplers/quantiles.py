"""Quantiles of the normal, and of counts that are binomial or, with a chance of 0, Poisson.

A count is given by its mean and its chance, which is at most about a half.
"""

import math

import numba

from epifit.kernels.vectors.elementary import log_positive
from epifit.kernels.vectors.lanes import Lanes, compiled, double, fma, inline, lane, single, sqrt
from epifit.kernels.vectors.polynomials import polynomial

# A minimax fit of z / (2u - 1) in -log(4u(1 - u)), within 1e-8 for every uniform of 32 bits.
_numerator = polynomial(
    [1.25331413, 0.44745333, 0.0910107852, 0.0125251977, 0.00113837602, 5.93781066e-5, 1.91615409e-7]
)
_denominator = polynomial([1, 0.0952164319, 0.0346577603, 0.0023120645, 0.000248593094, 3.74407886e-6])

# Below the first variance, summing is quicker. Above the second, the expansion errs with a chance of about 1e-12.
_QUICK_TO_SUM, _EXPANSION_SUFFICES = 50.0, 1e5
_NEGLIGIBLE = 1e-19

# Unless told otherwise, numba inlines whatever an `inline` function calls.
apart = numba.njit(forceinline=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)


@inline
def tails(words: Lanes) -> tuple[Lanes, Lanes]:
    """A uniform and its complement in single precision, so that both tails keep all 32 bits."""
    return fma(single(words), 2.0**-32, 2.0**-33), fma(single(~words), 2.0**-32, 2.0**-33)


@inline
def normal_quantile(below: Lanes, above: Lanes) -> Lanes:
    depth = log_positive(4.0 * below * above)
    return (below - above) * _numerator(-depth) / _denominator(-depth)


@inline
def expansion(variance: Lanes, chance: Lanes, z: Lanes) -> tuple[Lanes, Lanes]:
    """Adding the mean to the first result and rounding down gives the quantile at the normal deviate z.

    This is the Cornish-Fisher expansion of the count's continuous form. The second result bounds the terms
    left out, for a variance of at least 5. That bound is numerical, and is tested against the incomplete beta function.
    """
    sd = sqrt(variance)
    inverse, skew, both, square = 1.0 / sd, fma(chance, -2.0, 1.0), fma(-chance, chance, chance), z * z
    first = fma(skew, square, fma(chance, 2.0, 2.0)) * (1 / 6)
    second = z * fma(fma(both, -2 / 72, -1 / 72), square, fma(both, 14 / 72, -2 / 72))
    third = skew * (both + 2.0) * fma(fma(square, 3 / 1620, 7 / 1620), square, -16 / 1620)
    left_out = fma(square * square, square * 0.001, 0.04) * (inverse * inverse * inverse)
    return fma(fma(third, inverse, second), inverse, fma(sd, z, first)), left_out


@compiled
def count_quantile(u: float, mean: float, chance: float, rough_z: float) -> float:
    """One lane's count, in double precision. `rough_z` is the normal quantile of u in single."""
    variance = mean * (1 - chance)
    if variance > _QUICK_TO_SUM:
        z = abs(rough_z)
        z += (math.erfc(z * 0.5**0.5) / 2 - min(u, 1 - u)) * math.exp(z * z / 2) * (2 * math.pi) ** 0.5
        offset, error = expansion(double(variance), double(chance), double(z if u > 0.5 else -z))
        place, doubt = mean + lane(offset, 0), lane(error, 0)
        if variance > _EXPANSION_SUFFICES or (place - doubt) // 1 == (place + doubt) // 1:
            return place // 1
    return _by_summing(u, mean, chance)


@compiled
def _by_summing(u: float, mean: float, chance: float) -> float:
    """Sums the masses outwards from the mean, in units of the mass there, so that no factorial is needed."""
    falling, steady = (mean + chance) / (1 - chance), chance / (1 - chance)
    centre = mean // 1
    k, mass, lower = centre, 1.0, 0.0
    while k > 0 and mass > _NEGLIGIBLE:
        mass *= k / (falling - steady * k)
        k, lower = k - 1, lower + mass
    k, mass, upper = centre, 1.0, 0.0
    while mass > _NEGLIGIBLE:
        k, upper = k + 1, upper + mass
        mass *= falling / k - steady
    k, mass, rest = centre, 1.0, u * (lower + upper) - lower
    while rest <= 0 and k > 0:
        mass *= k / (falling - steady * k)
        k, rest = k - 1, rest + mass
    while rest > mass > _NEGLIGIBLE:
        k, rest = k + 1, rest - mass
        mass *= falling / k - steady
    return k
