"""Weekly influenza admissions, whose growth follows the winter and is slowed by the immunity of recent illness.

The model follows the logarithm of admissions per 100,000 people. Time 0 must be a 1 January, of any year.
"""

import math

import epifit as ef

YEAR = 365.25 / 7

model = ef.Model("influenza", stepper="discrete", dt=1, time_unit="week")
population = model.covariate("population")
growth = model.parameter("growth", 0.14, "real", label="growth without season or immunity", unit="per week")
winter = model.parameter("winter", 0.22, label="extra growth at midwinter", unit="per week")
holidays = model.parameter("holidays", 0.3, label="fall in growth after the year's end", unit="per week")
depletion = model.parameter("depletion", 0.25, label="slowing of growth by recent illness")
waning = model.parameter("waning", 0.07, "probability", label="share of that slowing lost in a week")
damping = model.parameter("damping", 0.07, label="pull towards the usual level", unit="per week")
memory = model.parameter("memory", 0.6, "probability", label="share of unexplained growth that lasts a week")
shocks = model.parameter("shocks", 0.17, label="weekly change in unexplained growth")
drift = model.parameter("drift", 0.017, label="weekly change in how well the strains spread")
jumps = model.parameter("jumps", 0.07, label="weekly change in level")
dispersion = model.parameter("dispersion", 0.05, label="noise in reporting, as a share of the count")
background = model.parameter("background", 0.02, label="admissions out of season", unit="per 100,000 a week")

level, recent = model.real("level"), model.real("recent", 10)
strains, surprise = model.real("strains"), model.real("surprise")  # slow and fast departures of growth from its rule
is_first, is_faulty = model.real("is_first", 1), model.real("is_faulty")

# Winter favours influenza. Schools close around New Year, and admissions follow a week later.
since_new_year = (model.time + YEAR / 2) % YEAR - YEAR / 2
season = winter * ef.cos(2 * math.pi * since_new_year / YEAR)
season -= holidays * ef.exp(-((since_new_year - 0.5) ** 2) / 2)
slowing = depletion * ef.log(1 + recent / 10) + damping * level

# Some weeks are far rougher than others. The first step spreads the states over all that they could be.
roughness = ef.exp(0.35 * model.brownian("rough"))
model.assign(surprise, memory * surprise + shocks * roughness * model.brownian("shock"))
model.assign(strains, 0.98 * strains + drift * (1 + 3 * is_first) * model.brownian("strain"))
jump = (jumps * roughness + 2 * is_first) * model.brownian("jump")
model.assign(level, ef.minimum(level + growth + season - slowing + strains + surprise + jump, 6))
model.assign(recent, (1 - waning) * recent + ef.exp(level))
model.assign(is_first, 0)

# About one report in fifty is far out, as when some hospitals fail to send theirs, and a few are a false 0.
model.assign(is_faulty, model.brownian("fault") > 2.05)
expected = (ef.exp(level) + background) * population / 100_000
reported = ef.NegativeBinomial(expected, ef.where(is_faulty > 0, 2, dispersion**-2))
model.observe("admissions", ef.ZeroInflated(reported, 0.002))

model.describe("admissions", "influenza admissions")
model.describe("population", "population")
