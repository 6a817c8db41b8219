"""A problem's exact maximum and profile intervals, and the facts that tell a true warning from a false alarm."""

import hashlib
import json
import os
from pathlib import Path

import numpy as np
import platformdirs
from newton import Surface, angle, share

CUTOFF = 1.9207
_SOURCES = ("answers", "generator", "laws", "mechanisms", "newton", "quantities", "signals")


def answer(problem):
    """`solve`, kept on disk until the code that makes or solves problems changes."""
    source = b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in _SOURCES)
    digest = hashlib.sha256(source + np.__version__.encode()).hexdigest()[:16]
    root = Path(os.environ.get("EXACT_PROBLEMS_CACHE") or platformdirs.user_cache_dir("epifit-exact-problems"))
    path = root / digest / f"{problem.seed}-{problem.number}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_text(json.dumps(solve(problem)))
        partial.replace(path)
    return json.loads(path.read_text())


def _scattered(surface, rng, count):
    points = surface.points(angle(rng.random((count, surface.size))))
    return surface.angles(points)


def _allowed(surface, angles):
    problem = surface.problem
    return np.array([problem.allows(dict(zip(problem.estimate, row, strict=True))) for row in surface.points(angles)])


def _summits(surface, rng, effort, known):
    """Local maxima, best first: from the truth, its mirror image, and the best of many scattered points."""
    problem = surface.problem
    truths = [problem.truth, getattr(problem.signal, "mirror", dict)(problem.truth)]
    if "lift" in problem.truth:
        # Hidden cases can stand in for part of the mean, which makes a comb of narrow modes.
        factors = (1 + problem.truth["lift"]) ** np.array([0, -0.5, 0.5, -1, 1, -2, 2])
        truths = [each | {"level": each["level"] * factor} for each in truths for factor in factors]
        effort *= 4
    truths = np.clip([[each[name] for name in problem.estimate] for each in truths], surface.low, surface.high)
    truths = surface.angles(truths)
    climbed, heights, _ = surface.climb(truths)
    floor = heights.max() - 40
    if "lift" in problem.truth:
        # Some of those modes rise only where a rate is on its bound.
        columns = np.arange(2 * surface.size * len(truths)) // (2 * len(truths))
        pinned = np.tile(np.repeat(climbed, 2, 0), (surface.size, 1))
        pinned[np.arange(len(pinned)), columns] = angle(np.arange(len(pinned)) % 2)
        known = [*known, surface.climb(pinned, columns, floor=floor)[0]]
    scattered = _scattered(surface, rng, 1000 * effort)
    promising = scattered[np.argsort(-surface(scattered))[: 16 * effort]]
    near = [truths + rng.normal(0, sd, truths.shape) * ~surface.whole for sd in [0.003, 0.01, 0.03, 0.1, 0.3] * effort]
    angles, heights, _ = surface.climb(
        np.vstack([truths, *known, promising, scattered[: 16 * effort], *near]), floor=floor
    )
    for column in np.flatnonzero(surface.whole):
        values = np.arange(surface.low[column], surface.high[column] + 1)
        each = np.tile(surface.points(angles[heights.argmax()]), (len(values), 1))
        each[:, column] = values
        angles = np.vstack([angles, surface.climb(surface.angles(each))[0]])
    angles = angles[(surface(angles) > floor) & _allowed(surface, angles)]
    angles, heights, curvatures = surface.climb(angles)
    order = np.argsort(-heights)
    return angles[order], heights[order], curvatures[order]


def _distinct(surface, angles, heights):
    """The indices of summits that differ in a count or are parted by a dip. Those of one height lie on a flat ridge."""
    kept, shares = [], share(angles)
    for index in np.flatnonzero(heights > heights[0] - 30):
        rivals = [other for other in kept if np.allclose(*shares[[other, index]][:, surface.whole])]
        if any(heights[other] - heights[index] < 3e-4 for other in rivals):
            continue
        between = shares[index] + np.linspace(0, 1, 21)[:, None, None] * (shares[rivals] - shares[index])
        if not rivals or (surface(angle(between)).min(0) < heights[index] - 0.02).all():
            kept.append(index)
    return kept


def _march(surface, starts, columns, sides, cut):
    """Follows each start's profile to one side. Returns the last points above `cut`, and the best point that it met."""
    count, rows = len(starts), np.arange(len(starts))
    inner, inner_height = share(starts), surface(starts)
    top, origin = inner_height.copy(), inner[rows, columns].copy()
    room = np.where(sides > 0, 1 - origin, origin)
    near, far, far_height = np.zeros(count), np.full(count, np.inf), np.zeros(count)
    trial, trend = np.minimum(1e-4, room), np.zeros_like(inner)
    live, best = rows[room > 0], (-np.inf, None)
    for turn in range(80):
        if not len(live):
            break
        guesses = np.array([inner[live], inner[live] + trend[live] * (trial - near)[live, None]])
        guesses[:, np.arange(len(live)), columns[live]] = (origin + sides * trial)[live]
        guesses = angle(guesses)
        guesses = guesses[surface(guesses).argmax(0), np.arange(len(live))]
        angles, heights, _ = surface.climb(guesses, columns[live], floor=cut - 3)
        if heights.max() > best[0]:
            best = heights.max(), angles[heights.argmax()]
        within = heights >= cut
        inside, outside = live[within], live[~within]
        trend[inside] = (share(angles[within]) - inner[inside]) / (trial - near)[inside, None]
        inner[inside], inner_height[inside], near[inside] = share(angles[within]), heights[within], trial[inside]
        far[outside], far_height[outside] = trial[outside], heights[~within]
        # The root of the drop is nearly linear in the distance.
        goal, low, high = (np.sqrt(np.clip(top - h, 1e-12, 1e12)) for h in (cut, inner_height, far_height))
        with np.errstate(all="ignore"):
            part = np.clip((goal - low) / (high - low), 0.03, 0.97) if turn % 4 < 3 else 0.5
            onward = np.minimum(near * np.clip(1.05 * goal / low, 1.2, 6), near + 0.1)
            trial = np.where(
                np.isfinite(far), near + np.nan_to_num(part, nan=0.5) * (far - near), np.minimum(onward, room)
            )
        live = live[((near < room) & (far - near > 1e-3 * near + 1e-11))[live]]
    return angle(inner), best


def _probe(surface, rng, effort, seeds, ends, cut):
    """Fresh climbs just beyond each end, further out, and at the end of the range.

    Returns their angles and heights, with axes for the end, the place and the start.
    """
    columns, limits = np.arange(len(ends)) // 2, np.arange(len(ends)) % 2
    reached = share(ends[np.arange(len(ends)), columns])
    width = np.repeat(reached[1::2] - reached[::2], 2)
    starts = []
    for end, column, limit, at, span in zip(ends, columns, limits, reached, width, strict=True):
        for beyond in (0.01 * span, 0.3 * span, 1):
            others = ends[rng.choice(len(ends), effort)], seeds[rng.choice(len(seeds), effort)]
            group = np.vstack([end, *others, _scattered(surface, rng, effort)])
            group[:, column] = angle(at + (2 * limit - 1) * beyond)
            starts.append(group)
    shape = (len(ends), 3, len(starts[0]))
    angles, heights, _ = surface.climb(np.vstack(starts), np.repeat(columns, shape[1] * shape[2]), floor=cut - 3)
    heights[~_allowed(surface, angles)] = -np.inf
    return angles.reshape(*shape, -1), heights.reshape(shape)


def _ends(surface, rng, effort, seeds, cut):
    """The outermost points above `cut`, low then high for each parameter; the profiles at the ends of the ranges; and
    the best point met."""
    slots = np.arange(2 * surface.size)
    columns, sides = slots // 2, 2 * (slots % 2) - 1
    pool, best = seeds, (-np.inf, None)
    smooth = slots[~surface.whole[columns]]
    starts, tasks = np.repeat(seeds, len(smooth), 0), np.tile(smooth, len(seeds))

    def outermost():
        return pool[(share(pool)[:, columns] * sides).argmax(0)]

    for _ in range(8):
        if len(tasks):
            found, met = _march(surface, starts, columns[tasks], sides[tasks], cut)
            pool, best = np.vstack([pool, found]), max(best, met, key=lambda each: each[0])
        before = share(outermost()[slots, columns])
        angles, heights = _probe(surface, rng, effort, seeds, outermost(), cut)
        best = max(best, (heights.max(), angles.reshape(-1, surface.size)[heights.argmax()]), key=lambda each: each[0])
        pool = np.vstack([pool, angles[heights >= cut]])
        moved = (share(outermost()[slots, columns]) - before) * sides > 1e-9
        tasks = slots[moved & ~surface.whole[columns]]
        starts = outermost()[tasks]
        if not len(tasks):
            return outermost(), heights[:, 2].max(1), best
    raise ArithmeticError(f"The intervals of problem {surface.problem.number} do not settle.")


def _correlation(surface, curvature, ends, several):
    """The strongest between two parameters: by the Hessian, or by how far one's profile carries the other."""
    bends, axes = np.linalg.eigh(curvature)
    covariance = axes / np.maximum(bends, 1e-3) @ axes.T
    sd = np.sqrt(np.diag(covariance))
    found = abs(covariance / np.outer(sd, sd))
    if not several:
        carried = abs(share(ends[1::2]) - share(ends[::2]))
        carried = carried / np.maximum(np.diag(carried), 1e-12)
        found = np.maximum(found, np.sqrt(carried * carried.T))
    return float((found * (1 - np.eye(surface.size))).max())


def solve(problem, effort=1):
    """`drops` are of the profile below the maximum, at the two ends of the range. `effort` multiplies the starts."""
    surface, rng, known = Surface(problem), np.random.default_rng(effort), []
    for _ in range(5):
        angles, heights, curvatures = _summits(surface, rng, effort, known)
        top, kept = heights[0], _distinct(surface, angles, heights)
        seeds = angles[[index for index in kept if heights[index] >= top - CUTOFF]]
        ends, at_limits, best = _ends(surface, rng, effort, seeds, top - CUTOFF)
        if best[0] < top + 2e-3:
            break
        known.append(best[1])
    else:
        raise ArithmeticError(f"The maximum of problem {problem.number} does not settle.")

    points, names = surface.points(angles), list(problem.estimate)
    counts = points[:, surface.whole].sum(1)
    modes = [i for i in kept if not any(abs(counts[j] - counts[i]) == 1 and heights[j] > heights[i] for j in kept)]
    gap = float(top - heights[modes[1]]) if len(modes) > 1 else None
    slots = np.arange(len(ends)), np.arange(len(ends)) // 2
    reach, values = share(ends[slots]).reshape(-1, 2), surface.points(ends)[slots].reshape(-1, 2)
    drops = np.clip(top - at_limits, 0, 1e9).reshape(-1, 2)
    flat = (drops.max(1) <= CUTOFF) | ((drops.min(1) < 0.5) & (reach[:, 1] - reach[:, 0] > 0.5))
    return {
        "loglik": float(top),
        "estimates": dict(zip(names, points[0].tolist(), strict=True)),
        "intervals": dict(zip(names, values.tolist(), strict=True)),
        "open": dict(zip(names, (drops <= CUTOFF).tolist(), strict=True)),
        "drops": dict(zip(names, drops.tolist(), strict=True)),
        "on_bound": [name for name, drop in zip(names, drops, strict=True) if drop.min() < 1e-3],
        # By parameter and end of its interval, those that lie on a bound there.
        "bounded_at_ends": {
            name: [[other for other, at in zip(names, row, strict=True) if abs(at - 0.5) > 0.49] for row in both]
            for name, both in zip(names, share(ends).reshape(len(names), 2, -1), strict=True)
        },
        "second_mode_gap": gap,
        "correlation": _correlation(surface, curvatures[0], ends, gap is not None and gap < CUTOFF),
        "flat": [name for name, is_flat in zip(names, flat, strict=True) if is_flat],
        # The climbs ignore `require`, so an end that breaks one is too far out.
        "doubtful": not _allowed(surface, ends).all(),
    }
