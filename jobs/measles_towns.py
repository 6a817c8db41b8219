"""Measles in one town, after He, Ionides and King (2010). Time is in years from a 1 January."""

import epifit as ef

TERMS = ((7, 100), (115, 199), (252, 300), (308, 356))  # days of the year
IN_TERM = 0.7589  # the share of the year, as published
SCHOOL_ENTRY = 251 / 365

town = ef.Model("measles_towns", stepper="euler", dt=1 / 365.25, time_unit="year")
R0, sigma, gamma, mu = town.rates(R0=30, sigma=45, gamma=73, mu=0.02)
alpha, iota, sigmaSE, psi = town.rates(alpha=1, iota=0.3, sigmaSE=0.05, psi=0.2)
amplitude, cohort, rho = town.probabilities(amplitude=0.3, cohort=0.4, rho=0.6)
S_0, E_0, I_0, R_0 = town.probabilities(S_0=0.035, E_0=5e-5, I_0=5e-5, R_0=0.965)
pop = town.covariate("pop", interpolate=True)
recruits = town.covariate("recruits", interpolate=True)  # the births a year, four years before

share = pop / (S_0 + E_0 + I_0 + R_0)
S, E, I = town.compartments(S=round(share * S_0), E=round(share * E_0), I=round(share * I_0))
removed, year, dt = town.counter("removed"), town.time % 1, town.dt

in_term = sum((365.25 * year >= first) & (365.25 * year <= last) for first, last in TERMS)
season = ef.where(in_term, 1 + amplitude * (1 - IN_TERM) / IN_TERM, 1 - amplitude)
beta = R0 * season * (1 - ef.exp(-(gamma + mu) * dt)) / dt
enters_school = abs(year - SCHOOL_ENTRY) < dt / 2

town.flow(None, S, recruits * (1 - cohort + cohort * enters_school / dt))
town.flow(S, E, beta * (I + iota) ** alpha / pop * town.noise("noise", sigmaSE) * S)
town.flow(E, I, sigma * E)
town.flow(I, None, gamma * I, count=removed)
for compartment in (S, E, I):
    town.flow(compartment, None, mu * compartment, name=f"death in {compartment}")

mean = rho * removed
town.observe("cases", ef.RoundedNormal(mean, ef.sqrt(mean * (1 - rho + psi**2 * mean)), floor=1e-18))

town.describe("sigma", "rate of becoming infectious", unit="per year")
town.describe("gamma", "rate of recovery", unit="per year")
town.describe("mu", "rate of death", unit="per year")
town.describe("iota", "mean number of infectious visitors", unit="people")
town.describe("amplitude", "fall in transmission in school holidays", role="share")
town.describe("cohort", "share of children who arrive at the start of the school year", role="share")
town.describe("rho", "share of cases that are reported", role="detection")
town.describe("alpha", "mixing exponent", role="technical")
town.describe("sigmaSE", "noise in transmission", role="technical")
town.describe("psi", "overdispersion of the reports", role="technical")
for stage, words in {"S": "susceptible", "E": "latent", "I": "infectious", "R": "immune"}.items():
    town.describe(f"{stage}_0", f"weight of the {words} at the start", role="technical")
town.describe("removed", "recoveries")
town.describe("cases", "reported cases")
