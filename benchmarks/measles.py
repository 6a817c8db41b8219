"""The London measles model of He et al. (2010), in epifit's language. Time is in years."""

import pandas as pd

import epifit as ef

DT = 1 / 365.25
TERMS = ((7, 100), (115, 199), (252, 300), (308, 356))


def measles_model(values):
    model = ef.Model("measles", stepper="euler", dt=DT)
    p = {name: model.parameter(name, value) for name, value in values.items()}
    pop, births = model.covariate("pop", interpolate=True), model.covariate("birthrate", interpolate=True)
    whole = p["S_0"] + p["E_0"] + p["I_0"] + p["R_0"]
    S, E, I = (model.compartment(name, pop * p[f"{name}_0"] / whole) for name in "SEI")
    removed, year = model.counter("removed"), model.time % 1

    in_term = sum((year * 365.25 >= first) & (year * 365.25 <= last) for first, last in TERMS)
    season = ef.where(in_term, 1 + p["amplitude"] * 0.2411 / 0.7589, 1 - p["amplitude"])
    beta = p["R0"] * season * (1 - ef.exp(-(p["gamma"] + p["mu"]) * DT)) / DT
    school_entry = abs(year - 251 / 365) < DT / 2
    model.flow(None, S, births * (1 - p["cohort"] + school_entry * p["cohort"] / DT))
    model.flow(S, E, beta * (I + p["iota"]) ** p["alpha"] / pop * model.noise("noise", p["sigmaSE"]) * S)
    model.flow(E, I, p["sigma"] * E)
    model.flow(I, None, p["gamma"] * I, count=removed)
    for compartment in (S, E, I):
        model.flow(compartment, None, p["mu"] * compartment, name=f"death in {compartment}")
    mean = p["rho"] * removed
    model.observe("cases", ef.RoundedNormal(mean, ef.sqrt(mean * (1 - p["rho"] + p["psi"] ** 2 * mean)), floor=1e-18))
    return model


def measles_job(inputs, estimated=()):
    values = inputs["values"]
    return {
        "model": {"declared": measles_model(values)},
        "data": {"frame": pd.DataFrame(inputs["table"])},
        "estimate": {name: [values[name] / 10, values[name] * 10] for name in estimated},
    }
