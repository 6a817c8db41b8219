"""The right log-likelihood of a generated case, by plain means that share nothing with epifit."""

import itertools
import math

import numpy as np
from conformance.cases import DAYS, POPULATION
from scipy import integrate, special, stats

FUNCTIONS = {name: getattr(np, name) for name in ("floor", "exp", "sin", "cos", "maximum")}
MOST_COUNTED = 22
WEIGHTS = (1, 3)
SUPPRESSED = 2
DENSITIES = {
    "Poisson": stats.poisson.pmf,
    "NegativeBinomial": lambda y, mean: stats.nbinom.pmf(y, 3, 3 / (3 + mean)),
    "BetaBinomial": lambda y, mean: stats.betabinom.pmf(y, 50, mean / 5, 10 - mean / 5),
    # In the nearer tail, since two chances close to 1 would cancel.
    "RoundedNormal": lambda y, mean: (
        stats.norm.sf(abs(y - mean) - 0.5, 0, 1.5) - stats.norm.sf(abs(y - mean) + 0.5, 0, 1.5)
        if y
        else stats.norm.cdf(0.5, mean, 1.5)
    ),
    "LogNormal": lambda y, mean: stats.lognorm.pdf(y, 0.9, scale=mean),
    "ZeroInflated": lambda y, mean: 0.2 * (y == 0) + 0.8 * stats.poisson.pmf(y, mean),
}


def step_times(case, is_discrete):
    """The start and length of each Euler step. They shrink to fit the rows or, in discrete time, run on."""
    if is_discrete:
        return [(k * case.dt, case.dt) for k in range(int(DAYS / case.dt + 1e-9))]
    # Rows are filled in for the days without any, unless each spans the time since the last.
    cuts = np.r_[0, case.rows] if case.is_span and case.structure.draw is None else np.arange(DAYS + 1)
    return [
        (start + k * (end - start) / steps, (end - start) / steps)
        for start, end in itertools.pairwise(cuts)
        for steps in [math.ceil((end - start) / case.dt - 1e-9)]
        for k in range(steps)
    ]


class Process:
    """Goes through the days. A subclass holds the state, with a tally for `new` and one for `slow`."""

    def __init__(self, case, steps=None):
        self.case, self.own, self.steps = case, case.structure, steps
        self.formulas = [compile(flow.text(k), "rate", "eval") for k, flow in enumerate(self.own.flows)]
        self.tallied = np.array(
            [[f.counter == 0, f.counter == self.own.slow_counter is not None] for f in self.own.flows]
        )

    def rates(self, t, sizes, within=None):
        """For one individual."""
        covariates = self.case.covariates_at(t, t + 1e-9 if within is None else within)
        scope = FUNCTIONS | self.case.values | covariates | {"t": t} | {f"X{k}": size for k, size in enumerate(sizes)}
        return [eval(formula, scope) for formula in self.formulas]

    def loglik(self, rng=None):
        """With `rng`, it makes up each observation as it goes."""
        total, observed = 0.0, self.case.observed
        for day in range(1, DAYS + 1):
            for tally, column in enumerate(("new", "slow")):
                begun = [self.case.period_start(column, end) for end in observed.get(column, ())]
                if not any(start < day - 1 < end for start, end in zip(begun, observed.get(column, ()), strict=True)):
                    self.reset(tally)
            for _ in range(self.case.picks_on(day)):
                self.pick()
            self.pass_day(day)
            for column in (column for column, values in observed.items() if day in values):
                mean = self.mean(column, day)
                if rng is not None:
                    observed[column][day] = self.make_up(mean, rng) + (self.law(column) == "LogNormal")
                value = observed[column][day]
                is_range = column == "seen" and self.own.suppresses and value <= SUPPRESSED
                values = range(SUPPRESSED + 1) if is_range else [value]
                total += self.weigh(sum(DENSITIES[self.law(column)](each, mean) for each in values))
        return total

    def law(self, column):
        return self.own.seen_law if column == "seen" else "Poisson"

    def pass_day(self, day):
        if self.steps is not None:
            for start, length in self.steps:
                if day - 1 + 1e-9 < start + length <= day + 1e-9:
                    self.step(start, length)
            return
        corners = self.case.corners()
        for start, end in itertools.pairwise(
            np.unique([day - 1, *corners[(corners > day - 1) & (corners < day)], day])
        ):

            def slopes(t, y, start=start, end=end):
                return self.slopes(min(max(t, start + 1e-12), end - 1e-12), y, (start + end) / 2)

            solved = integrate.solve_ivp(slopes, (start, end), self.state.ravel(), "DOP853", **self.tolerances)
            self.state = solved.y[:, -1].reshape(self.state.shape)

    def seen(self, day, size):
        return eval(self.own.seen_text, {"t": day - 1e-9, "X1": size})


class Master(Process):
    """The chance of every state and tally: the master equation or, with steps, the Euler-multinomial chain."""

    tolerances = {"rtol": 1e-5, "atol": 1e-9}

    def __init__(self, case, steps=None):
        super().__init__(case, steps)
        every = itertools.product(range(POPULATION + 1), repeat=len(self.own.initial))
        self.index = {sizes: k for k, sizes in enumerate(each for each in every if sum(each) == POPULATION)}
        self.sizes = np.array(list(self.index))
        self.state = np.zeros((len(self.index), MOST_COUNTED, MOST_COUNTED if "slow" in case.observed else 1))
        self.state[self.index[self.own.initial], 0, 0] = 1
        self.moves = [self.move(flow.source, flow.to) for flow in self.own.flows]

    def move(self, source, to):
        """The matrix that moves one individual."""
        matrix, unit = np.zeros((len(self.index),) * 2), np.eye(self.sizes.shape[1], dtype=int)
        for k, sizes in enumerate(self.sizes):
            if sizes[source]:
                matrix[self.index[tuple(sizes - unit[source] + unit[to])], k] = 1
        return matrix

    @staticmethod
    def counted(matrix, chances, new, slow):
        moved, shifted = np.tensordot(matrix, chances, 1), np.zeros_like(chances)
        shifted[:, new:, slow:] = moved[:, : moved.shape[1] - new, : moved.shape[2] - slow]
        return shifted

    def slopes(self, t, y, within):
        chances, slopes = y.reshape(self.state.shape), 0
        rates = self.rates(t, self.sizes.T, within)
        for flow, rate, move, tallied in zip(self.own.flows, rates, self.moves, self.tallied, strict=True):
            flux = chances * (rate * self.sizes[:, flow.source])[:, None, None]
            slopes = slopes - flux + self.counted(move, flux, *map(int, tallied))
        return slopes.ravel()

    def step(self, start, length):
        flows, matrices = self.own.flows, {}
        rates = np.array(np.broadcast_arrays(*self.rates(start + 1e-6 * length, self.sizes.T), self.sizes[:, 0])[:-1])
        leaves, enters = (
            np.eye(self.sizes.shape[1], dtype=int)[[getattr(f, e) for f in flows]] for e in ("source", "to")
        )
        hazards = leaves.T @ rates
        chances = rates * (leaves @ (-np.expm1(-hazards * length) / np.maximum(hazards, 1e-300)))
        every = np.array(
            [n for n in itertools.product(range(POPULATION + 1), repeat=len(flows)) if sum(n) <= POPULATION]
        )
        for k, sizes in enumerate(self.sizes):
            fired = every[(every @ leaves <= sizes).all(axis=1)]
            staying = sizes - fired @ leaves
            ways = special.factorial(sizes).prod() / special.factorial(np.c_[fired, staying]).prod(axis=1)
            chance = ways * (chances[:, k] ** fired).prod(axis=1) * np.exp(-length * staying @ hazards[:, k])
            for after, tallies, each in zip(staying + fired @ enters, fired @ self.tallied, chance, strict=True):
                matrix = matrices.setdefault(tuple(tallies), np.zeros((len(self.index),) * 2))
                matrix[self.index[tuple(after)], k] += each
        self.state = sum(self.counted(matrix, self.state, *tallies) for tallies, matrix in matrices.items())

    def reset(self, tally):
        held = self.state.sum(axis=tally + 1)
        self.state[:] = 0
        np.moveaxis(self.state, tally + 1, 0)[0] = held

    def pick(self):
        weights = self.sizes[:, self.own.draw_from] * WEIGHTS
        shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)
        matrix = sum(self.move(source, self.own.draw_to) * shares[:, k] for k, source in enumerate(self.own.draw_from))
        self.state = np.tensordot(matrix + np.diag(1 - shares.sum(axis=1)), self.state, 1)

    def mean(self, column, day):
        index, new, slow = np.indices(self.state.shape)
        return self.seen(day, self.sizes[index, 1]) if column == "seen" else 0.2 + (new if column == "new" else slow)

    def make_up(self, mean, rng):
        chances = np.maximum(self.state.ravel(), 0)
        return int(rng.poisson(rng.choice(mean.ravel(), p=chances / chances.sum())))

    def weigh(self, likelihood):
        assert self.state.sum() > 1 - 1e-4, "the tallies were cut off too early"
        self.state = self.state * likelihood
        total = self.state.sum()
        self.state /= total
        return np.log(total)


class Mean(Process):
    """The ODEs or, with steps, the map that a step function makes of them. There a draw is an arrival."""

    tolerances = {"rtol": 1e-11, "atol": 1e-13}

    def __init__(self, case, steps=None):
        super().__init__(case, steps)
        self.state = np.r_[self.own.initial, 0.0, 0.0]

    def slopes(self, t, y, within=None, each=lambda rate: rate):
        slopes = np.zeros(len(y))
        for flow, rate, tallied in zip(self.own.flows, self.rates(t, y[:-2], within), self.tallied, strict=True):
            flux = each(rate) * y[flow.source]
            slopes[flow.source] -= flux
            slopes[flow.to] += flux
            slopes[-2:] += flux * tallied
        return slopes

    def step(self, start, length):
        self.state = self.state + self.slopes(start, self.state, each=lambda rate: -np.expm1(-rate * length) / 2)

    def reset(self, tally):
        self.state[tally - 2] = 0

    def pick(self):
        if self.steps is not None:
            self.state[self.own.draw_to] += 1
        elif (held := self.state[list(self.own.draw_from)]).sum() > 0:
            taken = np.minimum(min(1, held.sum()) * held * WEIGHTS / (held @ WEIGHTS), held)
            self.state[list(self.own.draw_from)] -= taken
            self.state[self.own.draw_to] += taken.sum()

    def mean(self, column, day):
        return self.seen(day, self.state[1]) if column == "seen" else 0.2 + self.state[-2 if column == "new" else -1]

    def weigh(self, likelihood):
        return np.log(likelihood)
