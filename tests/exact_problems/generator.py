"""`problem(seed, number)`: a model, data simulated without epifit, ranges, and the exact log-likelihood."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
from mechanisms import (
    Cohort,
    Depletion,
    GammaNoise,
    HiddenSis,
    Imports,
    Logistic,
    OverdispersedSir,
    Seir,
    Sir,
    Thinned,
    Ward,
)
from quantities import log_uniform, stranger_range
from signals import Regression, Reporting, Saturating, TwoRates, Wave

PROBLEMS = 100
STEPPERS = ("exact", "euler", "ode")
SHAPES = (
    ("plain",),
    ("ridge_straight", "ridge_curved", "ridge_flat", "ridge_curved", "ridge_straight"),
    ("bound_user", "bound_zero"),
    ("modes_near", "modes_unlike"),
)
_GENERAL = {
    "exact": [(HiddenSis, Regression), (Imports, Regression), (Cohort, Regression), (HiddenSis, Saturating)],
    "euler": [(Thinned, Regression), (GammaNoise, Regression), (Depletion, Regression), (GammaNoise, Saturating)],
    "ode": [(Sir, Reporting), (Logistic, Reporting), (Seir, Reporting), (OverdispersedSir, Reporting)],
}
_STRAIGHT = {
    "exact": _GENERAL["exact"][:2],
    "euler": _GENERAL["euler"][:3],
    "ode": [(Ward, Regression), (Sir, Reporting)],
}
_FLAT = {
    "exact": [(HiddenSis, Saturating), (Imports, Saturating)],
    "euler": [(Thinned, Saturating), (GammaNoise, Saturating)],
    "ode": [(Ward, Saturating)],
}
_MODES = {
    "exact": [(HiddenSis, Wave), (Imports, TwoRates)],
    "euler": [(GammaNoise, Wave), (Thinned, TwoRates)],
    "ode": [(Ward, Wave), (Ward, TwoRates)],
}
_STRUCTURES = {
    "ridge_straight": _STRAIGHT,
    "ridge_curved": _FLAT | {"ode": [(Seir, Reporting), (Ward, Saturating)]},
    "ridge_flat": _FLAT,
    "modes_near": _MODES,
    "modes_unlike": _MODES,
}


@dataclass
class Problem:
    seed: int
    number: int
    shape: str
    mechanism: object
    signal: object
    domains: dict
    truth: dict
    covariates: dict
    estimate: dict = None
    defaults: dict = None
    """The model's own values. Those of estimated parameters say nothing of the truth."""
    observed: dict = None

    @property
    def structure(self):
        return f"{self.mechanism.name}_{self.signal.name}"

    @property
    def data(self):
        days = np.arange(1, len(self.covariates["u"]) + 1)
        return pd.DataFrame({"day": days, **self.observed, **self.covariates})

    @property
    def model(self):
        import epifit as ef  # here, so that nothing exact can lean on it

        stepper = self.mechanism.stepper
        model = ef.Model(self.structure, stepper=stepper, **({"dt": 1} if stepper == "euler" else {}))
        symbols = {name: model.parameter(name, value, self.domains[name]) for name, value in self.defaults.items()}
        p = SimpleNamespace(**symbols, **{name: model.covariate(name) for name in self.covariates})
        for condition in self._conditions(p):
            model.require(condition, "These values are ruled out.")
        self.mechanism.declare(ef, model, p, self.signal.curve(ef, p))
        return model

    def _conditions(self, p):
        return [part.condition(p) for part in (self.mechanism, self.signal) if hasattr(part, "condition")]

    def allows(self, point):
        return all(self._conditions(SimpleNamespace(**self.truth | point)))

    def logliks(self, points):
        """Of a batch, with a column for each estimated parameter. `require` is left to the caller."""
        values = {name: np.full((len(points), 1), float(value)) for name, value in self.truth.items()}
        values |= {name: points[:, [column]] for column, name in enumerate(self.estimate)}
        p = SimpleNamespace(**values, **self.covariates)
        with np.errstate(all="ignore"):
            found = self.mechanism.loglik(p, self.signal.curve(np, p), self.observed)
        return np.where(np.isnan(found), -np.inf, found)

    def loglik(self, point):
        if not self.allows(point):
            return -np.inf
        return float(self.logliks(np.array([[point[name] for name in self.estimate]], float))[0])

    def mean(self, values):
        p = SimpleNamespace(**values, **self.covariates)
        return np.ravel(self.mechanism.mean(p, self.signal.curve(np, p)))

    def simulate(self, rng):
        p = SimpleNamespace(**self.truth, **self.covariates)
        return self.mechanism.simulate(rng, p, self.signal.curve(np, p))


def _cell(number):
    """The stepper, the number of parameters and the family of shapes, crossed evenly. A ridge needs two parameters."""
    stepper, size = number % 3, 1 + number // 3 % 6
    family = (number // 18 + size + stepper) % 4
    if (size, family) == (1, 1):
        family = 2 * (number % 2)
    return STEPPERS[stepper], size, family


def _plan(seed, number):
    stepper, size, family = _cell(number)
    earlier = [_cell(other) for other in range(number)]
    turn = seed + STEPPERS.index(stepper) + sum((cell[0], cell[2]) == (stepper, family) for cell in earlier)
    shape = SHAPES[family][turn % len(SHAPES[family])]
    structures = _STRUCTURES.get(shape, _GENERAL)[stepper]
    # Shapes that alternate must not do so in step with the structures.
    mechanism, signal = structures[(turn + turn // 4 * (family > 1) + turn // 2 * (family == 3)) % len(structures)]
    if size < len(getattr(signal, "twins", ())):
        mechanism, signal = structures[0]
    rank = np.random.default_rng(seed).permutation(PROBLEMS)[number % PROBLEMS]
    return shape, size, mechanism(), signal(), 10 ** (1 + 5 * rank / (PROBLEMS - 1))


def _core(rng, shape, signal, quantities, covariates, peak):
    """Sets up the shape, and returns the parameters that must be estimated for it to show."""
    if shape.startswith("modes"):
        return signal.twins
    if shape == "bound_zero":
        quantities["background"].value = 0
        return ("background",)
    if shape == "ridge_flat":
        return "level", "share"
    if shape.startswith("ridge") and signal.name == "reporting":
        return ("beta", "sigma", "gamma") if "sigma" in quantities else ("beta", "seeded", "gamma")
    if shape == "ridge_curved":
        quantities["half"].value = log_uniform(rng, 1, 2 + peak**0.25)
        quantities["level"].value *= 1 + quantities["half"].value
        return "level", "half"
    if shape == "ridge_straight":
        covariates["v"] = covariates["u"] + log_uniform(rng, 0.02, 0.25) * covariates["v"]
        return "b1", "b2"
    return signal.lead


def _scale_to(made, rng, peak):
    """Makes the largest count about `peak`."""
    for name in made.mechanism.scaled:
        made.truth[name] *= 10 * peak
    for _ in range(3):
        for name, value in made.truth.items():
            made.truth[name] = round(value) if made.domains[name] == "count" else value
        factor = peak / np.mean([made.simulate(rng)["cases"].max() for _ in range(4)])
        for name in made.mechanism.scaled:
            value = made.truth[name] * factor
            made.truth[name] = round(value) if made.domains[name] == "count" else value


def _linearised(made, rng, names, values):
    """The counts' averages and SDs, and the slopes of their means in SDs: enough to place a bound or a second mode."""
    runs = np.array([made.simulate(rng)["cases"] for _ in range(60)])
    sd, slopes = np.maximum(runs.std(0), 0.3), []
    for name in names:
        step = 1e-5 * (abs(values[name]) or 1)
        slopes.append((made.mean(values | {name: values[name] + step}) - made.mean(values)) / step / sd)
    return runs.mean(0), sd, np.transpose(slopes)


def _part_modes(made, rng):
    """Sets `skew` so that the modes are expected to differ by about 1, or by 4 to 30."""
    gap = rng.uniform(0.3, 1.5) if made.shape == "modes_near" else log_uniform(rng, 4, 30)
    _, sd, slopes = _linearised(made, rng, made.estimate, made.signal.mirror(made.truth))
    tilted = made.truth | {"skew": 1e-4}
    apart = (made.mean(tilted) - made.mean(made.signal.mirror(tilted))) / sd / 1e-4
    left = apart - slopes @ np.linalg.lstsq(slopes, apart)[0]
    made.truth["skew"] = min(0.4, float(np.sqrt(2 * gap) / np.linalg.norm(left)))


def _cut_range(made, rng):
    """Ends the first parameter's range a few standard errors short of the truth."""
    name = next(iter(made.estimate))
    *_, slopes = _linearised(made, rng, made.estimate, made.truth)
    value, (low, high) = made.truth[name], made.estimate[name]
    shift = min(rng.uniform(2, 4) * np.linalg.norm(np.linalg.pinv(slopes)[0]), 0.4 * value)
    made.estimate[name] = (
        (low, float(f"{value - shift:.5g}")) if rng.random() < 0.5 else (float(f"{value + shift:.5g}"), high)
    )


def _data_below_zero(made, rng):
    """Half of all data sets from a true 0 have their maximum there. This picks one that should."""
    average, sd, slopes = _linearised(made, rng, made.estimate, made.truth)
    for _ in range(50):
        observed = made.simulate(rng)
        if np.linalg.pinv(slopes)[0] @ ((observed["cases"] - average) / sd) < 0:
            break
    return observed


def _defaults(made, rng):
    while True:
        point = {name: low + rng.uniform(0.05, 0.95) * (high - low) for name, (low, high) in made.estimate.items()}
        point = {name: round(value) if made.domains[name] == "count" else value for name, value in point.items()}
        if made.allows(point):
            return {name: float(value) for name, value in (made.truth | point).items()}


def problem(seed, number):
    shape, size, mechanism, signal, peak = _plan(seed, number)
    rng = np.random.default_rng([seed, number])
    rows = int(rng.integers(12, 17) if mechanism.stepper == "ode" else rng.integers(8, 11) + size // 3)
    quantities, covariates = signal.draw(rng, rows)
    quantities |= mechanism.draw(rng, peak)
    covariates |= {name: rng.permutation(np.linspace(-1, 1, rows)) for name in mechanism.covariates}
    core = _core(rng, shape, signal, quantities, covariates, peak)
    others = [name for name, each in quantities.items() if each.limits and name not in signal.spared]
    names = list(dict.fromkeys([*core, *mechanism.lead, *map(str, rng.permutation(others)), *signal.spared]))[:size]

    domains = {name: each.domain for name, each in quantities.items()}
    truth = {name: each.value for name, each in quantities.items()}
    made = Problem(seed, number, shape, mechanism, signal, domains, truth, covariates)
    _scale_to(made, rng, peak)
    for name in names:
        quantities[name].value = truth[name]
    made.estimate = {
        name: stranger_range(rng, quantities[name])
        if truth[name]
        else (0.0, float(f"{peak * log_uniform(rng, 0.1, 3):.0e}"))
        for name in names
    }
    if "most" in truth and {"b1", "b2"} & set(names) and rng.random() < 0.4:
        truth["most"] = truth["b1"] + truth["b2"] + 1 + 20 / peak**0.5
    if shape.startswith("modes"):
        _part_modes(made, rng)
    if shape == "bound_user":
        _cut_range(made, rng)
    made.observed = _data_below_zero(made, rng) if shape == "bound_zero" else made.simulate(rng)
    made.defaults = _defaults(made, rng)
    return made
