"""Writes the simulated data that the example jobs use. Usage: python tools/simulate_examples.py"""

from pathlib import Path

import numpy as np
import pandas as pd

import epifit as ef
from epifit.io.export import csv_text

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


if __name__ == "__main__":
    hospital()
    classics()
