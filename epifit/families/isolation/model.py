"""The ward isolation model of Domenech de Cellès et al. (2013), Table S1. Default values are illustrative."""

from typing import Literal

from epifit.families.isolation.words import WORDS
from epifit.language.builder import Model
from epifit.language.expression import maximum
from epifit.language.observations import NegativeBinomial, Poisson


def ward_isolation(noise: Literal["negative_binomial", "poisson"] = "poisson", isolation: bool = True) -> Model:
    """A full ward of susceptibles, imported (C1) and acquired (C2) carriers, and isolated patients.

    Without `isolation`, a detected acquisition is counted and stays on the ward among C1.
    """
    model = Model("ward_isolation", time_unit="day")
    model.descriptions.add_all(WORDS)
    beta0, beta1 = model.rates(beta0=0.009, beta1=0.006)
    mu_S, mu_C, delta2 = model.rates(mu_S=1 / 8, mu_C=1 / 14, delta2=1 / 4)
    sigma = model.parameter("sigma", 0.1, "probability")
    beds, carriers = model.parameter("N", 16, "count"), model.parameter("C0", 2, "count")
    if isolation:
        beta2, mu_I, delta1 = model.rates(beta2=0.001, mu_I=1 / 14, delta1=1 / 3)
        epsilon = model.parameter("epsilon", 0, "probability")
        rooms, isolated = model.parameter("N_I", 4, "count"), model.parameter("I0", 0, "count")
        model.require(isolated <= rooms, "more patients are isolated at the start than there are isolation beds")
        model.require(rooms <= beds, "more patients can be isolated than the ward has beds")
    model.require(carriers + (isolated if isolation else 0) <= beds, "the ward starts with more carriers than beds")

    S, C1, C2 = model.compartments(S=beds - carriers - (isolated if isolation else 0), C1=carriers, C2=0)
    detected = model.counter("detected")
    forces = {"background": beta0, "carriers": beta1 * (C1 + C2)}
    model.flow(C1, S, mu_C * (1 - sigma) * C1)
    model.flow(C2, S, mu_C * (1 - sigma) * C2)
    if isolation:
        I = model.compartment("I", isolated)
        free = rooms > I
        forces["isolated"] = beta2 * I
        model.flow(S, C1, mu_S * sigma * (1 - epsilon) * S)
        model.flow(S, I, mu_S * sigma * epsilon * S * free)
        model.flow(C1, I, (delta1 + mu_C * sigma * epsilon) * C1 * free)
        model.flow(C2, C1, mu_C * sigma * (1 - epsilon) * C2 * free)
        model.flow(C2, I, delta2 * C2 * free, count=detected, name="detection")
        model.flow(C2, I, mu_C * sigma * epsilon * C2 * free)
        model.flow(I, S, mu_I * (1 - sigma) * I)
        model.flow(I, C1, mu_I * sigma * (1 - epsilon) * I)
    else:
        model.flow(S, C1, mu_S * sigma * S)
        model.flow(C2, C1, mu_C * sigma * C2)
        model.flow(C2, C1, delta2 * C2, count=detected, name="detection")

    acquired = {source: model.counter(f"from_{source}", cumulative=True) for source in forces}
    for source, force in forces.items():
        model.flow(S, C2, force * S, count=acquired[source], name=f"acquisition from {source}")
    everything = model.derive("total_acquisitions", sum(acquired.values()))
    for source, count in acquired.items():
        model.derive(f"share_{source}", count / maximum(everything, 1))
    model.derive("carriers_on_ward", beds - S)
    law = Poisson(detected) if noise == "poisson" else NegativeBinomial(detected, model.parameter("size", 10))
    model.observe("acquisitions", law)
    return model
