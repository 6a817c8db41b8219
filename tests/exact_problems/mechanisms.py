"""Processes whose likelihood is known. Each is written twice: `declare` for epifit, and the rest without it.

In `loglik`, each parameter of `p` is a column with a row for each set of the batch, and `signal` has a column for each
row of the data. `mean` is the expected count of the column `cases`, or near it.
"""

import laws
import numpy as np
from quantities import Quantity, log_uniform
from scipy.integrate import solve_ivp
from scipy.special import logsumexp


class Mechanism:
    covariates = ()
    scaled = ("level", "background")
    """What grows with the counts."""
    lead = ()
    """Estimated whenever there is room."""

    def mean(self, p, signal):
        return signal


def _lift(rng, peak):
    """What one hidden case adds to the mean, as a share: a few SDs of the count, or now and then far more."""
    return Quantity(0.3 if rng.random() < 0.2 else min(0.5, log_uniform(rng, 1, 6) / peak**0.5))


def _exponential(matrices):
    """Scaling and squaring, since scipy takes a batch one matrix at a time."""
    small, unit = matrices / 256, np.eye(matrices.shape[-1])
    result = unit + small / 7
    for order in range(6, 0, -1):
        result = unit + small @ result / order
    for _ in range(8):
        result = result @ result
    return result


class HiddenSis(Mechanism):
    """An SIS chain in a household, which multiplies the mean. The forward algorithm sums it out."""

    name, stepper = "hidden_sis", "exact"
    lead = ("spread",)
    SIZE = 3

    def draw(self, rng, peak):
        return {
            "spread": Quantity(rng.uniform(0.5, 1.2), limits=(0.02, 3.0)),
            "recovery": Quantity(rng.uniform(0.3, 0.7), limits=(0.05, 1.5)),
            "lift": _lift(rng, peak),
        }

    def declare(self, ef, model, p, signal):
        ill = model.compartment("ill", 1)
        model.flow(None, ill, p.spread * (self.SIZE - ill) * (ill + 0.5) / self.SIZE)
        model.flow(ill, None, p.recovery * ill)
        model.observe("cases", ef.Poisson(signal * (1 + p.lift * ill)))
        model.observe("swabs", ef.Poisson(0.2 + 2 * ill))

    def _moves(self, p):
        ill = np.arange(self.SIZE + 1)
        up = np.diag(((self.SIZE - ill) * (ill + 0.5) / self.SIZE)[:-1], 1)
        rates = np.reshape(p.spread, (-1, 1, 1)) * up + np.reshape(p.recovery, (-1, 1, 1)) * np.diag(ill[1:], -1)
        return _exponential(rates - rates.sum(-1, keepdims=True) * np.eye(len(ill)))

    def simulate(self, rng, p, signal):
        moves, path = self._moves(p)[0], [1]
        for _ in signal:
            path.append(rng.choice(self.SIZE + 1, p=moves[path[-1]]))
        ill = np.array(path[1:])
        return {"cases": rng.poisson(signal * (1 + p.lift * ill)), "swabs": rng.poisson(0.2 + 2 * ill)}

    def loglik(self, p, signal, data):
        ill = np.arange(self.SIZE + 1)
        seen = laws.poisson(data["cases"][:, None], signal[..., None] * (1 + p.lift[..., None] * ill))
        seen += laws.poisson(data["swabs"][:, None], 0.2 + 2 * ill)
        top = seen.max(-1)
        weights, moves = np.exp(seen - top[..., None]), self._moves(p)
        belief, total = np.tile(ill == 1, (len(signal), 1)).astype(float), top.sum(-1)
        for row in range(signal.shape[1]):
            belief = np.einsum("bi,bij->bj", belief, moves) * weights[:, row]
            mass = belief.sum(-1)
            belief, total = belief / mass[:, None], total + np.log(mass)
        return total


class Imports(Mechanism):
    """A few Poisson arrivals a row, some of them traced, which multiply the mean."""

    name, stepper = "imports", "exact"
    covariates = ("travel",)
    lead = ("imports",)
    MOST = 20

    def draw(self, rng, peak):
        return {
            "imports": Quantity(rng.uniform(0.8, 1.8), limits=(float(rng.choice([0, 0.05])), 4.0)),
            "tracing": Quantity(rng.uniform(0.4, 0.7), "probability", (0.05, 0.95)),
            "lift": _lift(rng, peak),
        }

    def declare(self, ef, model, p, signal):
        arrived = model.counter("arrived")
        model.flow(None, model.compartment("ever", 0), p.imports * (1 + 0.5 * p.travel), count=arrived)
        model.observe("cases", ef.Poisson(signal * (1 + p.lift * arrived)))
        model.observe("traced", ef.Binomial(arrived, p.tracing))

    def simulate(self, rng, p, signal):
        arrived = rng.poisson(p.imports * (1 + 0.5 * p.travel))
        return {"cases": rng.poisson(signal * (1 + p.lift * arrived)), "traced": rng.binomial(arrived, p.tracing)}

    def loglik(self, p, signal, data):
        # The traced and the missed are independent Poisson counts. Only the missed need summing out.
        rate, missed, y = p.imports * (1 + 0.5 * p.travel), np.arange(self.MOST + 1.0), data["cases"]
        unseen, factor = rate * (1 - p.tracing), 1 + p.lift[0, 0] * (data["traced"][:, None] + missed)
        terms = y[:, None] * np.log(factor) + laws.poisson(missed, 1.0) + 1
        terms = terms + np.log(unseen + 1e-300)[..., None] * missed - signal[..., None] * (factor - 1)
        rows = logsumexp(terms, -1) - unseen + laws.poisson(y, signal)
        return (rows + laws.poisson(data["traced"], rate * p.tracing)).sum(-1)


def _leaving(hazard):
    """The chance that a member of a closed group leaves in each row."""
    return np.exp(hazard - np.cumsum(hazard, -1)) * -np.expm1(-hazard)


class Cohort(Mechanism):
    """Pure death of a cohort of unknown size, partly seen, beside a stream that shares a slope with it.

    The likelihood is 0 for a cohort smaller than the number seen.
    """

    name, stepper = "cohort", "exact"
    lead = ("cohort",)

    def draw(self, rng, peak):
        return {
            "cohort": Quantity(int(rng.integers(10, 20)), "count", (1, 30)),
            "onset": Quantity(rng.uniform(0.15, 0.35), limits=(0.01, 3.0)),
            "noticed": Quantity(rng.uniform(0.6, 0.85), "probability"),
        }

    def declare(self, ef, model, p, signal):
        waiting, fell = model.compartment("waiting", p.cohort), model.counter("fell")
        model.flow(waiting, None, p.onset * ef.exp(p.b1 * p.u) * waiting, count=fell)
        model.observe("cases", ef.Poisson(signal))
        model.observe("onsets", ef.Binomial(fell, p.noticed))

    def _chances(self, p):
        return p.noticed * _leaving(p.onset * np.exp(p.b1 * p.u))

    def simulate(self, rng, p, signal):
        return {"cases": rng.poisson(signal), "onsets": rng.multinomial(p.cohort, [*self._chances(p), 0])[:-1]}

    def loglik(self, p, signal, data):
        cases = laws.poisson(data["cases"], signal).sum(-1)
        return cases + laws.multinomial(data["onsets"], p.cohort, self._chances(p))


class Thinned(Mechanism):
    """Poisson arrivals seen through a binomial law, which leaves them Poisson."""

    name, stepper = "thinned", "euler"

    def draw(self, rng, peak):
        return {"noticed": Quantity(rng.uniform(0.15, 0.7), "probability")}

    def declare(self, ef, model, p, signal):
        arrived = model.counter("arrived")
        model.flow(None, model.compartment("ever", 0), signal, count=arrived)
        model.observe("cases", ef.Binomial(arrived, p.noticed))

    def mean(self, p, signal):
        return p.noticed * signal

    def simulate(self, rng, p, signal):
        return {"cases": rng.poisson(self.mean(p, signal))}

    def loglik(self, p, signal, data):
        return laws.poisson(data["cases"], self.mean(p, signal)).sum(-1)


class GammaNoise(Thinned):
    """The same with gamma noise in the rate, which makes the counts negative binomial."""

    name = "gamma_noise"
    lead = ("noise_sd",)

    def draw(self, rng, peak):
        # Noise of many times the counting error would starve a bootstrap filter.
        sd = min(0.4, log_uniform(rng, 1.5, 8) / peak**0.5)
        limits = float(f"{sd / log_uniform(rng, 4, 10):.0e}"), min(1.0, float(f"{sd * 30:.0e}"))
        return super().draw(rng, peak) | {"noise_sd": Quantity(sd, limits=limits)}

    def declare(self, ef, model, p, signal):
        super().declare(ef, model, p, signal * model.noise("weather", p.noise_sd))

    def simulate(self, rng, p, signal):
        return super().simulate(rng, p, signal * rng.gamma(p.noise_sd**-2, p.noise_sd**2, len(signal)))

    def loglik(self, p, signal, data):
        return laws.negative_binomial(data["cases"], self.mean(p, signal), p.noise_sd**-2).sum(-1)


class Depletion(Thinned):
    """A large pool that runs down. What is seen of it is multinomial."""

    name = "depletion"
    scaled = ("level", "background", "pool")

    def draw(self, rng, peak):
        return super().draw(rng, peak) | {"pool": Quantity(rng.uniform(8, 25), "count")}

    def declare(self, ef, model, p, signal):
        well, fell = model.compartment("well", p.pool), model.counter("fell")
        model.flow(well, None, signal / p.pool * well, count=fell)
        model.observe("cases", ef.Binomial(fell, p.noticed))

    def mean(self, p, signal):
        return p.pool * p.noticed * _leaving(signal / p.pool)

    def simulate(self, rng, p, signal):
        return {"cases": rng.multinomial(p.pool, [*self.mean(p, signal) / p.pool, 0])[:-1]}

    def loglik(self, p, signal, data):
        return laws.multinomial(data["cases"], p.pool, self.mean(p, signal) / p.pool)


class Trajectory(Mechanism):
    """No process noise: counts around a solution of the ODEs."""

    stepper = "ode"
    overdispersed = False

    def draw(self, rng, peak):
        size = {"size": Quantity(log_uniform(rng, 10, 300), limits=(0.5, 10_000.0))}
        return self.rates(rng, peak) | (size if self.overdispersed else {})

    def declare(self, ef, model, p, signal):
        mean = self.flows(model, p, signal)
        model.observe("cases", ef.NegativeBinomial(mean, p.size) if self.overdispersed else ef.Poisson(mean))

    def simulate(self, rng, p, signal):
        noise = rng.gamma(p.size, 1 / p.size, len(signal)) if self.overdispersed else 1
        return {"cases": rng.poisson(np.ravel(self.mean(p, signal)) * noise)}

    def loglik(self, p, signal, data):
        y, mean = data["cases"], self.mean(p, signal)
        return (laws.negative_binomial(y, mean, p.size) if self.overdispersed else laws.poisson(y, mean)).sum(-1)


class Ward(Trajectory):
    """Admissions and discharges, seen as a census."""

    name = "ward"

    def rates(self, rng, peak):
        return {"discharge": Quantity(rng.uniform(0.7, 2), limits=(0.02, 10.0))}

    def flows(self, model, p, signal):
        beds = model.compartment("beds", 0)
        model.flow(None, beds, signal)
        model.flow(beds, None, p.discharge * beds)
        return beds

    def mean(self, p, signal):
        census, stay = signal * -np.expm1(-p.discharge) / p.discharge, np.exp(-p.discharge)
        for row in range(1, signal.shape[-1]):
            census[..., row : row + 1] += stay * census[..., row - 1 : row]
        return census


class Logistic(Trajectory):
    """An SI epidemic from a whole number of first cases."""

    name, overdispersed = "logistic", True
    scaled = ("population", "background")
    lead = ("first",)

    def rates(self, rng, peak):
        return {
            "beta": Quantity(np.log(5 * peak) / rng.uniform(6, 9), limits=(0.05, 5.0)),
            "first": Quantity(int(rng.integers(2, 9)), "count", (1, 20)),
            "population": Quantity(10),
        }

    def flows(self, model, p, signal):
        S, I = model.compartments(S=p.population, I=p.first)
        new = model.counter("new")
        model.flow(S, I, p.beta * S * I / (p.population + p.first), count=new)
        return signal * new + p.background

    def mean(self, p, signal):
        odds = p.first / p.population * np.exp(p.beta * np.arange(signal.shape[-1] + 1))
        return signal * -np.diff((p.population + p.first) / (1 + odds)) + p.background


def _solve(slopes, start, rows):
    """A whole batch as one system, so that neighbouring sets share their steps and differ smoothly."""
    start = np.array(np.broadcast_arrays(*start))
    solution = solve_ivp(
        lambda _, state: np.concatenate(slopes(*state.reshape(start.shape))),
        (0, rows),
        start.ravel(),
        method="DOP853",
        t_eval=np.arange(rows + 1),
        rtol=1e-10,
        atol=1e-10,
    )
    return solution.y.reshape(*start.shape, rows + 1)


class Sir(Trajectory):
    """Incidence. The states are solved as logarithms of shares, which keeps small ones accurate."""

    name = "sir"
    scaled = ("population", "background")
    lead = ("gamma",)

    def rates(self, rng, peak):
        gamma = rng.uniform(0.3, 0.7)
        return {
            "beta": Quantity(gamma + rng.uniform(0.6, 1.0), limits=(0.1, 6.0)),
            "gamma": Quantity(gamma, limits=(0.05, 3.0)),
            "seeded": Quantity(log_uniform(rng, 1e-3, 1e-2), "probability", (1e-6, 0.1)),
            "population": Quantity(10),
        }

    def condition(self, p):
        return p.beta > p.gamma

    def flows(self, model, p, signal):
        S, I = model.compartments(S=p.population * (1 - p.seeded), I=p.population * p.seeded)
        new = model.counter("new")
        model.flow(S, I, p.beta * S * I / p.population, count=new)
        model.flow(I, None, p.gamma * I)
        return signal * new + p.background

    def mean(self, p, signal):
        beta, gamma, seeded = map(np.ravel, (p.beta, p.gamma, p.seeded))
        s, _ = _solve(
            lambda s, i: (-beta * np.exp(i), beta * np.exp(s) - gamma),
            (np.log1p(-seeded), np.log(seeded)),
            signal.shape[-1],
        )
        return signal * p.population * np.exp(s[:, :-1]) * np.maximum(-np.expm1(np.diff(s)), 0) + p.background


class OverdispersedSir(Sir):
    name, overdispersed = "sir_overdispersed", True


class Seir(Sir):
    """Prevalence. The three rates trade off along a curved ridge."""

    name = "seir"

    def rates(self, rng, peak):
        faster = {"beta": Quantity(rng.uniform(2, 3), limits=(0.2, 8.0))}
        return super().rates(rng, peak) | faster | {"sigma": Quantity(rng.uniform(0.6, 1.2), limits=(0.1, 4.0))}

    def flows(self, model, p, signal):
        first = p.population * p.seeded
        S, E, I = model.compartments(S=p.population - 2 * first, E=first, I=first)
        model.flow(S, E, p.beta * S * I / p.population)
        model.flow(E, I, p.sigma * E)
        model.flow(I, None, p.gamma * I)
        return signal * I + p.background

    def mean(self, p, signal):
        beta, sigma, gamma, seeded = map(np.ravel, (p.beta, p.sigma, p.gamma, p.seeded))
        *_, i = _solve(
            lambda s, e, i: (-beta * np.exp(i), beta * np.exp(s + i - e) - sigma, sigma * np.exp(e - i) - gamma),
            (np.log1p(-2 * seeded), np.log(seeded), np.log(seeded)),
            signal.shape[-1],
        )
        return signal * p.population * np.exp(i[:, 1:]) + p.background
