"""SIR and SEIR in a closed population."""

from typing import Literal

from epifit.descriptions import Words
from epifit.language.builder import Model
from epifit.language.expression import Expression, maximum
from epifit.language.observations import NegativeBinomial, Poisson

Observed = Literal["prevalence", "incidence"]
Noise = Literal["negative_binomial", "poisson"]

_WORDS: Words = {
    "beta": ("transmission rate", "per day"),
    "sigma": ("rate of becoming infectious", "per day"),
    "gamma": ("rate of recovery", "per day"),
    "N": ("size of the population", "people"),
    "E0": "number of people infected but not yet infectious at the start",
    "I0": "number of people infectious at the start",
    "rho": ("share of cases that are counted", None, "detection"),
    "size": ("dispersion of the counts", None, "technical"),
    "R0": "basic reproduction number",
    "S": "susceptible people",
    "E": "people infected but not yet infectious",
    "I": "infectious people",
    "R": "recovered people",
    "onsets": "new cases",
    "cases": "counted cases",
}


def sir(observe: Observed = "prevalence", noise: Noise = "negative_binomial") -> Model:
    """The column `cases` counts a share `rho` of those infectious, or of those who became so since the last row."""
    model = Model("sir", time_unit="day")
    beta, gamma = model.rates(beta=1.9, gamma=0.48)
    N, I0 = model.parameter("N", 763, "count"), model.parameter("I0", 1, "count")
    S, I, R = model.compartments(S=N - I0, I=I0, R=0)
    onsets = model.counter("onsets") if observe == "incidence" else None
    model.flow(S, I, beta * S * I / maximum(S + I + R, 1), count=() if onsets is None else onsets)
    model.flow(I, R, gamma * I)
    _observe(model, I if onsets is None else onsets, noise)
    model.derive("R0", beta / gamma)
    return model


def seir(observe: Observed = "incidence", noise: Noise = "negative_binomial") -> Model:
    """As `sir`, with a latent stage that is left at the rate `sigma`."""
    model = Model("seir", time_unit="day")
    beta, sigma, gamma = model.rates(beta=0.6, sigma=0.33, gamma=0.25)
    N, E0 = model.parameter("N", 2000, "count"), model.parameter("E0", 0, "count")
    I0 = model.parameter("I0", 5, "count")
    S, E, I, R = model.compartments(S=N - E0 - I0, E=E0, I=I0, R=0)
    onsets = model.counter("onsets")
    model.flow(S, E, beta * S * I / maximum(S + E + I + R, 1))
    model.flow(E, I, sigma * E, count=onsets)
    model.flow(I, R, gamma * I)
    _observe(model, onsets if observe == "incidence" else I, noise)
    model.derive("R0", beta / gamma)
    return model


def _observe(model: Model, cases: Expression, noise: Noise) -> None:
    model.descriptions.add_all(_WORDS)
    mean = model.parameter("rho", 0.95, "probability") * cases
    model.observe("cases", Poisson(mean) if noise == "poisson" else NegativeBinomial(mean, model.parameter("size", 20)))
