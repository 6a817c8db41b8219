"""The two-phase hospital, patient by patient and with each test's own result. It shares no code with epifit."""

from dataclasses import dataclass

import numpy as np


@dataclass(eq=False)
class Patient:
    stage: str = "S"
    is_tested: bool = False
    is_found: bool = False


def simulate_patients(days, values, rng):
    """`days` has the columns of the data, and a row for each day from -39. Adds the day's truth, and redraws `pos`."""
    v = values
    positive = {"E": v["Ze"], "Es": v["Zes"], "Ea": v["Zea"], "Is": v["Zis"], "Ia": v["Zia"], "Rp": v["Zrp"]}
    patients, rows = [Patient() for _ in range(days.Patients.iloc[0])], [(0, 0, 0)]

    def one_of(group, weights):
        return group[np.searchsorted(reached := np.cumsum(weights), rng.random() * reached[-1], "right")]

    for day, row in enumerate(days.iloc[1:].itertuples(), -38):
        positives = infections = first_positives = 0
        for _ in range(row.pos + row.neg):
            group = [each for each in patients if each.stage == "Is" and not each.is_tested] or patients
            patient = one_of(group, [v["phi"] if each.is_tested else 1 for each in group])
            patient.is_tested, is_positive = True, rng.random() < positive.get(patient.stage, 1 - v["v"])
            positives += is_positive
            if is_positive and patient.stage in positive and not patient.is_found:
                patient.is_found, first_positives = True, first_positives + 1
        for _ in range(row.dd):
            patients.remove(one_of(patients, [v["mu"] if each.stage == "Is" else 1 for each in patients]))
        if day == v["t_init"]:
            group = [each for each in patients if each.stage == "S"]
            group[rng.integers(len(group))].stage, infections = "E", 1
        patients += [Patient() for _ in range(row.adm)]
        infections += _run_a_day(patients, v["beta1"] if day <= v["t_inflect"] else v["beta2"], v, rng)
        rows.append((positives, infections, first_positives))
    pos, infections, first_positives = np.transpose(rows)
    return days.assign(neg=days.neg + days.pos - pos, pos=pos, infections=infections, first_positives=first_positives)


def _run_a_day(patients, beta, v, rng):
    stages = {stage: [] for stage in ("S", "E", "Es", "Ea", "Is", "Ia", "Rp", "R")}
    for each in patients:
        stages[each.stage].append(each)
    moves = [("S", "E"), ("E", "Es"), ("E", "Ea"), ("Es", "Is"), ("Ea", "Ia"), ("Is", "Rp"), ("Ia", "Rp"), ("Rp", "R")]
    rates = [v["psi"] * v["alpha"], (1 - v["psi"]) * v["alpha"], v["gamma"], v["kappa2"] * v["gamma"], v["delta"]]
    rates += [v["kappa3"] * v["delta"], v["omega"]]
    time = infections = 0
    while True:
        n = {stage: len(group) for stage, group in stages.items()}
        infectious = n["Is"] + v["epsilon"] * n["Es"] + v["kappa1"] * (n["Ia"] + v["epsilon"] * n["Ea"])
        each_one = [beta * infectious / len(patients), *rates]
        reached = np.cumsum([rate * n[source] for rate, (source, _) in zip(each_one, moves, strict=True)])
        if reached[-1] == 0 or (time := time + rng.exponential(1 / reached[-1])) > 1:
            return infections
        source, target = moves[np.searchsorted(reached, rng.random() * reached[-1], "right")]
        patient = stages[source].pop(rng.integers(n[source]))
        patient.stage, patient.is_tested = target, patient.is_tested and target != "Is"
        stages[target].append(patient)
        infections += target == "E"
