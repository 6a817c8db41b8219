"""The normal law's mass between two points, in logarithms, accurate however far out they lie. Double precision only."""

import math

from epifit.kernels.vectors.elementary import _polynomial, exp, log, maximum, minimum
from epifit.kernels.vectors.lanes import Lanes, absolute, double, inline, select
from epifit.language.functions import FARTHEST, NARROW

# (x + 5) exp(x² / 2) P(Z > x) as a polynomial in (x - 5) / (x + 5), interpolated at 22 Chebyshev points.
_SCALED_TAIL = (
    0.7691930497500625,
    -0.665382502890057,
    0.4953056159700742,
    -0.3135331566712685,
    0.16502036616646917,
    -0.06911863870764244,
    0.02079506686107183,
    -0.0029933767497392827,
    -0.0007978698884942293,
    0.0005448988931801902,
    -5.9373446030001774e-05,
    -4.976197383820404e-05,
    1.6674640405053948e-05,
    3.978326243548211e-06,
    -2.757305876450245e-06,
    -3.3160315902947177e-07,
    4.196236622315215e-07,
    3.6240290289174393e-08,
    -5.711796434984854e-08,
    -5.2025032250268085e-09,
    4.947336669721597e-09,
    5.392100173719371e-10,
)
_scaled_tail_series = _polynomial(_SCALED_TAIL.__getitem__, len(_SCALED_TAIL), len(_SCALED_TAIL))


@inline
def _scaled_tail(x: Lanes) -> Lanes:
    """exp(x² / 2) P(Z > x), for x from 0."""
    inverse = 1.0 / (x + 5.0)
    return inverse * _scaled_tail_series((x - 5.0) * inverse)


@inline
def _bounded(x: Lanes) -> Lanes:
    return minimum(maximum(x, double(-FARTHEST)), double(FARTHEST))


@inline
def log_normal_mass(low: Lanes, high: Lanes) -> Lanes:
    """log P(low < Z < high). The interval is mirrored to the right, and the nearer end's exponent is kept apart."""
    low, high = _bounded(low), _bounded(high)
    mirrored = low + high < 0.0
    near, far = select(mirrored, -high, low), select(mirrored, -low, high)
    width, middle, exponent = far - near, 0.5 * (far + near), -0.5 * near * near
    inner, outer = _scaled_tail(absolute(near)), _scaled_tail(far) * exp(-width * middle)
    holds_zero, is_narrow = near < 0.0, width * (1.0 + middle) < NARROW
    mass = select(holds_zero, 1.0 - exp(exponent) * (inner + outer), inner - outer)
    exponent = select(is_narrow, -0.5 * middle * middle, select(holds_zero, 0.0, exponent))
    logarithm = exponent + log(select(is_narrow, width * (1 / math.sqrt(2 * math.pi)), mass))
    return select(near == FARTHEST, -math.inf, logarithm)
