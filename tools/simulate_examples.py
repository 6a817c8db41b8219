"""Writes the simulated data that the example jobs use. Usage: python tools/simulate_examples.py"""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import epifit as ef
from epifit.data.export import csv_text

JOBS = Path(__file__).parent.parent / "jobs"


def save(name: str, table: pd.DataFrame) -> None:
    (JOBS / "data" / f"{name}_simulated.csv").write_text(csv_text(table))


def hospital() -> None:
    """An invented hospital of 320 patients, whose testing grows from early March."""
    rng = np.random.default_rng(1)
    dates = pd.date_range("2020-01-01", "2020-06-22")
    day = (dates - pd.Timestamp("2020-03-11")).days.to_numpy()
    pace = np.where(dates.day_of_week < 5, 1, 0.2)
    admitted, discharged = rng.poisson(pace * np.where(day < 10, 5, 2)), rng.poisson(pace * np.where(day < 10, 5, 3))
    admitted[0] = discharged[0] = 0
    tests = rng.poisson(pace * np.interp(day, [-8, 5, 14, 30, 50], [0, 3, 20, 20, 8]))
    census = 320 + np.cumsum(admitted - discharged)
    table = pd.DataFrame(
        {"Date": dates.date, "neg": tests, "pos": 0, "Patients": census, "adm": admitted, "dd": discharged}
    )
    data = {"file": table, "origin": "2020-03-11"}
    truth = {"beta1": 1.2, "beta2": 0.2, "t_init": -5}
    simulated = ef.simulate("hospital_two_phase", data, truth, at_least={"infections": 20})
    save("hospital", simulated)


def classics() -> None:
    days = {"origin": "2024-01-21", "end": 14}
    save("school_flu", ef.simulate({"file": JOBS / "school_flu.py"}, days, at_least={"in_bed": 50}))
    weeks = {"origin": "2024-01-07", "step": 7, "end": 105}
    save("seir", ef.simulate("seir", weeks, {"beta": 0.6, "rho": 0.5, "sigma": 1 / 3}, at_least={"cases": 50}))


def wards() -> None:
    weeks = {"step": 7, "end": 7 * 78, "time": "day"}
    periods = {"P1": {"beta0": 0.009, "epsilon": 0}, "P2": {"beta0": 0.008, "epsilon": 1}}
    tables = [ef.simulate("ward_isolation", weeks, own, seed=seed) for seed, own in enumerate(periods.values())]
    save("ward_isolation", pd.concat(tables, keys=list(periods), names=["period"]).reset_index(level=0))

    weeks = {"origin": "2013-09-04", "step": 7, "end": 7 * 53, "time": "week_start"}
    unit = {"N": 8, "sigma": 0.4, "mu_S": 0.1, "mu_C": 0.1, "delta2": 0.5, "beta0": 0.05, "beta1": 0.02}
    save("neonatal_esbl", ef.simulate({"name": "ward_isolation", "options": {"isolation": False}}, weeks, unit))

    days = {"origin": "2020-03-20", "start": -21, "end": 30}
    save("single_ward", ef.simulate("single_ward", days, {"t_init": -6}, at_least={"patients": 10, "staff": 5}))


def sharing_matrix() -> None:
    """Links with the degrees of Table S2, mostly between wards that are near in it; about 60% of hours stay at home."""
    table, rng = pd.read_csv(JOBS / "data" / "wards_oodally2021.csv"), np.random.default_rng(1)
    graph = nx.havel_hakimi_graph(table.degree.tolist())
    by_degree = sorted(graph, key=graph.degree)
    graph = nx.relabel_nodes(graph, dict(zip(by_degree, np.argsort(table.degree, kind="stable"), strict=True)))

    def cost(graph: nx.Graph) -> float:
        return sum(abs(a - b) for a, b in graph.edges) + 100 * nx.number_connected_components(graph)

    for _ in range(5000):
        trial = nx.double_edge_swap(graph.copy(), seed=int(rng.integers(2**31)))
        graph = trial if cost(trial) <= cost(graph) else graph
    # Each link is an even exchange of hours, scaled towards every ward's own share away from home.
    staff = table.staff.to_numpy()
    away = staff * (1 - rng.triangular(0.3, 0.6, 0.9, len(table)))
    hours = nx.to_numpy_array(graph, range(len(table))) * rng.gamma(2, size=(len(table), len(table)))
    hours = hours + hours.T
    for _ in range(5):
        hours *= np.sqrt(np.outer(away / hours.sum(axis=1), away / hours.sum(axis=1)))
    shares = (hours + np.diag(staff - hours.sum(axis=1))) / staff[:, None]
    matrix = pd.DataFrame(shares.round(8), table.ward, table.ward)
    matrix.to_csv(JOBS / "data" / "sharing_synthetic.csv", float_format="%.8g", lineterminator="\n")


def households() -> None:
    sizes = pd.DataFrame({"household_size": [1, 2, 3, 4, 5], "infected": 0, "households": [70, 100, 55, 45, 15]})
    save("households", ef.simulate("household", sizes, {"q_c": 0.85, "q_h": 0.8}))


def community() -> None:
    """Two thirds of the people are tested. The true rates are the job's parameters."""
    people, memberships = ef.synthetic_community()
    for name, table in (("people", people), ("memberships", memberships)):
        (JOBS / "data" / f"{name}_synthetic.csv").write_text(csv_text(table))
    save("serology", people[["person"]].sample(frac=2 / 3, random_state=1).assign(positive=0))
    save("serology", ef.simulate(JOBS / "community_abc.toml"))


def sars() -> None:
    """The first outbreak of about Hong Kong's size."""
    (JOBS / "data" / "sars_simulated.csv").write_text("id\n1\n")
    outbreaks = (ef.simulate(JOBS / "sars_groups.toml", seed=seed) for seed in range(1000))
    save("sars", next(cases for cases in outbreaks if 1700 <= len(cases) <= 1800))


def measles_and_calls() -> None:
    town = {"file": JOBS / "consett_measles.py", "name": "measles"}
    save("consett_measles", ef.simulate(town, {"time": "week", "end": 42}, at_least={"cases": 200}))
    days = {"origin": "2024-03-19", "end": 84, "time": "date"}
    save("drifting_transmission", ef.simulate({"file": JOBS / "drifting_transmission.py"}, days))


def cholera() -> None:
    """Fifteen years in an invented population that grows evenly. Deaths are rounded."""
    years = np.arange(1891, 1907)
    people = pd.DataFrame({"time": years, "pop": 2_400_000 + 25_000 * (years - 1891), "dpopdt": 25_000})
    (JOBS / "data" / "cholera_population_synthetic.csv").write_text(csv_text(people))
    months = {"start": 1891, "step": "1 month", "end": 1906, "covariates": people}
    table = ef.simulate({"file": JOBS / "dacca_cholera.py"}, months)
    save("dacca_cholera", table[["time", "cholera.deaths"]].round({"time": 6, "cholera.deaths": 0}))


def ages() -> None:
    """Invented sizes, and invented contacts that are mutual and commonest within a group."""
    sizes = pd.DataFrame({"age": ["0-19", "20-39", "40-59", "60+"], "pop": [300_000, 250_000, 150_000, 50_000]})
    mixing = np.array([[4, 1.2, 1, 0.6], [1.2, 3, 1.5, 0.8], [1, 1.5, 3, 1], [0.6, 0.8, 1, 3]])
    contacts = pd.DataFrame(mixing * sizes["pop"].to_numpy() / 75_000, sizes.age, sizes.age.tolist()).round(3)
    tables = {name: JOBS / "data" / f"age_{name}_synthetic.csv" for name in ("sizes", "contacts")}
    tables["sizes"].write_text(csv_text(sizes))
    contacts.to_csv(tables["contacts"], lineterminator="\n")
    model = {"file": JOBS / "age_seir.py", "name": "age_seir", "tables": tables}
    wide = ef.simulate(model, {"time": "week", "end": 30}).set_axis(["week", *sizes.age], axis=1)
    save("age_seir", wide.melt("week", var_name="age", value_name="cases").sort_values("week", kind="stable"))


def gallery() -> None:
    measles_and_calls()
    cholera()
    ages()


if __name__ == "__main__":
    households()
    community()
    sars()
    sharing_matrix()
    wards()
    hospital()
    classics()
    gallery()
