"""The multi-ward model of Oodally et al. (2021): patients and staff in each ward, coupled by shared staff."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from epifit.data.tables import Table
from epifit.families.wards.staffing import Hospital, read_hospital
from epifit.families.wards.words import WORDS
from epifit.language.builder import Choice, Model
from epifit.language.expression import maximum, minimum, total
from epifit.language.observations import Cumulative
from epifit.language.outbreak import Outbreak
from epifit.language.sizes import check_states
from epifit.language.stratified import by_stratum

STAGES = ("S", "E", "EA", "ES", "IA", "I1", "I2", "R")
NO_INDEX = "none"
_STATES_A_WARD = 2 * len(STAGES) + 4

Screening = Literal["none", "global", "local", "local_isolated"]
Group = dict[str, Any]


def multi_ward(
    wards: Table,
    matrix: Table | None = None,
    roster: Table | None = None,
    sharing: Annotated[float, Field(ge=0)] = 1.0,
    screening: Screening = "none",
) -> Model:
    """`sharing` scales the hours worked away from home. The index case is one incubating patient in `index_ward`."""
    # Before the matrix is read, which grows with the square of the wards.
    check_states("multi_ward", len(wards) * (_STATES_A_WARD + len(STAGES) * (screening != "none")))
    hospital = read_hospital(wards, matrix, roster).with_sharing(sharing)
    model = Model("multi_ward", time_unit="day")
    model.tables["network"] = hospital.links()
    notes = [note for table in (wards, matrix, roster) if table is not None for note in table.notes]
    model.check_data(lambda series: (series, notes))
    chosen = model.choice("index_ward", [NO_INDEX, *hospital.names])
    is_index = by_stratum(hospital.names, [chosen[name] for name in hospital.names])
    builder = _Wards(model, hospital, is_index, screening)

    infected = builder.infections > 0
    model.derive("transmissions", total(builder.infections))
    model.derive("wards_reached", total(infected * (1 - is_index)))
    model.derive("reached", infected)
    model.derive("index_degree", total(is_index * by_stratum(hospital.names, hospital.degrees)))
    return model


def single_ward(
    patients: Annotated[int, Field(ge=1)] = 20,
    staff: Annotated[int, Field(ge=1)] = 16,
    stay: Annotated[float, Field(gt=0)] = 133,
) -> Model:
    """One ward's outbreak, begun by `Ep0` patients and `Eh0` staff on day `t_init`. The defaults are ward A2's."""
    hospital = Hospital(
        ["ward"], np.array([patients]), np.array([staff]), np.array([stay]), ["hospital"], np.ones((1, 1))
    )
    model = Model("single_ward", step=1, time_unit="day")
    builder = _Wards(model, hospital, by_stratum(["ward"], 0), None)
    model.times_from = Outbreak("ward A2 of Oodally et al. (2021), counted from the day before its first case")
    t_init = model.parameter("t_init", -12, "day", initial=True)
    for name, group, column in (("Ep0", builder.patients, "patients"), ("Eh0", builder.staff, "staff")):
        seeds = [Choice(group["S"]["ward"], group["E"]["ward"])]
        count = model.parameter(name, 1, "count", initial=True)
        model.draw(f"first {column}", count, seeds, at=t_init, if_empty="skip")
        model.observe(column, Cumulative(builder.onsets[column]))
    model.derive("transmissions", total(builder.infections))
    return model


class _Wards:
    """Declares the wards in `model`. Names follow Table S1. `screening` is None if the model has no such option."""

    def __init__(self, model: Model, hospital: Hospital, is_index: Any, screening: Screening | None) -> None:
        self.model, self.hospital = model, hospital
        model.descriptions.add_all(WORDS)
        durations = {"1": 5, "2": 2, "3": 7, "4": 8, "5": 10, "_T": 2, "_BSL": 1, "_SL": 14, "_preIsoW": 1, "_IsoW": 11}
        self.gamma = {key.lstrip("_"): model.parameter(f"gamma{key}", 1 / days) for key, days in durations.items()}
        chances = {"p": 0.7, "p2": 0.2, "p2p": 0.5, "p_Drea": 0.5, "p_D": 0.1, "p_T": 0.2, "p_SL": 0.8}
        chances |= {"prevalence": 0, "sensitivity": 0.8, "isolation": 1}
        self.chance = dict(zip(chances, model.probabilities(**chances), strict=True))
        self.beta, self.R_a, self.ratio_HP, self.ratio_HH = model.rates(beta=0.4, R_a=0.35, ratio_HP=0.7, ratio_HH=0.25)

        beds, workers = self.each(hospital.patients), self.each(hospital.staff)
        seeded = minimum(is_index, beds)
        self.patients = self.group("p", S=beds - seeded, E=seeded)
        self.staff = self.group("h", S=workers)
        self.IsoW, self.ICU, self.SL = (model.compartment(name, self.each(0)) for name in ("IsoW", "ICU", "SL"))
        self.infections = model.counter("infections", cumulative=True, strata=hospital.names)
        self.tally = {name: model.counter(name, cumulative=True) for name in ("admitted", "discharged", "died")}
        self.onsets = {name: model.counter(f"symptomatic_{name}", cumulative=True) for name in ("patients", "staff")}
        self.screened = None if screening in (None, "none") else self.group("a")
        if screening is not None:
            self.T_ExCli, self.screening_staff = model.rates(T_ExCli=1, screening_staff=2)

        self.transmission(screening)
        self.patient_course()
        self.staff_course()
        self.turnover(beds)

    def each(self, values: Any) -> Any:
        return by_stratum(self.hospital.names, values)

    def group(self, suffix: str, **initial: Any) -> Group:
        return {stage: self.model.compartment(stage + suffix, initial.get(stage, self.each(0))) for stage in STAGES}

    def infectious_share(self, group: Group) -> Any:
        infectious = self.R_a * (group["EA"] + group["IA"]) + group["ES"] + group["I1"] + group["I2"]
        return infectious / maximum(sum(group.values()), 1)

    def transmission(self, screening: Screening | None) -> None:
        model, beta, sharing = self.model, self.beta, self.hospital.sharing
        in_patients = self.infectious_share(self.patients)
        from_staff, from_patients = sharing @ self.infectious_share(self.staff), sharing @ in_patients
        if area := self.screened:
            common = {stage: total(compartments) for stage, compartments in area.items()}
            force = self.infectious_share(common if screening == "global" else area)
            if screening == "local":
                on_duty = minimum(self.screening_staff / self.each(self.hospital.staff), 1)
                waiting = sum(area.values())
                tau = waiting / maximum(waiting + sum(self.patients.values()), 1)
                from_patients = (1 - on_duty * tau) * from_patients + on_duty * tau * (sharing @ force)
                force = force + self.ratio_HP * on_duty * from_staff
            model.flow(area["S"], area["E"], beta * force * area["S"], count=self.infections)
        for group, force in (
            (self.patients, in_patients + self.ratio_HP * from_staff),
            (self.staff, from_patients + self.ratio_HH * from_staff),
        ):
            model.flow(group["S"], group["E"], beta * force * group["S"], count=self.infections)

    def moves(self, group: Group, *moves: tuple[str, Any, Any], count: Any = ()) -> None:
        """Each move is a stage, where to (a stage, compartments or None) and the rate a head."""
        for stage, to, rate in moves:
            self.model.flow(group[stage], group[to] if isinstance(to, str) else to, rate * group[stage], count=count)

    def incubation(self, group: Group, severe: Any, onsets: Any) -> None:
        p, gamma = self.chance["p"], self.gamma
        self.moves(group, ("E", "EA", (1 - p) * gamma["1"]), ("E", "ES", p * gamma["1"]))
        self.moves(group, ("EA", "IA", gamma["2"]), ("IA", "R", gamma["3"]))
        self.moves(group, ("ES", "I1", (1 - severe) * gamma["2"]), ("ES", "I2", severe * gamma["2"]), count=onsets)

    def patient_course(self) -> None:
        patients, gamma, chance, flow = self.patients, self.gamma, self.chance, self.model.flow
        self.incubation(patients, chance["p2p"], self.onsets["patients"])
        isolating, stays = chance["isolation"] * chance["sensitivity"] * gamma["preIsoW"], 1 - chance["p_T"]
        self.moves(patients, ("I1", "R", gamma["3"]), ("I1", self.IsoW, isolating))
        self.moves(patients, ("I2", "R", stays * gamma["4"]), ("I2", self.IsoW, stays * isolating))
        self.moves(patients, ("I2", self.ICU, chance["p_T"] * gamma["T"]))
        flow(self.IsoW, patients["R"], gamma["IsoW"] * self.IsoW)
        flow(self.ICU, patients["R"], (1 - chance["p_Drea"]) * gamma["5"] * self.ICU)
        flow(self.ICU, None, chance["p_Drea"] * gamma["5"] * self.ICU, count=self.tally["died"])

    def staff_course(self) -> None:
        staff, gamma, chance = self.staff, self.gamma, self.chance
        self.incubation(staff, chance["p2"], self.onsets["staff"])
        self.moves(
            staff, ("I1", "R", (1 - chance["p_SL"]) * gamma["3"]), ("I1", self.SL, chance["p_SL"] * gamma["BSL"])
        )
        self.moves(staff, ("I2", "R", (1 - chance["p_D"]) * gamma["4"]))
        self.moves(staff, ("I2", None, chance["p_D"] * gamma["4"]), count=self.tally["died"])
        self.model.flow(self.SL, staff["R"], gamma["SL"] * self.SL)

    def turnover(self, beds: Any) -> None:
        """An infected admission is in each stage in proportion to the time that infections spend there."""
        gamma, chance, mu = self.gamma, self.chance, self.each(1 / self.hospital.stay)
        p, severe = chance["p"], chance["p2p"]
        days = {"E": 1 / gamma["1"], "EA": (1 - p) / gamma["2"], "ES": p / gamma["2"], "IA": (1 - p) / gamma["3"]}
        days |= {"I1": p * (1 - severe) / gamma["3"], "I2": p * severe / gamma["4"]}
        mix = {"S": 1 - chance["prevalence"]} | {
            s: chance["prevalence"] * d / total(days.values()) for s, d in days.items()
        }
        for stage, share in mix.items():
            self.model.flow(
                None, (self.screened or self.patients)[stage], mu * beds * share, count=self.tally["admitted"]
            )
        self.moves(self.patients, *((stage, None, mu) for stage in STAGES), count=self.tally["discharged"])
        if area := self.screened:
            examined, caught = 1 / self.T_ExCli, chance["isolation"] * chance["sensitivity"]
            for stage in mix:
                is_tested = stage in ("I1", "I2")
                self.moves(area, (stage, self.patients[stage], examined * (1 - caught * int(is_tested))))
                if is_tested:
                    self.moves(area, (stage, self.IsoW, examined * caught))
