"""The hospital testing model of Shirreff et al. (2022): eight stages, each untested or tested."""

import dataclasses
import datetime
from typing import Literal

import numpy as np

from epifit.cautions import Caution
from epifit.errors import InputError
from epifit.families.hospital.detection import with_detection
from epifit.families.hospital.words import WORDS
from epifit.language.builder import Choice, Model
from epifit.language.expression import Expression, maximum, minimum, where
from epifit.language.observations import Screening
from epifit.language.outbreak import Outbreak
from epifit.language.series import Series

STAGES = ("S", "E", "Es", "Ea", "Is", "Ia", "Rp", "R")

Census = Literal["flows", "follow"]


def two_phase(census: Census = "flows") -> Model:
    """Transmission changes from `beta1` to `beta2` at `t_inflect`."""
    model = Model("hospital_two_phase", step=1, time_unit="day")
    t_inflect = model.parameter("t_inflect", 12, "time", initial=True)
    beta1 = model.parameter("beta1", 1.28, until=t_inflect)
    beta2 = model.parameter("beta2", 0.19, since=t_inflect)
    t_init = model.parameter("t_init", -4, "day", initial=True)
    infectious_days = _declare(model, where(model.time < t_inflect, beta1, beta2), t_init, census)

    before = model.derive("R0_before", beta1 * infectious_days)
    after = model.derive("R0_after", beta2 * infectious_days)
    weighted = before * maximum(t_inflect - t_init, 0) + after * (model.final_time - maximum(t_inflect, t_init))
    model.derive("R0_combined", weighted / (model.final_time - minimum(t_inflect, t_init)))
    model.derive("efficacy", 1 - model.derive("risk_ratio", beta2 / beta1))
    return model


def one_phase(census: Census = "flows") -> Model:
    """One transmission rate, `beta`."""
    model = Model("hospital_one_phase", step=1, time_unit="day")
    beta = model.parameter("beta", 0.4)
    t_init = model.parameter("t_init", -21, "day", initial=True)
    model.derive("R0", beta * _declare(model, beta, t_init, census))
    return model


def _declare(model: Model, beta: Expression, t_init: Expression, census: Census) -> Expression:
    """Declares what the two models share, and returns R0 for a `beta` of 1."""
    model.descriptions.add_all(WORDS)
    model.times_from = Outbreak("the hospital of Shirreff et al. (2022)", datetime.date(2020, 3, 11))
    model.in_detail = with_detection
    E_init = model.parameter("E_init", 1, "count", initial=True)
    alpha, gamma, delta, omega = model.rates(alpha=1 / 3.4, gamma=1 / 2.3, delta=1 / 7, omega=1 / 25)
    epsilon, kappa1, kappa2, kappa3, mu, phi = model.rates(epsilon=0.63, kappa1=0.35, kappa2=1, kappa3=1, mu=1, phi=0.6)
    psi, v = model.probabilities(psi=0.7, v=0.99)
    Ze, Zes, Zea, Zis, Zia, Zrp = model.probabilities(Ze=0.1, Zes=0.7, Zea=0.7, Zis=0.8, Zia=0.8, Zrp=0.3)
    positive = dict(zip(STAGES, (1 - v, Ze, Zes, Zea, Zis, Zia, Zrp, 1 - v), strict=True))
    neg, pos, patients, adm, dd = (
        model.covariate(name, counts=True) for name in ("neg", "pos", "Patients", "adm", "dd")
    )

    untested = {stage: model.compartment(stage, patients if stage == "S" else 0) for stage in STAGES}
    tested = {stage: model.compartment(f"{stage}T") for stage in STAGES}
    infections, expected_positives = model.counter("infections"), model.counter("expected_positives")
    both = {stage: untested[stage] + tested[stage] for stage in STAGES}

    swab = {stage: {expected_positives: positive[stage]} for stage in STAGES}
    first_tests = [Choice(untested[s], tested[s], priority=int(s == "Is"), count=swab[s]) for s in STAGES]
    retests = [Choice(tested[s], tested[s], weight=phi, count=swab[s]) for s in STAGES]
    model.draw("tests", pos + neg, first_tests + retests)
    groups = untested, tested
    model.draw("discharges", dd, [Choice(group[s], weight=mu if s == "Is" else 1) for group in groups for s in STAGES])
    seeds = [Choice(group["S"], group["E"], count={infections: 1}) for group in groups]
    model.draw("introductions", E_init, seeds, at=t_init, if_empty="skip")
    model.arrive("admissions", adm, untested["S"])

    infectious = both["Is"] + epsilon * both["Es"] + kappa1 * (both["Ia"] + epsilon * both["Ea"])
    force = beta * infectious / maximum(sum(both.values()), 1)
    for group in groups:
        S, E, Es, Ea, Is, Ia, Rp, R = group.values()
        model.flow(S, E, force * S, count=infections)
        model.flow(E, Es, psi * alpha * E)
        model.flow(E, Ea, (1 - psi) * alpha * E)
        model.flow(Es, untested["Is"], gamma * Es)  # new symptoms call for a new test
        model.flow(Ea, Ia, kappa2 * gamma * Ea)
        model.flow(Is, Rp, delta * Is)
        model.flow(Ia, Rp, kappa3 * delta * Ia)
        model.flow(Rp, R, omega * Rp)
    model.observe("pos", Screening(pos + neg, expected_positives / (pos + neg), negatives="neg"))

    for label, stages in (("symptomatic", ("Es", "Is")), ("asymptomatic", ("Ea", "Ia"))):
        model.derive(f"detected_{label}", sum(tested[s] * positive[s] for s in stages))
        model.derive(f"undetected_{label}", sum(untested[s] + tested[s] * (1 - positive[s]) for s in stages))
    model.check_data(lambda series: reconcile_census(series, census))
    symptomatic, asymptomatic = epsilon / gamma + 1 / delta, epsilon / (kappa2 * gamma) + 1 / (kappa3 * delta)
    return psi * symptomatic + (1 - psi) * kappa1 * asymptomatic


def reconcile_census(series: Series, census: Census) -> tuple[Series, list[Caution]]:
    """Compares the recorded census with the one that admissions and discharges imply."""
    columns, label = dict(series.covariates), series.calendar.label
    recorded = columns["Patients"]
    admitted, discharged = np.r_[0, columns["adm"][1:]], np.r_[0, columns["dd"][1:]]
    remedy = "Set model.options.census = 'follow' to add the moves that the Patients column implies."
    warnings = []
    if census == "follow":
        # Discharges come first, so one who arrives and leaves on the same day may not be there to discharge.
        change = np.r_[0, np.diff(recorded)]
        leaving = np.minimum(np.maximum(discharged, admitted - change), np.r_[0, recorded[:-1]])
        added = np.abs(leaving - discharged).sum() + np.abs(leaving + change - admitted).sum()
        admitted, discharged = columns["adm"], columns["dd"] = leaving + change, leaving
        if added:
            warnings.append(
                Caution(
                    "census_adjusted",
                    f"To follow the census, {added:g} admissions and discharges were added or dropped. "
                    "If that is more than transfers explain, check the columns Patients, adm and dd.",
                )
            )
    held = recorded[0] + np.cumsum(admitted - discharged)
    before = np.r_[held[0], held[:-1]]
    for row in np.flatnonzero(discharged > before)[:1]:
        raise InputError(
            f"On {label(series.times[row])} the data discharge {discharged[row]:g} patients, but admissions and "
            f"discharges until then leave only {before[row]:g}. {remedy}"
        )
    tests = np.r_[0, (columns["pos"] + columns["neg"])[1:]]
    for row in np.flatnonzero((tests > 0) & (before == 0))[:1]:
        raise InputError(
            f"On {label(series.times[row])} the data have {tests[row]:g} tests, but no patient is there at the start "
            f"of the day. {remedy if census == 'flows' else 'Move the tests to the next day, or check the census.'}"
        )
    if (drift := held - recorded).any():
        row = int(np.abs(drift).argmax())
        warnings.append(
            Caution(
                "census_drift",
                f"The census does not follow from admissions and discharges, perhaps for want of transfers. The model "
                f"follows the flows and is off by up to {abs(drift[row]):g} patients: {held[row]:g} against "
                f"{recorded[row]:g} recorded on {label(series.times[row])}. {remedy}",
            )
        )
    return dataclasses.replace(series, covariates=columns), warnings
