"""Mean curves, which give a likelihood its shape. A mechanism adds the process and the observations.

`curve` takes the module that supplies `exp` and `cos`: numpy for the exact likelihood, epifit for the model.
Time enters as a covariate that is constant over a row, so that one Euler step a row is exact.
"""

import numpy as np
from quantities import Quantity, log_uniform


def _slope(rng):
    reach = float(rng.choice([2, 3, 5]))
    return Quantity(rng.choice([-1, 1]) * rng.uniform(0.2, 0.6), "real", (-reach, reach))


class Signal:
    covariates = ("u", "v")
    lead = ("level",)
    """What a plain problem estimates first."""
    spared = ()
    """Estimated only where a ridge or a second mode is wanted."""

    def draw(self, rng, rows):
        """The quantities and the covariates."""
        quantities = {
            "level": Quantity(1, limits="wide"),
            "background": Quantity(rng.uniform(0.05, 0.3), limits="wide"),
        }
        quantities |= {"b1": _slope(rng), "b2": _slope(rng)}
        return quantities, {name: rng.permutation(np.linspace(-1, 1, rows)) for name in self.covariates}

    def curve(self, m, p):
        return p.level * self.shape(m, p) + p.background


class Regression(Signal):
    name = "regression"
    covariates = ("u", "v", "w", "x")

    def draw(self, rng, rows):
        quantities, columns = super().draw(rng, rows)
        return quantities | {"b3": _slope(rng), "b4": _slope(rng), "most": Quantity(100, "real")}, columns

    def shape(self, m, p):
        return m.exp(p.b1 * p.u + p.b2 * p.v + p.b3 * p.w + p.b4 * p.x)

    def condition(self, p):
        return p.b1 + p.b2 < p.most


class Saturating(Signal):
    """`level` and `share` enter only as a product. At low doses, `level` and `half` nearly enter only as a ratio."""

    name = "saturating"
    covariates = ("u", "v", "dose")
    lead = ("half",)
    spared = ("share",)

    def draw(self, rng, rows):
        quantities, columns = super().draw(rng, rows)
        quantities["half"] = Quantity(log_uniform(rng, 0.1, 0.5), limits="wide")
        quantities["share"] = Quantity(rng.uniform(0.2, 0.7), "probability", (0.05, 0.95))
        return quantities, columns | {"dose": np.geomspace(0.03, 1, rows)}

    def shape(self, m, p):
        return p.share * p.dose / (p.half + p.dose) * m.exp(p.b1 * p.u + p.b2 * p.v)


class Wave(Signal):
    """Sampled at nearly whole times, a frequency has an alias. `skew` takes the times off the whole ones."""

    name = "wave"
    covariates = ("u", "v", "age", "jitter")
    twins = ("frequency",)

    def draw(self, rng, rows):
        quantities, columns = super().draw(rng, rows)
        quantities["frequency"] = Quantity(rng.uniform(1.9, 2.6), limits=(1.0, 5.5))
        quantities["swing"] = Quantity(rng.uniform(0.4, 0.8), "probability", (0.0, 1.0))
        quantities["skew"] = Quantity(0, "real")
        return quantities, columns | {"age": np.arange(rows) - rows // 2.0}

    def shape(self, m, p):
        return (1 + p.swing * m.cos(p.frequency * (p.age + p.skew * p.jitter))) * m.exp(p.b1 * p.u + p.b2 * p.v)

    def mirror(self, values):
        return values | {"frequency": 2 * np.pi - values["frequency"]}


class TwoRates(Signal):
    """Two decays that could swap their rates, but for `skew` in their weights."""

    name = "two_rates"
    covariates = ("u", "v", "age", "jitter")
    twins = ("decay1", "decay2")

    def draw(self, rng, rows):
        quantities, columns = super().draw(rng, rows)
        quantities["decay1"] = Quantity(rng.uniform(0.03, 0.1), limits=(0.005, 5.0))
        quantities["decay2"] = Quantity(rng.uniform(0.5, 1.0), limits=(0.005, 5.0))
        quantities["skew"] = Quantity(0, "real")
        return quantities, columns | {"age": np.arange(rows, dtype=float)}

    def shape(self, m, p):
        weight, effects = p.skew * p.jitter, p.b1 * p.u + p.b2 * p.v
        return (1 + weight) * m.exp(effects - p.decay1 * p.age) + (1 - weight) * m.exp(effects - p.decay2 * p.age)

    def mirror(self, values):
        return values | {"decay1": values["decay2"], "decay2": values["decay1"]}


class Reporting(Signal):
    """The share of an epidemic's cases that is seen."""

    name = "reporting"
    covariates = ("u",)
    lead = ("beta",)

    def draw(self, rng, rows):
        quantities, columns = super().draw(rng, rows)
        limits = [(0.0, 1.0), (0.01, 0.99)][rng.integers(2)]
        report = Quantity(rng.uniform(0.1, 0.6), "probability", limits)
        return {"report": report, "b1": quantities["b1"], "background": Quantity(0.01, limits="wide")}, columns

    def curve(self, m, p):
        return p.report * m.exp(p.b1 * p.u)
