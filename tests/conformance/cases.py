"""Generates small models and data as plain descriptions, which know nothing of epifit.

A formula is text in `t`, the time in days, so that the model and the exact answer each read it in their own way.
"""

import re
from dataclasses import dataclass, field

import numpy as np

DAYS = 8
POPULATION = 4
LAWS = ("Poisson", "NegativeBinomial", "BetaBinomial", "RoundedNormal", "LogNormal", "ZeroInflated")


@dataclass(frozen=True)
class Shape:
    """A factor of a rate. `corners(a)` gives the times at which it jumps, bends or turns sharply."""

    text: str
    corners: object = lambda a: []


_TURNS = 2 * np.pi * np.arange(-1, 6)
SHAPES = {
    "steady": Shape("1"),
    "switch": Shape("(0.5 + 1.5 * (t >= a))", lambda a: [a]),
    "modulo": Shape(
        "(0.3 + 12 * ((t - a) % 2 < 0.07))", lambda a: a + np.add.outer(np.arange(-8, 9, 2), [0, 0.07]).ravel()
    ),
    "abs": Shape("(0.3 + 20 * (abs(t - a) < 0.04))", lambda a: [a - 0.04, a + 0.04]),
    "floor": Shape("(0.3 + 15 * (floor(10 * (t - a)) == 2))", lambda a: [a + 0.2, a + 0.3]),
    "threshold": Shape(
        "(0.3 + 5 * (cos(3 * (t - a)) > 0.98))",
        lambda a: a + np.add.outer(np.r_[_TURNS, -_TURNS], [-np.arccos(0.98), np.arccos(0.98)]).ravel() / 3,
    ),
    "wave": Shape("(1 + 0.8 * sin(2 * t + a))"),
    "peak": Shape("(0.3 + 60 * exp(-((t - a) / 0.01) ** 2 / 2))", lambda a: a + 0.01 * np.arange(-8, 9, 2)),
    "tent": Shape("(0.3 + 50 * maximum(0, 1 - abs(t - a) / 0.03))", lambda a: [a - 0.03, a, a + 0.03]),
    "constant covariate": Shape("level"),
    "interpolated covariate": Shape("line"),
}


@dataclass(frozen=True)
class Flow:
    """Each member of `source` moves at the flow's own k, times its shape, times the mean of `contacts` if any."""

    source: int
    to: int
    shape: str
    contacts: tuple[int, ...] = ()
    is_guarded: bool = False
    counter: int | None = None

    def text(self, index):
        each = f"k{index} * " + re.sub(r"\ba\b", f"a{index}", SHAPES[self.shape].text)
        if self.contacts:
            met = f"({' + '.join(f'X{other}' for other in self.contacts)})"
            each += f" * (0.2 + {f'({met} > 0) * ' * self.is_guarded}{met} / 2)"
        return each


@dataclass(frozen=True)
class Structure:
    """All that is compiled. A draw moves one of `draw_from`, weighted 1 and 3, to `draw_to`.

    The column `new` counts counter 0 by day. The column `slow` counts `slow_counter` over several days.
    """

    seed: int
    initial: tuple[int, ...]
    is_stratified: bool
    flows: tuple[Flow, ...]
    draw: str | None
    draw_from: tuple[int, int]
    draw_to: int
    slow_counter: int | None
    has_weekday_effect: bool
    ode_dt: float | None
    seen_law: str = "Poisson"
    suppresses: bool = False
    """Whether `seen` shows its counts up to 2 as a range."""

    @property
    def covariates(self):
        shapes = {SHAPES[flow.shape].text for flow in self.flows}
        return sorted(shapes & {"level", "line"}) + ["due"] * (self.draw == "counted")

    @property
    def seen_text(self):
        return "0.3 + X1" + " * (0.4 + 1.2 * (t % 2 >= 1))" * self.has_weekday_effect


@dataclass
class Case:
    """A structure with values and a layout of data. `covariates` holds each one's times and values."""

    structure: Structure
    variant: int
    values: dict
    rows: np.ndarray
    is_span: bool
    slow_every: int
    is_elsewhere: bool
    covariates: dict
    dt: float
    observed: dict = field(default_factory=dict)

    def __str__(self):
        own = self.structure
        features = sorted({flow.shape for flow in own.flows} - {"steady"})
        flags = {
            f"draw {own.draw}": own.draw,
            "draw at the start": own.draw == "timed" and self.values["at"] == 0,
            "weekday effect": own.has_weekday_effect,
            "slow column": own.slow_counter is not None,
            own.seen_law: own.seen_law != "Poisson",
            "ranges": own.suppresses,
            "span": self.is_span,
            "gaps": len(self.rows) < DAYS,
            "other table": self.is_elsewhere,
        }
        return f"case {own.seed}.{self.variant} ({', '.join(features + [name for name, on in flags.items() if on])})"

    def rng(self, purpose):
        return np.random.default_rng([self.structure.seed, self.variant, *purpose.encode()])

    def covariates_at(self, t, within):
        """Those that jump are read at the time `within`, which says on which side."""
        return {
            name: np.interp(t, times, values) if name == "line" else values[np.searchsorted(times, within)]
            for name, (times, values) in self.covariates.items()
        }

    def corners(self):
        found = [SHAPES[f.shape].corners(self.values[f"a{index}"]) for index, f in enumerate(self.structure.flows)]
        return np.concatenate([*found, *(times for times, _ in self.covariates.values())])

    def picks_on(self, day):
        """How many are drawn at the start of the day that ends at `day`."""
        kind = self.structure.draw
        if kind == "counted":
            return int(self.covariates_at(day, day - 0.5)["due"])
        return int(kind == "daily" or (kind == "timed" and max(np.ceil(self.values["at"]), 1) == day))

    def period_start(self, column, day):
        if self.is_span:
            return max([0, *(earlier for earlier in self.observed[column] if earlier < day)])
        return day - (self.slow_every if column == "slow" else 1)


def structure(seed):
    rng = np.random.default_rng([seed, 1])
    is_stratified = rng.random() < 0.25
    size = 4 if is_stratified else int(rng.integers(2, 4))

    def shape():
        return str(rng.choice(list(SHAPES)[1:])) if rng.random() < 0.45 else "steady"

    slow_counter = [None, None, 0, 1][rng.integers(4)]
    if is_stratified:  # X0 and X2 are one stage in two strata, X1 and X3 the other
        flows = [Flow(k, k + 1, shape(), (1, 3), counter=0) for k in (0, 2)]
        flows += [Flow(k + 1, k, shape(), counter=1) for k in (0, 2)]
    else:
        ends = [(k, (k + 1) % size) for k in range(size)] + [rng.permutation(size)[:2] for _ in range(rng.integers(2))]
        flows = [
            Flow(int(a), int(b), shape(), (int(b),) * (rng.random() < 0.4), rng.random() < 0.5, [0, 1, None, 0][index])
            for index, (a, b) in enumerate(ends)
        ]
    first, second, *_ = map(int, rng.permutation(size))
    return Structure(
        seed,
        tuple(map(int, rng.multinomial(POPULATION, np.ones(size) / size))),
        is_stratified,
        tuple(flows),
        [None, None, None, "daily", "timed", "counted"][rng.integers(6)],
        (first, second),
        int(rng.integers(size)),
        slow_counter,
        rng.random() < 0.2,
        [None, 0.3][rng.integers(2)],
        law := str(rng.choice(LAWS)),
        law != "LogNormal" and rng.random() < 0.3,
    )


def case(seed, variant):
    own, rng = structure(seed), np.random.default_rng([seed, variant, 2])
    values = {f"k{index}": rng.uniform(0.08, 0.35) for index in range(len(own.flows))}
    values |= {f"a{index}": rng.uniform(0.5, DAYS - 1) for index in range(len(own.flows))}
    values["at"] = [0, 3, rng.uniform(0, DAYS - 1)][rng.integers(3)]
    is_elsewhere, is_span = bool(own.covariates) and rng.random() < 0.4, rng.random() < 0.25
    rows = np.arange(1, DAYS + 1)
    if (is_elsewhere or not own.covariates) and rng.random() < 0.6:  # a burn-in, and a gap
        rows = np.setdiff1d(rows[rng.integers(3) :], rng.integers(3, 6) + np.arange(rng.integers(3)))
    covariates = {}
    for name in own.covariates:
        times = np.arange(DAYS + 1.0)
        if is_elsewhere and name != "due":
            times = np.r_[-1, np.sort(rng.uniform(0, DAYS, rng.integers(2, 20))), DAYS + 0.5]
        covariates[name] = times, rng.integers(3, size=len(times)) if name == "due" else rng.uniform(0, 2.5, len(times))
    dt = [0.25, 0.3, 0.7, 1][rng.integers(4)]
    made = Case(own, variant, values, rows, is_span, int(rng.integers(2, 4)), is_elsewhere, covariates, dt)
    made.observed = {"seen": dict.fromkeys(day for day in rows if rng.random() < 0.8), "new": dict.fromkeys(rows)}
    if own.slow_counter is not None:
        made.observed["slow"] = dict.fromkeys(day for day in rows if day % made.slow_every == 0)
    return made
