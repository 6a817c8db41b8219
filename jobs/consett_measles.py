"""Measles in a town of 38,000, as in King and Ionides' course on simulation-based inference. Time is in weeks."""

import epifit as ef


def measles(latent: bool = False) -> ef.Model:
    """An SIR model, or with `latent` an SEIR. A share `eta` is susceptible, and a share `rho` of cases is reported."""
    model = ef.Model("consett_measles", stepper="euler", dt=1 / 7, time_unit="week")
    beta, gamma, k, N = model.rates(beta=15, gamma=2, k=10, N=38_000)
    rho, eta = model.probabilities(rho=0.3, eta=0.16)
    S, I, R = model.compartments(S=round(eta * N), I=1, R=round((1 - eta) * N))
    removed = model.counter("removed")

    infected = model.compartment("E", 0) if latent else I
    model.flow(S, infected, beta * S * I / N)
    if latent:
        sigma = model.parameter("sigma", 0.8, label="rate of becoming infectious", unit="per week")
        model.flow(infected, I, sigma * infected)
    model.flow(I, R, gamma * I, count=removed)
    model.observe("cases", ef.NegativeBinomial(rho * removed, k))
    model.derive("R0", beta / gamma)
    model.derive("R_start", eta * beta / gamma, label="reproduction number at the start", role="reproduction")

    model.describe("beta", "transmission rate", unit="per week")
    model.describe("gamma", "rate of recovery", unit="per week")
    model.describe("k", "dispersion of the counts", role="technical")
    model.describe("N", "size of the town", unit="people")
    model.describe("rho", "share of cases that are reported", role="detection")
    model.describe("eta", "share susceptible at the start", role="share")
    model.describe("removed", "recoveries")
    model.describe("cases", "reported cases")
    return model
