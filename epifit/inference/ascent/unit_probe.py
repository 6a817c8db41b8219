"""Finds where each unit of a panel should start to climb, and each parameter's width, in all units at once."""

import numpy as np

from epifit.inference.ascent.blocks import Blocks, UnitGauge
from epifit.inference.ascent.gauge import Asking, height_of
from epifit.inference.ascent.probe import POINTS_PER_PARAMETER, ladder, width
from epifit.inference.ascent.terrain import Chart, Terrain


def heights_of(replicates: np.ndarray) -> np.ndarray:
    """By unit."""
    return np.array([height_of(each) for each in replicates.T])


def best_mixture(gauge: UnitGauge, blocks: Blocks, starts: np.ndarray) -> Asking[np.ndarray]:
    """The shared values of the highest start, and in each unit the own values of whichever start suits it best."""
    if len(starts) == 1:
        return np.asarray(starts[0])
    logliks = yield from gauge.look(starts)
    starts = starts[np.argsort(-np.maximum(logliks, -1e300).sum(axis=1))]
    starts[:, blocks.shared] = starts[0, blocks.shared]
    here, others = yield from gauge.look_around(starts[0], starts[1:])
    handicapped = np.r_[[heights_of(here) + 3 * gauge.noises], others]
    return blocks.mixed(starts, handicapped.argmax(axis=0), starts[0])


def probe_size(blocks: Blocks) -> int:
    return POINTS_PER_PARAMETER * (len(blocks.shared) + blocks.most_own)


def probe_apart(
    gauge: UnitGauge, blocks: Blocks, chart: Chart, centre: np.ndarray
) -> Asking[tuple[Terrain, np.ndarray]]:
    """As `probe`. A unit's own parameters move to a clearly higher point if one was met, anywhere in their ranges."""
    count, rungs = len(blocks.shared), POINTS_PER_PARAMETER // 2
    # Each parameter, the ladder that it is moved on, and the units that it acts in.
    moved: list[tuple[int, int, slice]] = [(index, k, slice(None)) for k, index in enumerate(blocks.shared)]
    moved += [(index, count + k, slice(u, u + 1)) for u, own in enumerate(blocks.own) for k, index in enumerate(own)]
    points = np.tile(centre, (count + blocks.most_own, 2, rungs, 1))
    for index, place, _ in moved:
        points[place, ..., index] = ladder(chart.of([index]), centre[[index]], 0, rungs)[..., 0]
    here, logliks = yield from gauge.look_around(centre, points.reshape(-1, len(centre)))
    heights, logliks, widths = heights_of(here), logliks.reshape(*points.shape[:3], -1), np.empty(len(centre))
    for index, place, units in moved:
        with np.errstate(invalid="ignore"):
            drops = (heights[units] - logliks[place, ..., units]).sum(axis=-1)
        clear = max(1.5, 4 * float(np.linalg.norm(gauge.noises[units])))
        widths[index] = width(chart.of([index]), centre[[index]], 0, points[place][..., [index]], drops, clear)
    met = np.r_[[centre], points[count:].reshape(-1, len(centre))]
    handicapped = np.r_[[heights + np.maximum(0.01, 4 * gauge.noises)], logliks[count:].reshape(-1, len(heights))]
    return Terrain(chart, np.diag(widths)), blocks.mixed(met, handicapped.argmax(axis=0), centre)
