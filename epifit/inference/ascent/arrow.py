"""A quadratic for each unit of a panel, in the shared parameters and its own, and the top of their sum.

The sum's curvature has the shape of an arrow, so each unit's own parameters are solved for apart, and
what is left is a small quadratic in the shared ones.
"""

import math
from dataclasses import dataclass

import numpy as np

from epifit.inference.ascent.blocks import Frame
from epifit.inference.ascent.terrain import Chart

# As a share of the curvature known so far: the least that one round may find, and how far it is believed at least.
_LEAST_CURVATURE, _LEAST_TRUST = 0.05, 0.3


def _pairs_of_points(shared: int, own: int) -> list[int]:
    """How many opposite pairs move the shared parameters, the units' own, and both."""
    terms = shared * (shared + 1) / 2, own * (own + 1) / 2, shared * own
    return [math.ceil(1.5 * count) + 3 if count else 0 for count in terms]


def round_size(frame: Frame) -> int:
    return 2 * sum(_pairs_of_points(len(frame.blocks.shared), frame.blocks.most_own))


def scatter_apart(
    frame: Frame, centre: np.ndarray, reach: float, reaches: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Points about `reach` widths away in the shared parameters, and so many `reaches` in each unit's own."""
    blocks, chart = frame.blocks, frame.chart
    kinds = np.repeat([0, 1, 2], _pairs_of_points(len(blocks.shared), blocks.most_own))[:, None]
    units = chart.whole / np.maximum(chart.slopes(centre), 1e-300)

    def moves(indexes: np.ndarray, root: np.ndarray) -> np.ndarray:
        directions = rng.standard_normal((len(kinds), len(indexes)))
        directions *= rng.uniform(0.6, 1.5, kinds.shape) / np.linalg.norm(directions, axis=1, keepdims=True).clip(1e-9)
        # A rounded parameter must take other values however narrow it is.
        is_narrow = np.linalg.norm(root, axis=1) < units[indexes]
        return np.asarray(directions @ root.T + rng.uniform(-1.2, 1.2, directions.shape) * units[indexes] * is_narrow)

    steps = frame.pulled(moves(blocks.shared, reach * frame.root) * (kinds != 1))
    for own, root, own_reach in zip(blocks.own, frame.roots, reaches, strict=True):
        steps[:, own] += moves(own, own_reach * root) * (kinds != 0)
    return chart.back(chart.forward(centre) + np.r_[steps, -steps])


@dataclass(frozen=True, eq=False)
class Top:
    """The step to the top of one block's quadratic, on the chart, and the loss to be expected from its error."""

    step: np.ndarray
    gain: float
    loss: float
    root: np.ndarray
    inverse: np.ndarray
    """Of the curvature, and 0 for a parameter that is held by a bound or by rounding."""


@dataclass(frozen=True, eq=False)
class Arrow:
    """`own` are the units' steps while the shared parameters stay. `growth` is how much wider those turned out."""

    shared: Top
    own: list[Top]
    frame: Frame
    growth: float
    is_complete: bool
    """Whether every unit had enough points with a likelihood."""


def fit_arrow(frame: Frame, centre: np.ndarray, points: np.ndarray, logliks: np.ndarray) -> Arrow:
    """`logliks` is by point and unit."""
    blocks, chart, size = frame.blocks, frame.chart, len(frame.blocks.shared)
    offsets = chart.forward(points) - chart.forward(centre)
    whitening = np.linalg.inv(frame.root)
    shared = offsets[:, blocks.shared] @ whitening.T
    slope, curvature, slope_variance, variance = np.zeros(size), np.zeros((size, size)), np.zeros((size, size)), 0.0
    tops, pulls, is_complete = [], [], True
    for own, pull, root, values in zip(blocks.own, frame.pulls, frame.roots, logliks.T, strict=True):
        inner = np.linalg.inv(root)
        steps = (offsets[:, own] - offsets[:, blocks.shared] @ pull.T) @ inner.T
        fit = _fit_unit(shared, steps, values, 1 / len(blocks.own))
        is_complete &= fit.is_fitted
        believed = _believed(fit.curvature[size:, size:], fit.errors[1])
        top = _top(chart, centre, own, inner, fit.slope[size:], believed, fit.slope_variance[size:, size:])
        # In the chart's own terms, in which a shared step no longer drags the unit's parameters along.
        drag, cross = inner @ pull @ frame.root, fit.curvature[size:, :size]
        tie = inner.T @ (cross - believed @ drag)
        alone = fit.curvature[:size, :size] - drag.T @ cross - cross.T @ drag + drag.T @ believed @ drag
        slope += fit.slope[:size] - drag.T @ fit.slope[size:] - tie.T @ top.step
        curvature += alone - tie.T @ top.inverse @ tie
        slope_variance += fit.slope_variance[:size, :size]
        variance += fit.errors[0] ** 2
        tops.append(top)
        pulls.append(-top.inverse @ tie @ whitening)
    believed = _believed(curvature, math.sqrt(variance))
    top = _top(chart, centre, blocks.shared, whitening, slope, believed, slope_variance)
    growth = float(np.linalg.svd(whitening @ top.root, compute_uv=False).max(initial=1))
    return Arrow(top, tops, Frame(blocks, chart, top.root, pulls, [each.root for each in tops]), growth, is_complete)


@dataclass(frozen=True, eq=False)
class _UnitFit:
    """In the frame's widths, the shared parameters first. `errors` are those of the shared and the own curvature."""

    slope: np.ndarray
    curvature: np.ndarray
    slope_variance: np.ndarray
    errors: tuple[float, float]
    is_fitted: bool


def _fit_unit(shared: np.ndarray, own: np.ndarray, logliks: np.ndarray, share: float) -> _UnitFit:
    """Fitted as a change from the curvature known so far, of which the unit has a `share` in the shared parameters."""
    steps, count, is_finite = np.c_[shared, own], shared.shape[1], np.isfinite(logliks)
    size, (first, second) = steps.shape[1], np.triu_indices(steps.shape[1])
    known = np.r_[np.full(count, share), np.ones(own.shape[1])]
    # A unit's width changes with the shared parameters. Over many units that would add up to a false slope.
    bends = shared * np.sum(own**2, axis=1, keepdims=True)
    design = np.c_[np.ones(len(steps)), steps, steps[:, first] * steps[:, second], bends][is_finite]
    if len(design) < design.shape[1] + 2:
        return _UnitFit(np.zeros(size), np.diag(np.where(known < 1, known, 4)), np.zeros((size, size)), (0, 0), False)
    response = (logliks + steps**2 @ known / 2)[is_finite] - logliks[is_finite].max()
    norms = np.linalg.norm(design, axis=0).clip(1e-9)
    inverse = np.linalg.pinv(design / norms, 1e-7) / norms[:, None]
    found = inverse @ response
    variance = float(np.sum((response - design @ found) ** 2)) / (len(design) - len(found))
    change, squares = np.zeros((size, size)), slice(1 + size, 1 + size + len(first))
    change[first, second] = found[squares]
    errors = 2 * math.sqrt(variance) * np.linalg.norm(inverse[squares], axis=1)[first == second]
    slopes = inverse[1 : 1 + size]
    return _UnitFit(
        found[1 : 1 + size],
        np.diag(known) - change - change.T,
        variance * slopes @ slopes.T,
        (errors[:count].max(initial=0), errors[count:].max(initial=0)),
        True,
    )


def _believed(curvature: np.ndarray, error: float) -> np.ndarray:
    """One that has a top, and differs from the known one as far as its error lets it show."""
    values, vectors = np.linalg.eigh(curvature)
    trust = np.maximum(1 - error**2 / np.maximum((values - 1) ** 2, 1e-300), _LEAST_TRUST)
    return np.asarray(vectors * np.maximum(np.abs(1 + trust * (values - 1)), _LEAST_CURVATURE) @ vectors.T)


def _top(
    whole: Chart,
    point: np.ndarray,
    indexes: np.ndarray,
    whitening: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray,
    slope_variance: np.ndarray,
) -> Top:
    """Within the ranges. The last three are in the widths that `whitening` takes a step to."""
    chart, centre = whole.of(indexes), point[indexes]
    # No width exceeds the ranges, however little the data say.
    slope, curvature = whitening.T @ slope, whitening.T @ curvature @ whitening + np.diag(0.25 / chart.widest**2)
    scaled, free = chart.forward(centre), np.full(len(centre), True)
    step = _step_in_box(slope, curvature, chart.box - scaled, np.zeros(len(centre)), free)
    if chart.whole.any():
        step = _step_in_box(
            slope, curvature, chart.box - scaled, chart.forward(chart.back(scaled + step)) - scaled, ~chart.whole
        )
    on_bound = np.isclose(step, chart.box - scaled, rtol=0, atol=1e-9 * chart.widest).any(axis=0)
    free = ~(on_bound | (chart.whole & (np.diag(curvature) > chart.slopes(centre) ** 2)))
    # A slope against a bound narrows the ground as a curvature would.
    walls = ((slope - curvature @ step) / 1.5) ** 2 * on_bound
    root = np.diag((np.diag(curvature) + walls) ** -0.5)
    root[np.ix_(free, free)] = np.linalg.inv(np.linalg.cholesky(curvature[np.ix_(free, free)])).T
    inverse = root[:, free] @ root[:, free].T
    loss = float(np.trace(whitening @ inverse @ whitening.T @ slope_variance)) / 2
    return Top(step, max(float(step @ slope - step @ curvature @ step / 2), 0), loss, root, inverse)


def _step_in_box(
    slope: np.ndarray, curvature: np.ndarray, box: np.ndarray, step: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """The best in the free parameters, while the others keep theirs."""
    from scipy import optimize  # slow to import

    step, lower = np.where(free, 0, step), np.linalg.cholesky(curvature[np.ix_(free, free)])
    wanted, (low, high) = np.linalg.solve(lower, (slope - curvature @ step)[free]), box[:, free]
    best = np.linalg.solve(lower.T, wanted)
    if (best < low).any() or (best > high).any():
        best = optimize.lsq_linear(lower.T, wanted, (low, high), method="bvls").x
    step[free] = best
    return step
