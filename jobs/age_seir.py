"""An SEIR model by age, with a contact matrix. Time is in weeks."""

import re

import epifit as ef


def age_seir(sizes: ef.Table, contacts: ef.Table) -> ef.Model:
    """`q` turns contacts into a weekly rate of infection, and those under 20 have `child` times that rate."""
    N, matrix = ef.read_strata(sizes), ef.read_matrix(contacts)
    model = ef.Model("age_seir", stepper="euler", dt=1 / 7, time_unit="week")
    q, child, sigma, gamma, k = model.rates(q=0.12, child=0.35, sigma=7 / 11.4, gamma=1, k=10)
    rho = model.parameter("rho", 0.6, "probability")
    S, E, I = model.compartments(S=N - 4, E=ef.by_stratum(N, 2), I=ef.by_stratum(N, 2))
    onsets = model.counter("onsets", strata=N)

    susceptibility = N.map(lambda ages, _: child if int(re.findall(r"\d+", ages)[0]) < 20 else 1)
    model.flow(S, E, q * susceptibility * S * (I / N).mixed(matrix))
    model.flow(E, I, sigma * E, count=onsets)
    model.flow(I, None, gamma * I)
    model.observe("cases", ef.NegativeBinomial(rho * onsets + 0.1, k))
    model.derive("R0", model.reproduction_number([E, I]))

    model.describe("q", "transmission for each contact", unit="per week")
    model.describe("child", "susceptibility under 20 relative to adults", role="ratio")
    model.describe("sigma", "rate of becoming infectious", unit="per week")
    model.describe("gamma", "rate of recovery", unit="per week")
    model.describe("k", "dispersion of the counts", role="technical")
    model.describe("rho", "share of cases that are reported", role="detection")
    model.describe("onsets", "new cases")
    model.describe("cases", "reported cases")
    return model
